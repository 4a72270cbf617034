"""The record of a fit, which every summary, table, plot and answer reads.

A `Model` is what any set of rows gives: a graph with its equations. A `Fit` adds the evidence for
that graph and the hidden causes, and a `Resample` what the bootstrap counts. Each record is made
once and never changed. All hold built-in and NumPy types alone, so that `_stored.py` can write them
as plain dicts.

Notation: p variables, numbered as the columns of the table; c numeric controls (covariates, and
then lags). Every matrix is ``[to, from]``, and in the units of the data unless it says otherwise.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._numeric.graphs import block_labels, flatten, same_block
from .schema import Schema

# A direction is called sure from this confidence on.
SURE = 0.8
# An edge is clear from this many standard errors on; a null one gets there once in a thousand.
CLEAR_Z = 3.3
# The number of the format in which this release stores a fit.
FORMAT_VERSION = 6

# Two sets of variables, minus the log p-value of their test of independence, and their dependence.
PlainTie = tuple[list[int], list[int], float, float]

# One test of prior knowledge. The fields are the columns of ``test_knowledge()``.
STATEMENT_TEST = np.dtype(
    [
        ("statement", "U15"),
        ("first", "i8"),
        ("second", "i8"),
        ("size", "f8"),
        ("p_value", "f8"),
        ("refuted", "?"),
    ]
)


class _ReadOnly:
    """Protects a record's arrays, which methods hand out without a copy."""

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.setflags(write=False)


@dataclass(frozen=True, eq=False)
class StatedKnowledge(_ReadOnly):
    """The part of the user's prior knowledge that bears on effects and reports."""

    exogenous: list[int]
    no_paths: np.ndarray  # (p, p): ``from`` is known not to act on ``to``, by any path
    instruments: list[list[int]]  # pairs of an instrument and the variable that it acts on
    has_loop: bool  # the stated paths run in a circle
    blocks: list[list[int]]  # as declared
    scales: dict[str, list[int]]  # the declared blocks that name a hidden cause
    required: np.ndarray  # (p, p): the stated edges; an undirected one points as the fit found
    hidden: np.ndarray  # (p, p), symmetric: a whole graph states a hidden cause of both
    graph_variables: list[int]  # those that a whole graph names


@dataclass(frozen=True, eq=False)
class Moments(_ReadOnly):
    """What is kept of the rows. All but ``ranges`` are within groups and categories."""

    n_rows: int
    std: np.ndarray  # (p + c,): NaN for a control that the others fix
    residual_std: np.ndarray  # (p,): once the numeric controls are partialled out too
    correlation: np.ndarray  # (p, p): likewise
    ranges: np.ndarray  # (p, 2): each variable's lowest and highest value
    # (large groups, p, p), in units of ``residual_std``; kept only where slopes differ.
    group_covariances: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Graph(_ReadOnly):
    """The ordered blocks and the weighted edges.

    A block is a set of variables that a hidden cause or feedback ties together, so that they cannot
    be ordered. It is *resolved* if the fit looked for the edges inside it.
    """

    blocks: list[list[int]]  # causes first
    adjacency: np.ndarray  # (p, p): as users get it, with NaN for an unknown edge
    # (p, p): the reduced form, which differs from ``adjacency`` only under within_block="ordered".
    reduced: np.ndarray
    kinds: list[str]  # what ties each block; empty unless the blocks were resolved
    is_instrumented: np.ndarray  # (p, p): the edges that two-stage least squares gave
    joined_inside: np.ndarray  # (p, p), symmetric: the members of a block that the data join
    untied: list[int]  # in a block only because they lie between the two ends of a tie
    inert: list[int]  # known to act on no other member of their block
    correlated: list[list[int]]  # pairs that stay correlated, though no edge may join them
    # The targets that an experiment only pushed, so that they still followed their causes.
    pushed: list[int] = field(default_factory=list)
    shifted: list[int] = field(default_factory=list)  # the targets whose means were moved

    @property
    def order(self) -> list[int]:
        """All the variables, causes first."""
        return flatten(self.blocks)

    @property
    def labels(self) -> np.ndarray:
        """The position of each variable's block, shape (p,)."""
        return block_labels(self.blocks)

    @property
    def is_resolved(self) -> bool:
        """Whether the fit looked for the edges inside its blocks."""
        return bool(self.kinds)

    def between_blocks(self, inside: float = 0.0) -> np.ndarray:
        """Return the edges between blocks, with ``inside`` for each pair in the same block."""
        return np.where(same_block(self.blocks), inside, self.reduced)

    def known_weights(self) -> np.ndarray:
        """Return the coefficients that stand for causal edges, and 0 for all other pairs."""
        if self.is_resolved:
            return np.nan_to_num(self.adjacency)
        return np.where(self.is_instrumented, self.adjacency, self.between_blocks())

    def unknown_pairs(self) -> np.ndarray:
        """Return the pairs that a hidden cause or an unknown edge may join; it is symmetric."""
        if not self.is_resolved:
            return same_block(self.blocks)
        is_unknown = np.isnan(self.adjacency)
        return is_unknown | is_unknown.T


