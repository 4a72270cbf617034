"""Prior knowledge as the user wrote it, read into one form.

The ``prior_knowledge`` parameter takes three forms:

- a `Knowledge`, which names columns, or holds a whole graph;
- lingam's matrix, indexed [to, from], of 1 (a path), 0 (no path) and -1 (unknown), as an array or
  as a labelled data frame;
- causal-learn's ``BackgroundKnowledge``.

`read_statements` turns each into `Statements`, which are boolean matrices indexed [to, from]. Their
joint consequences are drawn in the module `prior`.
"""

import re
from collections.abc import Iterable, Mapping, Sequence, Sized
from difflib import get_close_matches
from typing import Any, NamedTuple

import narwhals as nw
import numpy as np
import pandas as pd
from causallearn.utils.PCUtils.BackgroundKnowledge import BackgroundKnowledge

from .._numeric.graphs import reachability
from .diagram import Diagram
from .frames import as_narwhals_frame
from .graph_objects import ADJACENCY_REMEDY, is_graph, read_diagram
from .graph_text import write_dagitty
from .parameters import abridged, is_integer, quoted, require
from .projection import Projection, project
from .table import Table

_Column = str | int  # a name, or a position among the variables

# The end of the errors about a malformed matrix.
_REMEDY = (
    "Pass a Knowledge, or build a [to, from] matrix with lingam.utils.make_prior_knowledge. For a "
    "graph or a list of edges, pass Knowledge.from_graph(graph)."
)
# The end of the messages about a matrix that may have been meant as the edges of a graph.
ORIENTATION_HINT = (
    f"A matrix is read as [to, from], with 1 for a path and 0 for none. {ADJACENCY_REMEDY}"
)


class Knowledge:
    """What is known before the data are seen, for an estimator's ``prior_knowledge``.

    Columns are given by name, or by position among the variables. Either end of a pair may be a
    list of columns, which stands for every pair between the two ends. To state a whole graph, use
    `from_graph`.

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
        self.tiers = _parse_tiers(tiers)
        self.exogenous = [] if exogenous is None else _parse_columns(exogenous, "exogenous")
        self.sinks = [] if sinks is None else _parse_columns(sinks, "sinks")
        self.required = _parse_pairs(required, "required")
        self.forbidden = _parse_pairs(forbidden, "forbidden")
        self.instruments = _parse_pairs(instruments, "instruments")
        self.paths = _parse_pairs(paths, "paths")
        self.no_paths = _parse_pairs(no_paths, "no_paths")
        self.blocks = _parse_blocks(blocks)
        self._graph: dict[str, Any] = {}  # the fields of a `Diagram`, whose class is private

    @classmethod
    def from_graph(cls, graph: Any) -> "Knowledge":
        """State a whole graph: its nodes have just these edges among them, and no others.

        The fit estimates that graph, and ``test_knowledge`` says what the data make of it. Columns
        that the graph does not name are left free.

        ``<->``, or a latent node, is a hidden cause. A latent node with three or more children
        that have no other edge is a scale, with those as its items. A cycle is a loop. An
        undirected edge is there, and the fit finds its direction.

        Parameters
        ----------
        graph : networkx.DiGraph, causal-learn GeneralGraph, list of (cause, effect), or str
            In networkx, ``latent=True`` or ``observed="no"`` marks a latent node. A data frame with
            the columns ``from`` and ``to`` counts as a list of pairs. Text is dagitty's or
            Tetrad's, with at most 1,000,000 characters, 200,000 edges and 20 nested braces. A
            graph has at most 1,000 latent nodes.

        Returns
        -------
        Knowledge

        Examples
        --------
        >>> Knowledge.from_graph([("diet", "weight"), ("weight", "pressure")])
        Knowledge.from_graph('dag { diet; weight; pressure; diet -> weight; weight -> pressure }')
        """
        knowledge = cls()
        knowledge._graph = read_diagram(graph).to_dict()
        return knowledge

    def __setstate__(self, state: dict[str, Any]) -> None:
        absent_from_earlier_releases: dict[str, Any] = {"blocks": [], "_graph": {}}
        vars(self).update(absent_from_earlier_releases | state)

    def __repr__(self) -> str:
        if self._graph:
            text = write_dagitty(Diagram(**self._graph), separator="; ")
            return f"Knowledge.from_graph({text!r})"
        arguments = (f"{name}={value!r}" for name, value in vars(self).items() if value)
        return f"Knowledge({', '.join(arguments)})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Knowledge) and vars(self) == vars(other)


Knowledge.__module__ = "lingam_group"  # so that pickles outlive this private module


def _is_collection(given: Any) -> bool:
    """Return whether ``given`` can be iterated over, and is no string."""
    return isinstance(given, Iterable) and not isinstance(given, str)


def _parse_columns(given: Any, statement: str) -> list:
    """Return one column, or several, as a list. ``statement`` names the argument in an error."""
    is_several = isinstance(given, Iterable) and not np.isscalar(given)
    columns = list(given) if is_several else [given]
    wanted = "a column's name or position, or a list of them"
    require(all(map(np.isscalar, columns)), statement, given, wanted)
    return columns


def _parse_tiers(given: Any) -> list[list]:
    """Return each tier as a list of columns."""
    if given is None:
        return []
    is_ordered = _is_collection(given) and not isinstance(given, Mapping | set)
    require(is_ordered, "tiers", given, "a list of tiers, earliest first, each a list of columns")
    return [_parse_columns(tier, "tiers") for tier in given]


def _parse_pairs(given: Any, statement: str) -> list[list]:
    """Return [cause, effect] pairs of single columns. A list at either end is expanded."""
    if given is None:
        return []
    wanted = "a list of (cause, effect) pairs, or a dict from cause to effect"
    require(_is_collection(given), statement, given, wanted)
    pairs = list(given.items() if isinstance(given, Mapping) else given)
    are_pairs = all(
        isinstance(pair, Sized) and not np.isscalar(pair) and len(pair) == 2 for pair in pairs
    )
    require(are_pairs, statement, given, wanted)
    return [
        [cause, effect]
        for causes, effects in pairs
        for cause in _parse_columns(causes, statement)
        for effect in _parse_columns(effects, statement)
    ]


def _parse_blocks(given: Any) -> list[list] | dict[str, list]:
    """Return each block as a list of columns, under its hidden cause's name if it has one."""
    if given is None:
        return []
    wanted = "a list of lists of columns, or a dict from a hidden cause's name to its columns"
    if isinstance(given, Mapping):
        require(all(isinstance(name, str) for name in given), "blocks", given, wanted)
        return {name: _parse_columns(columns, "blocks") for name, columns in given.items()}
    require(_is_collection(given), "blocks", given, wanted)
    blocks = list(given)
    # A flat list could mean one block, or a block for each column.
    is_flat = bool(blocks) and all(map(np.isscalar, blocks))
    require(not is_flat, "blocks", given, wanted)
    return [_parse_columns(block, "blocks") for block in blocks]


