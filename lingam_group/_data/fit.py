"""The result of the pipeline, which everything that is reported reads."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._numeric.graphs import block_labels, flatten, same_block

SURE = 0.8  # the confidence from which a direction is called sure
CLEAR_Z = 3.3  # chance gives so large a weight once in a thousand

# Two sets of variables, minus the log p-value of ordering them, and their dependence.
PlainTie = tuple[list[int], list[int], float, float]


@dataclass(frozen=True, eq=False)
class Fit:
    """One table's blocks and edges. Matrices are [to, from], in the units of the data.

    It is stored as a dict of built-in and NumPy types, so that pickles outlive private modules.
    A field that an earlier release lacked has a default, and None means that it is not known.
    """

    estimator: str
    names: list[str]
    is_named: bool
    n_rows: int
    scales: np.ndarray
    blocks: list[list[int]]
    adjacency: np.ndarray
    ties: list[PlainTie]
    downweighted_rows: np.ndarray
    notes: list[str]
    warnings: list[str]
    advice: list[str] = field(default_factory=list)  # short of a warning
    details: list[str] = field(default_factory=list)  # notes for the detailed summary alone
    dropped_ties: np.ndarray | None = None
    tie_probabilities: np.ndarray | None = None  # of ``ties``
    errors: np.ndarray | None = None
    kinds: list[str] | None = None  # of the blocks, if they were resolved
    exogenous: list[int] = field(default_factory=list)  # as declared
    correlated: list[list[int]] = field(default_factory=list)  # related beyond any edge allowed
    has_known_loop: bool = False
    confidence: np.ndarray | None = None  # that ``from`` comes before ``to``
    grade: str = "unknown"  # how well the model fits
    reduced: np.ndarray | None = None  # weights between blocks, if ``adjacency`` is along an order
    no_paths: np.ndarray | None = None  # as declared
    inert: list[int] = field(default_factory=list)  # members that may not act on their mates
    missing: str = "raise"
    codings: dict[str, list[str]] = field(default_factory=dict)  # of the columns of words
    grouped_by: tuple[str, ...] = ()  # the columns that gave the groups
    groups: np.ndarray | None = None  # of each row of X, if groups were given
    checksum: int = 0  # of the cells that those rows held
    tie_probability: np.ndarray | None = None  # of each pair
    loadings: np.ndarray | None = None  # on a hidden cause that is no scale's, or NaN
    flaws: np.ndarray | None = None  # the `Reason` that each variable fits badly, or -1
    group_names: tuple[str, ...] = ()
    interventions: dict[str, list[str]] = field(default_factory=dict)  # by the groups' names
    instruments: list[list[int]] = field(default_factory=list)  # each with the variable it moves
    covariates: dict[str, np.ndarray | None] | None = None  # with their cells, if X had none
    context_names: list[str] = field(default_factory=list)  # numbers: covariates, and then lags
    context_weights: np.ndarray | None = None  # [to, number]
    context_errors: np.ndarray | None = None
    n_lags: int = 0
    lag_weights: np.ndarray | None = None  # [lag - 1, to, from] of the unpruned autoregression
    levels: dict[str, list[str]] = field(default_factory=dict)  # of each category
    level_weights: np.ndarray | None = None  # [to, level]
    spreads: np.ndarray | None = None  # of variables and numbers, within groups and categories
    explained: np.ndarray | None = None  # each equation's R²
    n_clusters: int = 0  # if the errors go by clusters or groups
    clusters: np.ndarray | None = None  # of each row of X, if clusters were given
    clustered_by: tuple[str, ...] = ()
    times: np.ndarray | None = None  # the step of each row of X, if times were given
    timed_by: tuple[str, ...] = ()
    degrees: np.ndarray | None = None  # [to, variable or number]: of each error's freedom
    error_kinds: np.ndarray | None = None  # likewise
    is_instrumented: np.ndarray | None = None  # the edges that two stages gave
    anderson_rubin: dict[int, tuple] = field(default_factory=dict)  # by the outcome
    untied: list[int] = field(default_factory=list)  # members that only lie between a tie's ends
    unmoved_targets: list[int] = field(default_factory=list)  # which showed no sign of it
    slopes_differ: bool = False  # between groups
    large_groups: np.ndarray | None = None  # those that have weights of their own
    group_weights: np.ndarray | None = None  # [large group, edge]
    correlation: np.ndarray | None = None  # of the variables, less their groups and context
    ranges: np.ndarray | None = None  # each variable's lowest and highest value
    declared_blocks: list[list[int]] = field(default_factory=list)
    named_scales: dict[str, list[int]] = field(default_factory=dict)  # as declared
    scale_items: list[list[int]] = field(default_factory=list)  # the blocks that are scales
    hidden_confidence: np.ndarray | None = None  # in which an item stands for its hidden cause
    # The fields of a `PathModel`, or until the fit is stored a function that works them out.
    path_model: dict[str, Any] | Callable[[], dict[str, Any]] | None = None
    unpruned: np.ndarray | None = None  # for a resample: each weight, had its edge been kept
    ancestors: np.ndarray | None = None  # for a resample: whose block descends from whose
    effects: np.ndarray | None = None  # total effects, unless ``correlation`` gives them

    def __post_init__(self) -> None:
        for array in [value for value in vars(self).values() if isinstance(value, np.ndarray)]:
            array.setflags(write=False)

    def as_dict(self) -> dict[str, Any]:
        """Return the fields, for storing."""
        return vars(self) | {"path_model": self.path_model_fields()}

    def path_model_fields(self) -> dict[str, Any] | None:
        """Return those of the model of the scales, if there are any."""
        return self.path_model() if callable(self.path_model) else self.path_model

    @property
    def context_labels(self) -> list[str]:
        """What every equation is adjusted for."""
        labels = [*(self.covariates or ()), *self.grouped_by]
        if self.groups is not None and not self.grouped_by:
            labels.append("groups")
        return [*labels, "lags"] if self.n_lags else labels

    @property
    def order(self) -> list[int]:
        """The blocks joined."""
        return flatten(self.blocks)

    @property
    def labels(self) -> np.ndarray:
        """Each variable's position among the blocks."""
        return block_labels(self.blocks)

    @property
    def nodes(self) -> list[str] | list[int]:
        """The column names where the data had them, or else the column numbers."""
        return self.names if self.is_named else list(range(len(self.names)))

    def between_blocks(self, inside: float = 0.0) -> np.ndarray:
        """Return the weights, with ``inside`` for each pair of block mates."""
        weights = self.adjacency if self.reduced is None else self.reduced
        return np.where(same_block(self.blocks), inside, weights)

    def known_weights(self) -> np.ndarray:
        """Return the weights that stand for causal edges, and 0 for all other pairs."""
        if self.kinds is not None:
            return np.nan_to_num(self.adjacency)
        if self.is_instrumented is None:
            return self.between_blocks()
        return np.where(self.is_instrumented, self.adjacency, self.between_blocks())

    def clear_edges(self) -> np.ndarray:
        """Return the edges between blocks, less those that chance could have given."""
        weights = self.between_blocks()
        errors = np.zeros(()) if self.errors is None else np.fmax(self.errors, 0)
        return np.abs(weights) > CLEAR_Z * errors

    def is_doubtful(self) -> np.ndarray:
        """Return the pairs whose direction was rated, and is not sure."""
        if self.confidence is None:
            return np.zeros(self.adjacency.shape, bool)
        return self.confidence < SURE

    def unknown_pairs(self) -> np.ndarray:
        """Return the pairs that a hidden cause or an unknown edge may join."""
        if self.kinds is None:
            return same_block(self.blocks)
        return np.isnan(self.adjacency) | np.isnan(self.adjacency).T


def require_stored(value: Any, method: str, error: type[Exception] = ValueError) -> Any:
    """Return a field of a fit, unless the fit was stored by a release that lacked it."""
    if value is None:
        raise error(
            f"{method} needs results that were not kept by the release that fitted this model. "
            "Call fit again on the same data."
        )
    return value