@dataclass(frozen=True, eq=False)
class Equations(_ReadOnly):
    """What each variable's regression gave, beside the edges of the `Graph`."""

    control_coef: np.ndarray  # (p, c)
    category_coef: np.ndarray  # (p, categories of all covariates): each less its covariate's first
    lag_coef: np.ndarray  # (n_lags, p, p): of the reduced-form autoregression, unpruned
    r_squared: np.ndarray  # (p,)
    # These three are (p, p + c). A term that is absent, and every term of a resample, has NaN.
    stderr: np.ndarray
    dof: np.ndarray
    error_kinds: np.ndarray  # such as "HC2", or ""
    anderson_rubin: dict[int, tuple]  # the fields of that test, by the instrumented equation
    slopes_differ: bool  # between groups, so that an edge is the groups' average
    large_groups: np.ndarray  # those with rows enough for a regression of their own
    group_coef: np.ndarray  # (large groups, edges), the edges as ``nonzero`` lists them

    @property
    def variable_stderr(self) -> np.ndarray:
        """The standard errors of the edges among the variables, shape (p, p)."""
        return self.stderr[:, : len(self.stderr)]


@dataclass(frozen=True, eq=False)
class Evidence(_ReadOnly):
    """How far the data support the graph.

    A tie is a pair whose dependence a hidden cause or feedback would explain.
    """

    verdict: str  # how well the linear model fits
    confidence: np.ndarray  # (p, p): P(``from`` comes before ``to``); NaN within a block
    tie_probability: np.ndarray  # (p, p), symmetric
    ties: list[PlainTie]  # those that hold the blocks together
    kept_probability: np.ndarray  # of each of ``ties``; NaN if ``delta`` was a number
    dropped_ties: np.ndarray  # records of the ties that were set aside, each with its reason
    flaws: np.ndarray  # (p,): the number of the reason that a variable fits badly, or -1
    downweighted_rows: np.ndarray  # positions in X
    unmoved_targets: list[int]  # named as set by an experiment, with no sign of it

    def is_doubtful(self) -> np.ndarray:
        """Return the pairs whose direction was rated, and is not sure."""
        return self.confidence < SURE


@dataclass(frozen=True, eq=False)
class PathModel(_ReadOnly):
    """The confirmatory fit of the scales and of the paths among them.

    Its q nodes are the variables, and then a hidden cause for each scale.
    """

    coef: np.ndarray  # (q, q): the standardised paths and loadings
    stderr: np.ndarray  # (q, q): of the paths; NaN unless the fit converged
    dof: np.ndarray  # (q, q)
    covariances: np.ndarray  # (pairs, 2): the nodes whose disturbances correlate
    indices: dict[str, float]  # chi-square, CFI and so on
    reliabilities: list[tuple[float, float]]  # each scale's omega and alpha
    means: np.ndarray  # (p,): of the variables, with normal scores for ordinal items
    std: np.ndarray  # (p,): likewise
    converged: bool
    without_noise: list[int]  # the nodes whose residual variance fell to 0 (Heywood cases)
    noise_correlations: np.ndarray  # (pairs,): of each of ``covariances``
    # The categories of each ordinal item and their normal scores, by the item's column.
    normal_scores: dict[int, tuple[np.ndarray, np.ndarray]]
    attenuation: np.ndarray  # (p,): such a score's correlation with the response; else 1
    # (p, p): the correlations that were fitted, less the residual covariances of the items.
    common_correlation: np.ndarray