class Statements(NamedTuple):
    """What is stated of each pair, as boolean (n_variables, n_variables) matrices [to, from]."""

    path: np.ndarray
    no_path: np.ndarray
    edge: np.ndarray
    no_edge: np.ndarray
    later_tier: np.ndarray  # ``to`` lies in a later tier than ``from``
    instrument: np.ndarray  # ``from`` is an instrument for ``to``
    # These three come from a whole graph, and are symmetric.
    in_graph: np.ndarray  # it names both
    undirected: np.ndarray  # an edge is there, one way or the other
    hidden: np.ndarray  # a hidden cause acts on both

    @classmethod
    def none(cls, n_variables: int) -> "Statements":
        """Return matrices that state nothing, to be filled in place."""
        return cls(*np.zeros((len(cls._fields), n_variables, n_variables), bool))


def read_graph(knowledge: Any, table: Table) -> Projection | None:
    """Return what a `Knowledge.from_graph` says of the variables, and None for any other form."""
    if is_graph(knowledge):
        raise ValueError(
            f"prior_knowledge is a {type(knowledge).__name__}. If that is a graph with just these "
            "edges, pass Knowledge.from_graph(graph). If there may be more, pass its pairs as "
            "Knowledge(required=...). A matrix comes from lingam.utils.make_prior_knowledge."
        )
    if not (isinstance(knowledge, Knowledge) and knowledge._graph):
        return None
    return project(Diagram(**knowledge._graph), table)


