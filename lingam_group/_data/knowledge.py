"""What a researcher knows of the design, by column name.

Prior knowledge as the user wrote it: by name, as lingam's matrix, or for causal-learn.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from difflib import get_close_matches
from typing import Any, NamedTuple

import narwhals as nw
import numpy as np
import pandas as pd
from causallearn.utils.PCUtils.BackgroundKnowledge import BackgroundKnowledge

from .frames import as_frame
from .parameters import abridged, is_integer, quoted, require
from .table import Table

_Column = str | int


def _columns(given: Any, statement: str) -> list:
    is_one = np.isscalar(given)
    columns = [given] if is_one or not isinstance(given, Iterable) else list(given)
    wanted = "a column's name or position, or a list of them"
    require(all(map(np.isscalar, columns)), statement, given, wanted)
    return columns


def _pairs(given: Any, statement: str) -> list[list]:
    wanted = "a list of (cause, effect) pairs, or a dict from cause to effect"
    require(isinstance(given, Iterable) and not isinstance(given, str), statement, given, wanted)
    pairs = list(given.items() if isinstance(given, Mapping) else given)
    require(
        all(not np.isscalar(pair) and len(pair) == 2 for pair in pairs), statement, given, wanted
    )
    return [
        [cause, effect]
        for causes, effects in pairs
        for cause in _columns(causes, statement)
        for effect in _columns(effects, statement)
    ]


def _blocks(given: Any) -> list[list] | dict[str, list]:
    wanted = "a list of lists of columns, or a dict from a hidden cause's name to its columns"
    if isinstance(given, Mapping):
        require(all(isinstance(name, str) for name in given), "blocks", given, wanted)
        return {name: _columns(columns, "blocks") for name, columns in given.items()}
    require(isinstance(given, Iterable) and not isinstance(given, str), "blocks", given, wanted)
    blocks = list(given)
    require(not blocks or not all(map(np.isscalar, blocks)), "blocks", given, wanted)
    return [_columns(block, "blocks") for block in blocks]


class Knowledge:
    """What is known before the data are seen, for an estimator's ``prior_knowledge``.

    Columns are given by name, or by position among the variables. Either end of a pair may be a
    list of columns, which stands for every pair between the two ends.

    Parameters
    ----------
    tiers : list of lists of columns, optional
        No variable acts on one in an earlier tier. Columns in no tier are left free.
    exogenous : list of columns, optional
        These have no cause, seen or hidden, that acts on the other variables: a random
        assignment, or a date of birth.
    sinks : list of columns, optional
        These act on no variable.
    required, forbidden : list of (cause, effect), optional
        Direct edges that are there, and that are not.
    instruments : dict, optional
        ``{"weather": "price"}`` says that weather is exogenous and acts on the other variables
        only through price. That identifies the effects of price under a hidden cause or feedback.
        An instrument may act through several variables, as in ``{"z": ["a", "b"]}``; it then takes
        as many instruments as variables.
    paths, no_paths : list of (cause, effect), optional
        Effects, direct or not, that are there, and that are not.
    blocks : list of lists of columns, or dict, optional
        Each list is one block, with no other member, and the order of the blocks is found. A dict
        such as ``{"anxiety": ["N1", "N2", "N3"]}`` also says that the columns, three or more,
        measure one hidden cause of that name. The other statements may use such a name.

    Examples
    --------
    >>> Knowledge(tiers=["age", ["diet", "exercise"]], sinks="pressure")
    Knowledge(tiers=[['age'], ['diet', 'exercise']], sinks=['pressure'])
    """

    def __init__(
        self,
        tiers: Iterable[_Column | Iterable[_Column]] | None = None,
        exogenous: _Column | Iterable[_Column] | None = None,
        sinks: _Column | Iterable[_Column] | None = None,
        required: Iterable | None = None,
        forbidden: Iterable | None = None,
        instruments: Mapping[_Column, _Column | Iterable[_Column]] | None = None,
        *,
        paths: Iterable | None = None,
        no_paths: Iterable | None = None,
        blocks: Iterable[Iterable[_Column]] | Mapping[str, Iterable[_Column]] | None = None,
    ) -> None:
        def or_none(given: Any) -> Any:
            return [] if given is None else given

        is_list = isinstance(or_none(tiers), Iterable) and not isinstance(
            tiers, str | Mapping | set
        )
        require(is_list, "tiers", tiers, "a list of tiers, earliest first, each a list of columns")
        self.tiers = [_columns(tier, "tiers") for tier in or_none(tiers)]
        self.exogenous = _columns(or_none(exogenous), "exogenous")
        self.sinks = _columns(or_none(sinks), "sinks")
        self.required = _pairs(or_none(required), "required")
        self.forbidden = _pairs(or_none(forbidden), "forbidden")
        self.instruments = _pairs(or_none(instruments), "instruments")
        self.paths = _pairs(or_none(paths), "paths")
        self.no_paths = _pairs(or_none(no_paths), "no_paths")
        self.blocks = _blocks(or_none(blocks))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"blocks": [], **state})  # which earlier releases lacked

    def __repr__(self) -> str:
        said = (f"{name}={value!r}" for name, value in vars(self).items() if value)
        return f"Knowledge({', '.join(said)})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Knowledge) and vars(self) == vars(other)


Knowledge.__module__ = "lingam_group"  # so that pickles outlive this private module


_REMEDY = "Pass a Knowledge, or build a matrix with lingam.utils.make_prior_knowledge."


class Statements(NamedTuple):
    """What is said of each [to, from] pair."""

    path: np.ndarray
    no_path: np.ndarray
    edge: np.ndarray
    no_edge: np.ndarray
    later_tier: np.ndarray  # ``to`` lies in a later tier than ``from``
    instrument: np.ndarray

    @classmethod
    def none(cls, size: int) -> "Statements":
        """Return no statements about ``size`` variables."""
        return cls(*np.zeros((6, size, size), bool))


def _refuse_strangers(labels: Iterable[str], names: Sequence[str], what: str = "labels") -> None:
    if strangers := [f"'{label}'" for label in dict.fromkeys(labels)]:
        raise ValueError(
            f"prior_knowledge has {what} that match no column: {abridged(strangers)}. The columns "
            f"are {quoted(names, range(len(names)))}. Correct or remove them."
        )


def _causal_learn_names(table: Table) -> list[str]:
    is_named = table.labels is not None
    return table.names if is_named else [f"X{i + 1}" for i in range(len(table.names))]


def _to_pandas(knowledge: nw.DataFrame) -> pd.DataFrame | np.ndarray:
    """Label the rows by a column of text if there is one, or else as the columns are."""
    frame = pd.DataFrame(knowledge.to_dict(as_series=False))
    if all(re.fullmatch(r"column_\d+", name) for name in frame):  # what polars calls unnamed ones
        return frame.to_numpy()
    texts = [name for name in frame if isinstance(frame[name].iloc[0], str)]
    return frame.set_index(texts[0]) if texts else frame


def _by_position(frame: pd.DataFrame, labels: list[str]) -> tuple[pd.DataFrame, str]:
    if frame.columns.is_unique and set(frame.index) == set(frame.columns):
        frame = frame.loc[frame.columns]
    return frame, (
        f"prior_knowledge has the labels {abridged(labels)}, but X has no column names to match "
        "them to, so it was read by position. Pass X as a data frame, or check the order and pass "
        "prior_knowledge as an array; lingam.VARLiNGAM always hands on an array."
    )


def _align(frame: pd.DataFrame, table: Table) -> tuple[pd.DataFrame, str | None]:
    """Match a labelled matrix to the columns, with any warning; one that it omits is unknown."""
    axes = [list(map(str, axis)) for axis in frame.axes]
    are_numbered = [axis == list(map(str, range(len(axis)))) for axis in axes]
    if all(are_numbered) and not set(axes[0]) <= set(table.names):
        return frame, None
    if any(are_numbered) and not all(are_numbered) and len(axes[0]) == len(axes[1]):
        axes = [axes[are_numbered[0]]] * 2  # as read from a file with a header and no index
    labels, names = axes[0] + axes[1], table.names
    if table.labels is None and not set(labels) <= set(names):
        names = _causal_learn_names(table)
        if not set(labels) & {*names, *table.names}:  # an array has no names to contradict them
            return _by_position(frame, axes[1])
    known = {*names, *table.other_names}
    _refuse_strangers((label for label in labels if label not in known), names)
    if any(len(set(axis)) < len(axis) for axis in axes):
        raise ValueError(
            "prior_knowledge has repeated labels. Give each column one row and column."
        )
    if all(are_numbered) and len(axes[0]) != len(names):
        return frame, None
    labelled = frame.set_axis(axes[0], axis=0).set_axis(axes[1], axis=1)
    return labelled.reindex(index=names, columns=names), None


def _read_matrix(knowledge: Any, table: Table) -> Statements:
    size = len(table.names)
    try:
        matrix = np.array(knowledge, np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"prior_knowledge is neither a matrix of numbers nor a BackgroundKnowledge. {_REMEDY}"
        ) from error
    if matrix.shape != (size, size):
        raise ValueError(
            f"prior_knowledge has shape {matrix.shape}, but X has {size} columns. {_REMEDY}"
        )
    matrix[np.isnan(matrix)] = -1
    strangers = matrix[~np.isin(matrix, (-1, 0, 1))]
    if len(strangers):
        raise ValueError(
            f"prior_knowledge holds {strangers[0]:g}, but may hold only 1 (a path), 0 (no path) "
            f"and -1 (unknown). {_REMEDY}"
        )
    return Statements.none(size)._replace(path=matrix == 1, no_path=matrix == 0)


def _read_background(knowledge: BackgroundKnowledge, table: Table) -> Statements:
    names, said = _causal_learn_names(table), Statements.none(len(table.names))
    positions = {name: position for position, name in enumerate(names)}
    by_node = (
        (said.no_edge, knowledge.forbidden_rules_specs),
        (said.edge, knowledge.required_rules_specs),
    )
    by_pattern = (
        (said.no_edge, knowledge.forbidden_pattern_rules_specs),
        (said.edge, knowledge.required_pattern_rules_specs),
    )
    nodes = [
        *knowledge.tier_value_map,
        *(n for _, rules in by_node for pair in rules for n in pair),
    ]
    _refuse_strangers(sorted({str(node.get_name()) for node in nodes} - set(names)), names, "nodes")
    matches = {
        pattern: np.array([re.match(pattern, name) is not None for name in names])
        for _, rules in by_pattern
        for pair in rules
        for pattern in pair
    }
    _refuse_strangers(sorted(p for p, hits in matches.items() if not hits.any()), names, "patterns")

    for pairs, rules in by_node:
        for source, target in rules:
            pairs[positions[str(target.get_name())], positions[str(source.get_name())]] = True
    for pairs, rules in by_pattern:
        for source, target in rules:
            pairs |= np.outer(matches[target], matches[source])
    tiers = np.full(len(names), np.nan)
    for node, tier in knowledge.tier_value_map.items():
        tiers[positions[str(node.get_name())]] = tier
    is_closed = np.isin(tiers, list(getattr(knowledge, "forbidden_within_tiers", ())))
    return said._replace(
        no_edge=said.no_edge | ((tiers[:, None] == tiers) & is_closed),
        later_tier=tiers[:, None] > tiers,
    )


def positions_of(
    columns: list, table: Table, statement: str, scales: Mapping[str, list[int]] | None = None
) -> list[int]:
    """Find columns by name, or else by position. Groups and covariates come first anyway.

    The name of a hidden cause stands for the items that ``scales`` lists for it.
    """
    names, positions = table.names, []
    for column in columns:
        if scales and column in scales:
            positions += scales[column]
        elif str(column) in names and not (is_integer(column) and table.labels is None):
            positions.append(names.index(str(column)))
        elif is_integer(column) and 0 <= column < len(names):
            positions.append(int(column))
        elif str(column) not in table.other_names or statement not in ("tiers", "exogenous"):
            close = get_close_matches(str(column), names, 1)
            raise ValueError(
                f"Knowledge({statement}=...) names {abridged([repr(column)])}, which is no "
                f"variable of X. The variables are {quoted(names, range(len(names)))}. "
                + (
                    f"Did you mean {abridged(map(repr, close))}?"
                    if close
                    else "Correct or remove it."
                )
            )
    return positions


def _read_named(knowledge: Knowledge, table: Table, scales: Mapping[str, list[int]]) -> Statements:
    said, tiers = Statements.none(len(table.names)), np.full(len(table.names), np.nan)
    for number, tier in enumerate(knowledge.tiers):
        members = positions_of(tier, table, "tiers", scales)
        if repeated := [member for member in members if not np.isnan(tiers[member])]:
            raise ValueError(
                f"Knowledge(tiers=...) has {quoted(table.names, repeated)} in two tiers. Keep one."
            )
        tiers[members] = number
    said.later_tier[:] = tiers[:, None] > tiers
    said.no_path[positions_of(knowledge.exogenous, table, "exogenous", scales)] = True
    said.no_path[:, positions_of(knowledge.sinks, table, "sinks", scales)] = True
    tables = {"required": said.edge, "forbidden": said.no_edge, "paths": said.path}
    tables |= {"no_paths": said.no_path, "instruments": said.instrument}
    for statement, pairs in tables.items():
        for pair in getattr(knowledge, statement):
            sources, targets = (positions_of([end], table, statement, scales) for end in pair)
            if both := set(sources) & set(targets):
                raise ValueError(
                    f"Knowledge({statement}=...) joins {quoted(table.names, both)} to itself. "
                    "Name two different columns."
                )
            pairs[np.ix_(targets, sources)] = True
    is_instrument = said.instrument.any(axis=0)
    said.no_path[is_instrument] = True
    said.no_edge[:, is_instrument] |= ~said.instrument[:, is_instrument]
    said.edge[said.instrument] = True
    return Statements(*(pairs & ~np.eye(len(tiers), dtype=bool) for pairs in said))


def read_statements(
    knowledge: Any, table: Table, scales: Mapping[str, list[int]]
) -> tuple[Statements, str | None]:
    """Read any form, with any warning, or raise a ValueError that says what is wrong."""
    if isinstance(knowledge, Knowledge):
        return _read_named(knowledge, table, scales), None
    warning, frame = None, as_frame(knowledge)
    knowledge = knowledge if frame is None else _to_pandas(frame)
    if isinstance(knowledge, pd.DataFrame):
        knowledge, warning = _align(knowledge, table)
    read = _read_background if isinstance(knowledge, BackgroundKnowledge) else _read_matrix
    others = ~np.eye(len(table.names), dtype=bool)
    return Statements(*(pairs & others for pairs in read(knowledge, table))), warning