@dataclass(frozen=True, eq=False)
class Latent(_ReadOnly):
    """The hidden causes. A scale is a set of three or more items that measure one of them."""

    causes: dict[str, list[int]]  # each set of variables that may share one, by its name
    scales: dict[str, list[int]]  # those of the sets that are scales
    loadings: np.ndarray  # (p,): standardised; NaN where they are not identified
    confidence: np.ndarray  # (p, p): as in `Evidence`, but an item stands for its hidden cause
    path_model: PathModel | None  # None if there is no scale
    # The correlations (q, q) and units (q,) of the path model's nodes, with its structure left
    # free. None unless there are scales and other columns, and before stored format 6.
    node_moments: tuple[np.ndarray, np.ndarray] | None = None

    @property
    def items(self) -> list[int]:
        """The variables that belong to a scale."""
        return flatten(list(self.scales.values()))

    @property
    def measured_causes(self) -> dict[str, list[int]]:
        """Those of the hidden causes whose loadings are identified."""
        return {
            name: members
            for name, members in self.causes.items()
            if not np.isnan(self.loadings[members]).any()
        }


@dataclass(frozen=True, eq=False)
class KnowledgeTests(_ReadOnly):
    """What the data say of the prior knowledge."""

    statements: np.ndarray  # records of the type `STATEMENT_TEST`, worst first
    indices: dict[str, float]  # the chi-square test and the SRMR of a whole graph, or else empty


@dataclass(frozen=True, eq=False)
class Curves(_ReadOnly):
    """The equations that a line would get wrong: curved ones, and those of yes or no variables."""

    equations: list[tuple]  # the fields of each `Curve`
    binary: list[int]  # the variables that have two values, unless they are exogenous
    means: np.ndarray  # (p,): of the variables as they were given


@dataclass(frozen=True, eq=False)
class Model(_ReadOnly):
    """A graph with its equations, as estimated from some rows."""

    schema: Schema
    knowledge: StatedKnowledge
    moments: Moments
    graph: Graph
    equations: Equations

    @property
    def names(self) -> list[str]:
        """The variables' names, for messages."""
        return self.schema.names

    @property
    def nodes(self) -> list[Any]:
        """The names where the table had them, or else the column numbers, for results."""
        return self.names if self.schema.is_named else list(range(len(self.names)))

    def clear_edges(self) -> np.ndarray:
        """Return the edges between blocks that lie over `CLEAR_Z` standard errors from 0."""
        stderr = np.fmax(self.equations.variable_stderr, 0)  # an edge without one counts as clear
        return np.abs(self.graph.between_blocks()) > CLEAR_Z * stderr


@dataclass(frozen=True, eq=False)
class Fit(Model):
    """The model of a whole table."""

    estimator: str  # the name of its class
    evidence: Evidence
    latent: Latent
    # (p, p), or None where they follow from ``moments.correlation``: with no lags, no experiments
    # and one slope for all groups.
    total_effects: np.ndarray | None
    curves: Curves | None = None  # None if lines serve, and before stored format 6
    format_version: int = FORMAT_VERSION  # lower if the fit was stored by an earlier release
    knowledge_tests: KnowledgeTests | None = None  # None without prior knowledge

    @property
    def refuted_statements(self) -> np.ndarray:
        """The records of the statements that the data refute, worst first."""
        if self.knowledge_tests is None:
            return np.empty(0, STATEMENT_TEST)
        statements = self.knowledge_tests.statements
        return statements[statements["refuted"]]

    @property
    def has_confidence(self) -> bool:
        """Whether the directions were rated, which they were not before stored format 3."""
        return self.format_version >= 3


@dataclass(frozen=True, eq=False)
class Resample(Model):
    """The model of one bootstrap resample."""

    unpruned: np.ndarray  # (p, p + c): each coefficient, had pruning kept its edge too
    ancestors: np.ndarray  # (p, p): the block of ``to`` descends from that of ``from``
    total_effects: np.ndarray | None  # (p, p), or None if the caller needs only the graph


@dataclass(frozen=True)
class Messages:
    """What the checks have to say of a fit."""

    warnings: list[str]
    advice: list[str]  # short of a warning
    notes: list[str]
    details: list[str]  # notes for the detailed summary alone