def statements_of_graph(graph: Projection) -> Statements:
    """Return the edges of a whole graph, and deny all others among the variables that it names.

    A path is denied only if it could not run through a variable that is left free either.
    """
    off_diagonal = ~np.eye(len(graph.directed), dtype=bool)
    may_be_edge = graph.directed | graph.undirected | graph.same_scale | ~graph.in_graph
    return Statements.none(len(off_diagonal))._replace(
        edge=graph.directed,
        no_edge=~may_be_edge & off_diagonal,
        no_path=~reachability(may_be_edge) & off_diagonal,
        in_graph=graph.in_graph & off_diagonal,
        undirected=graph.undirected,
        hidden=graph.hidden,
    )


def read_statements(
    knowledge: Any, table: Table, scales: Mapping[str, list[int]]
) -> tuple[Statements, str | None]:
    """Read any form of knowledge but a graph, or raise a ValueError that says what is wrong.

    ``scales`` maps the name of each declared hidden cause to the variables that measure it.
    Returns the statements, none of which joins a variable to itself, and a warning or None.
    """
    warning = None
    if isinstance(knowledge, Knowledge):
        stated = _read_named(knowledge, table, scales)
    elif isinstance(knowledge, BackgroundKnowledge):
        stated = _read_background(knowledge, table)
    else:
        frame = as_narwhals_frame(knowledge)
        matrix = knowledge if frame is None else _to_pandas(frame)
        if isinstance(matrix, pd.DataFrame):
            matrix, warning = _align(matrix, table)
        stated = _read_matrix(matrix, table)
        if frame is not None or isinstance(knowledge, pd.DataFrame):
            warning = warning or _adjacency_table_warning(stated)
    off_diagonal = ~np.eye(len(table.names), dtype=bool)
    return Statements(*(pairs & off_diagonal for pairs in stated)), warning


def _read_named(knowledge: Knowledge, table: Table, scales: Mapping[str, list[int]]) -> Statements:
    """Read a `Knowledge`, apart from its blocks."""
    stated = Statements.none(len(table.names))
    tiers = _tier_numbers(knowledge, table, scales)
    stated.later_tier[:] = tiers[:, None] > tiers

    exogenous = positions_of(knowledge.exogenous, table, "exogenous", scales)
    sinks = positions_of(knowledge.sinks, table, "sinks", scales)
    stated.no_path[exogenous] = True
    stated.no_path[:, sinks] = True

    matrices = {
        "required": stated.edge,
        "forbidden": stated.no_edge,
        "paths": stated.path,
        "no_paths": stated.no_path,
        "instruments": stated.instrument,
    }
    for statement, matrix in matrices.items():
        for cause, effect in getattr(knowledge, statement):
            sources = positions_of([cause], table, statement, scales)
            targets = positions_of([effect], table, statement, scales)
            if at_both_ends := set(sources) & set(targets):
                raise ValueError(
                    f"Knowledge({statement}=...) joins {quoted(table.names, at_both_ends)} to "
                    "itself. Name two different columns."
                )
            matrix[np.ix_(targets, sources)] = True

    # An instrument is exogenous, and has an edge to its treatments and to nothing else.
    is_instrument = stated.instrument.any(axis=0)
    stated.no_path[is_instrument] = True
    stated.no_edge[:, is_instrument] |= ~stated.instrument[:, is_instrument]
    stated.edge[stated.instrument] = True
    return stated


def _tier_numbers(
    knowledge: Knowledge, table: Table, scales: Mapping[str, list[int]]
) -> np.ndarray:
    """Return each variable's tier, shape (n_variables,). NaN, for none, fails every comparison."""
    tiers = np.full(len(table.names), np.nan)
    for number, tier in enumerate(knowledge.tiers):
        members = positions_of(tier, table, "tiers", scales)
        if repeated := [member for member in members if not np.isnan(tiers[member])]:
            raise ValueError(
                f"Knowledge(tiers=...) has {quoted(table.names, repeated)} in two tiers. Keep one."
            )
        tiers[members] = number
    return tiers


def positions_of(
    columns: list, table: Table, statement: str, scales: Mapping[str, list[int]] | None = None
) -> list[int]:
    """Find the ``columns`` of a statement among the variables: by name, or else by position.

    The name of a hidden cause stands for the items that ``scales`` lists for it. A column that is
    no variable, such as a group or covariate, is passed over in "tiers" and "exogenous", since it
    comes first anyway.
    """
    names = table.names
    positions = []
    for column in columns:
        # An array has no names, so there an integer is always a position.
        may_be_name = table.labels is not None or not is_integer(column)
        if scales and column in scales:
            positions += scales[column]
        elif may_be_name and str(column) in names:
            positions.append(names.index(str(column)))
        elif is_integer(column) and 0 <= column < len(names):
            positions.append(int(column))
        elif str(column) in table.other_names and statement in ("tiers", "exogenous"):
            continue
        else:
            raise ValueError(_unknown_column_message(column, names, statement))
    return positions


def _unknown_column_message(column: Any, names: list[str], statement: str) -> str:
    """Say that ``column`` is no variable, and suggest the closest name if one is close."""
    closest = get_close_matches(str(column), names, 1)
    remedy = f"Did you mean {abridged(map(repr, closest))}?" if closest else "Correct or remove it."
    return (
        f"Knowledge({statement}=...) names {abridged([repr(column)])}, which is no "
        f"variable of X. The variables are {quoted(names, range(len(names)))}. {remedy}"
    )


def _read_matrix(knowledge: Any, table: Table) -> Statements:
    """Read lingam's matrix by position. NaN means unknown, as -1 does."""
    n_variables = len(table.names)
    try:
        matrix = np.array(knowledge, np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"prior_knowledge is neither a matrix of numbers nor a BackgroundKnowledge. {_REMEDY}"
        ) from error
    if matrix.shape != (n_variables, n_variables):
        raise ValueError(
            f"prior_knowledge has shape {matrix.shape}, but X has {n_variables} columns. {_REMEDY}"
        )
    matrix[np.isnan(matrix)] = -1
    invalid = matrix[~np.isin(matrix, (-1, 0, 1))]
    if len(invalid):
        raise ValueError(
            f"prior_knowledge holds {invalid[0]:g}, but may hold only 1 (a path), 0 (no path) "
            f"and -1 (unknown). {_REMEDY} {ADJACENCY_REMEDY}"
        )
    return Statements.none(n_variables)._replace(path=matrix == 1, no_path=matrix == 0)


def _adjacency_table_warning(stated: Statements) -> str | None:
    """Return a warning if a table has 0 or 1 in every cell, its diagonal too, as networkx's do."""
    if not (stated.path.any() and (stated.path | stated.no_path).all()):
        return None
    return f"prior_knowledge leaves nothing unknown, as a table of edges would. {ORIENTATION_HINT}"


def _to_pandas(knowledge: nw.DataFrame) -> pd.DataFrame | np.ndarray:
    """Convert a frame that has no index. Its first column of text, if any, labels the rows."""
    frame = pd.DataFrame(knowledge.to_dict(as_series=False))
    if all(re.fullmatch(r"column_\d+", name) for name in frame):  # what polars calls unnamed ones
        return frame.to_numpy()
    text_columns = [name for name in frame if isinstance(frame[name].iloc[0], str)]
    return frame.set_index(text_columns[0]) if text_columns else frame


def _align(frame: pd.DataFrame, table: Table) -> tuple[pd.DataFrame, str | None]:
    """Put a labelled matrix in the order of the variables. Returns it, and a warning or None.

    A variable that the matrix omits gets NaN, which means unknown. A matrix whose labels are just
    0, 1, 2, ... is left to be read by position, unless those are the names of the variables.
    """
    row_labels = [str(label) for label in frame.index]
    column_labels = [str(label) for label in frame.columns]
    rows_are_numbered = _are_default_labels(row_labels)
    columns_are_numbered = _are_default_labels(column_labels)
    is_numbered = rows_are_numbered and columns_are_numbered
    if is_numbered and not set(row_labels) <= set(table.names):
        return frame, None

    # Labels on one axis serve for both, as when a file has a header and no index.
    if len(row_labels) == len(column_labels):
        if rows_are_numbered:
            row_labels = column_labels
        elif columns_are_numbered:
            column_labels = row_labels

    labels = row_labels + column_labels
    names = table.names
    if table.labels is None and not set(labels) <= set(names):
        names = _causal_learn_names(table)
        if set(labels).isdisjoint([*names, *table.names]):  # an array has no names to contradict
            return _rows_in_column_order(frame), _read_by_position_warning(column_labels)

    known = {*names, *table.other_names}
    _refuse_unmatched([label for label in labels if label not in known], names, "labels")
    if any(len(set(axis)) < len(axis) for axis in (row_labels, column_labels)):
        raise ValueError(
            "prior_knowledge has repeated labels. Give each column one row and column."
        )
    if is_numbered and len(row_labels) != len(names):
        return frame, None  # to be refused for its shape
    labelled = frame.set_axis(row_labels, axis=0).set_axis(column_labels, axis=1)
    return labelled.reindex(index=names, columns=names), None


def _are_default_labels(labels: list[str]) -> bool:
    """Return whether the labels are "0", "1", "2", ..., which pandas gives to an unnamed axis."""
    return labels == [str(position) for position in range(len(labels))]


def _rows_in_column_order(frame: pd.DataFrame) -> pd.DataFrame:
    """Order the rows as the columns are, if both have the same labels."""
    if frame.columns.is_unique and set(frame.index) == set(frame.columns):
        return frame.loc[frame.columns]
    return frame


def _read_by_position_warning(labels: list[str]) -> str:
    """Say that the labels of a matrix could not be matched to an array."""
    return (
        f"prior_knowledge has the labels {abridged(labels)}, but X has no column names to match "
        "them to, so it was read by position. Pass X as a data frame, or check the order and pass "
        "prior_knowledge as an array; lingam.VARLiNGAM always hands on an array."
    )


def _read_background(knowledge: BackgroundKnowledge, table: Table) -> Statements:
    """Read causal-learn's tiers, and its rules on edges between nodes or between patterns."""
    names = _causal_learn_names(table)
    positions = {name: position for position, name in enumerate(names)}
    stated = Statements.none(len(names))

    def position_of(node: Any) -> int:
        return positions[str(node.get_name())]

    # A covariate or a group comes first anyway, so its tier is passed over.
    node_tiers = {
        node: tier
        for node, tier in knowledge.tier_value_map.items()
        if str(node.get_name()) in positions or str(node.get_name()) not in table.other_names
    }
    node_rules = [*knowledge.forbidden_rules_specs, *knowledge.required_rules_specs]
    nodes = [*node_tiers, *(node for rule in node_rules for node in rule)]
    node_names = {str(node.get_name()) for node in nodes}
    _refuse_unmatched(sorted(node_names - set(names)), names, "nodes")
    matches = _match_patterns(knowledge, names)

    for source, target in knowledge.forbidden_rules_specs:
        stated.no_edge[position_of(target), position_of(source)] = True
    for source, target in knowledge.required_rules_specs:
        stated.edge[position_of(target), position_of(source)] = True
    for source, target in knowledge.forbidden_pattern_rules_specs:
        stated.no_edge[np.ix_(matches[target], matches[source])] = True
    for source, target in knowledge.required_pattern_rules_specs:
        stated.edge[np.ix_(matches[target], matches[source])] = True

    tiers = np.full(len(names), np.nan)  # NaN, for no tier, fails every comparison
    for node, tier in node_tiers.items():
        tiers[position_of(node)] = tier
    stated.later_tier[:] = tiers[:, None] > tiers
    tiers_without_edges = list(getattr(knowledge, "forbidden_within_tiers", ()))
    same_tier = tiers[:, None] == tiers
    stated.no_edge[same_tier & np.isin(tiers, tiers_without_edges)] = True
    return stated


def _match_patterns(knowledge: BackgroundKnowledge, names: list[str]) -> dict[str, list[int]]:
    """Return the variables that each regular expression matches. One without any is refused."""
    rules = [*knowledge.forbidden_pattern_rules_specs, *knowledge.required_pattern_rules_specs]
    matches = {
        pattern: [variable for variable, name in enumerate(names) if re.match(pattern, name)]
        for rule in rules
        for pattern in rule
    }
    unmatched = sorted(pattern for pattern, variables in matches.items() if not variables)
    _refuse_unmatched(unmatched, names, "patterns")
    return matches


def _causal_learn_names(table: Table) -> list[str]:
    """Return the variables' names, or X1, X2, ..., as causal-learn calls those of an array."""
    if table.labels is not None:
        return table.names
    return [f"X{i + 1}" for i in range(len(table.names))]


def _refuse_unmatched(labels: Iterable[str], names: Sequence[str], kind: str) -> None:
    """Raise a ValueError if there are any ``labels``, which match none of the ``names``."""
    if unmatched := [f"'{label}'" for label in dict.fromkeys(labels)]:
        raise ValueError(
            f"prior_knowledge has {kind} that match no column: {abridged(unmatched)}. The columns "
            f"are {quoted(names, range(len(names)))}. Correct or remove them."
        )
