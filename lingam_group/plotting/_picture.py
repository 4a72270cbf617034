"""What the picture of a graph holds: nodes, the groups that they form, and arrows.

Nothing here has a position. `_layout` places the nodes, `_curves` shapes the arrows, and `_draw`
puts both on the axes.

The nodes are the p variables, numbered 0 to p - 1, and then the hidden causes that are drawn. A
*block* is a set of variables that the fit does not order. A *scale* is a set of three or more
items that measure one hidden cause. A *group* is a set of nodes that is drawn on one shade: a
block or, in a fit that resolved its blocks, a feedback loop or the part of a block that stayed
unresolved. Any other node is a group by itself. Matrices are indexed [target, source].
"""

from collections import defaultdict
from collections.abc import Collection, Hashable, Sequence
from typing import NamedTuple

import numpy as np

from .._data.fit import SURE, Fit
from .._numeric.graphs import block_labels, connected_sets, flatten, ordered_components
from .._report.shown_graph import ShownGraph, shown_graph
from .._stored import require_format

# In a crowded graph, this many edges or more between two groups are merged into one arrow.
_MIN_EDGES_TO_MERGE = 3
# Every arrow from a hidden cause to a variable is as thin as an edge of this strength.
_LOADING_STRENGTH = 0.2
# What the legend calls each kind of direction.
_DIRECTION_LEGEND = {
    "sure": f"sure (confidence \N{GREATER-THAN OR EQUAL TO} {SURE})",
    "doubtful": "doubtful direction",
    "open": "either direction",
    "known": "known direction",
}


class Arrow(NamedTuple):
    """One line of the picture: an edge, several merged edges, or a hidden cause's loading.

    ``direction`` is one of:

    - "sure": its confidence is at least `SURE`, or it has none;
    - "doubtful": its confidence is lower;
    - "open": it is no likelier than the reverse;
    - "known": its confidence is 1, as when prior knowledge gave it;
    - "hidden": the arrow is a loading.
    """

    source: int
    target: int
    weight: float  # its sign gives the colour; NaN for a hidden cause's unknown loading
    strength: float  # gives the width; for one edge of a fit, the absolute standardised weight
    label: str
    direction: str = "sure"
    n_edges: int = 1  # the number of edges that it stands for

    @property
    def is_doubtful(self) -> bool:
        """Whether its direction is doubtful or open."""
        return self.direction in ("doubtful", "open")

    @property
    def is_loading(self) -> bool:
        """Whether it runs from a hidden cause to one of that cause's variables."""
        return self.direction == "hidden"


class Picture(NamedTuple):
    """All that is drawn of a graph, but for the names of the variables."""

    n_variables: int
    hidden_names: list[str]  # of the nodes that follow the variables
    groups: list[list[int]]  # a partition of the nodes, causes first
    is_loop: list[bool]  # for each group; any other group of several is an unresolved block
    arrows: list[Arrow]
    direction_legend: dict[str, str]  # what the legend calls each kind of direction
    note: str = ""  # the legend's title
    tints: list[float] | None = None  # how far each variable is from usual, from 0 to 1
    root: int | None = None  # the likely root cause of an incident

    def with_note(self, line: str) -> "Picture":
        """Return a copy whose note starts with this line."""
        return self._replace(note=f"{line}\n{self.note}" if self.note else line)


def build_picture(
    fit: Fit,
    min_strength: float,
    min_confidence: float | None,
    max_edges: int | None,
    standardised: bool,
) -> Picture:
    """Return the picture of a fit. The options are those of `plot_chain_graph`."""
    n_variables = len(fit.names)
    is_unresolved = _pairs_in_unresolved_blocks(fit)
    hidden_causes = _drawn_hidden_causes(fit, is_unresolved)
    if fit.graph.is_resolved:
        is_unresolved = is_unresolved | _unknown_pairs_of_measured_causes(fit)
    groups = _variable_groups(fit, is_unresolved)

    if min_confidence is not None:
        require_format(fit, "min_confidence")
    arrows = _edge_arrows(shown_graph(fit), min_strength, min_confidence, standardised)

    members_by_node = dict(enumerate(hidden_causes.values(), start=n_variables))
    arrows += _loading_arrows(members_by_node, fit.latent.loadings)
    groups = _insert_hidden_causes(groups, members_by_node)
    picture = Picture(
        n_variables=n_variables,
        hidden_names=list(hidden_causes),
        groups=groups,
        is_loop=[len(group) > 1 and not is_unresolved[group].any() for group in groups],
        arrows=arrows,
        direction_legend=_DIRECTION_LEGEND if fit.has_confidence else {},
    )
    picture = limit_edges(picture, max_edges)
    if fit.latent.scales:
        return picture.with_note("Weights are in standard deviations")
    return picture


def _pairs_in_unresolved_blocks(fit: Fit) -> np.ndarray:
    """Mark the pairs with an unknown relation in the blocks that are unresolved, shape (p, p)."""
    graph = fit.graph
    block_kinds = np.array(graph.kinds or ["unresolved"] * len(graph.blocks))
    in_unresolved_block = block_kinds[graph.labels] == "unresolved"
    return graph.unknown_pairs() & in_unresolved_block


def _unknown_pairs_of_measured_causes(fit: Fit) -> np.ndarray:
    """Mark the unknown pairs whose source has a hidden cause of known loadings, shape (p, p)."""
    items = flatten(list(fit.latent.measured_causes.values()))
    is_item = np.isin(np.arange(len(fit.names)), items)
    return fit.graph.unknown_pairs() & is_item


def _drawn_hidden_causes(fit: Fit, is_unresolved: np.ndarray) -> dict[str, list[int]]:
    """Return the variables of each hidden cause that gets a node, by the cause's name.

    These are the causes of the scales, then those whose loadings are identified or that were
    found by resolving a block. ``is_unresolved``, shape (p, p), marks pairs in unresolved blocks.
    """
    measured = fit.latent.measured_causes
    resolved = connected_sets(fit.graph.unknown_pairs() & ~is_unresolved, fit.graph.order)
    other_causes = {
        name: members
        for name, members in fit.latent.causes.items()
        if name in measured or members in resolved
    }
    return fit.latent.scales | other_causes


def _variable_groups(fit: Fit, is_unresolved: np.ndarray) -> list[list[int]]:
    """Partition the variables into groups, causes first.

    They are the blocks. In a resolved fit they are the strongly connected components of the known
    edges together with the pairs ``is_unresolved``, shape (p, p).
    """
    groups = fit.graph.blocks
    if fit.graph.is_resolved:
        is_joined = (fit.graph.known_weights() != 0) | is_unresolved
        groups = ordered_components(is_joined, fit.graph.order)
    # A group that is a scale lists its items in the scale's order.
    scales = {frozenset(items): items for items in fit.latent.scales.values()}
    return [scales.get(frozenset(group), group) for group in groups]


def _insert_hidden_causes(
    groups: list[list[int]], members_by_node: dict[int, list[int]]
) -> list[list[int]]:
    """Add a group for each hidden cause, just before the first group with one of its variables."""
    group_labels = block_labels(groups)
    ranked: list[tuple[float, list[int]]] = list(enumerate(groups))
    for node, members in members_by_node.items():
        ranked.append((group_labels[members].min() - 0.5, [node]))
    return [group for _, group in sorted(ranked)]


def _edge_arrows(
    graph: ShownGraph, min_strength: float, min_confidence: float | None, standardised: bool
) -> list[Arrow]:
    """Return an arrow for each edge that passes both thresholds, sorted by source and target."""
    strengths = np.abs(graph.standardised)
    is_drawn = (graph.weights != 0) & (strengths >= min_strength)
    if min_confidence is not None:
        # An edge within a block has a confidence of NaN, and stays.
        is_drawn &= ~(graph.confidence < min_confidence)
    directions = np.select(
        [graph.is_undirected, graph.is_doubtful, graph.confidence == 1],
        ["open", "doubtful", "known"],
        default="sure",
    )
    written_weights = graph.standardised if standardised else graph.weights
    return [
        Arrow(
            source,
            target,
            weight=graph.weights[target, source],
            strength=strengths[target, source],
            label=format_weight(written_weights[target, source]),
            direction=str(directions[target, source]),
        )
        for source, target in np.argwhere(is_drawn.T).tolist()
    ]


def format_weight(weight: float) -> str:
    """Write a weight to two significant digits, or as a whole number from 10 up to 100,000."""
    return f"{weight:.0f}" if 10 <= abs(weight) < 1e5 else f"{weight:#.2g}"


def _loading_arrows(members_by_node: dict[int, list[int]], loadings: np.ndarray) -> list[Arrow]:
    """Return an arrow from each hidden cause to each of its variables.

    ``loadings`` has shape (p,). An arrow whose loading is NaN has no label.
    """
    arrows = []
    for node, members in members_by_node.items():
        for member in members:
            loading = loadings[member]
            label = "" if np.isnan(loading) else f"{loading:.2f}"
            arrows.append(Arrow(node, member, loading, _LOADING_STRENGTH, label, "hidden"))
    return arrows


def limit_edges(picture: Picture, max_edges: int | None, focus: Collection[int] = ()) -> Picture:
    """Thin out a picture that has more than ``max_edges`` edges.

    Every edge of the nodes in ``focus`` stays as it is, and so does every loading.
    """
    loadings = [arrow for arrow in picture.arrows if arrow.is_loading]
    edges = [arrow for arrow in picture.arrows if not arrow.is_loading]
    if max_edges is None or len(edges) <= max_edges:
        return picture
    group_labels = block_labels(picture.groups)
    if not focus:
        edges = _merge_parallel_arrows(edges, group_labels)
    # All the sure arrows come first if there is room, and else they get half of it.
    n_sure = sum(not arrow.is_doubtful for arrow in edges)
    n_reserved = n_sure if n_sure <= max_edges else max_edges // 2
    kept, note = keep_strongest(edges, max_edges, group_labels, n_reserved, focus)
    picture = picture._replace(arrows=kept + loadings)
    return picture.with_note(note) if note else picture


def _merge_parallel_arrows(arrows: list[Arrow], group_labels: np.ndarray) -> list[Arrow]:
    """Replace many arrows from one group to another by one.

    ``group_labels``, shape (n_nodes,), gives the group of each node.
    """
    arrows_between = defaultdict(list)
    for arrow in arrows:
        arrows_between[group_labels[arrow.source], group_labels[arrow.target]].append(arrow)
    merged = []
    for (source_group, target_group), parallel in arrows_between.items():
        if source_group == target_group or len(parallel) < _MIN_EDGES_TO_MERGE:
            merged += parallel
        else:
            merged.append(_merged_arrow(parallel))
    return merged


def _merged_arrow(parallel: list[Arrow]) -> Arrow:
    """Return one arrow that stands for several, of strengths s_i and weights w_i.

    Its strength is ``sqrt(sum(s_i ** 2))``, and its weight is ``sum(s_i * sign(w_i))``. It has the
    ends and direction of the strongest sure arrow, or of the strongest if none is sure.
    """
    strengths = np.array([arrow.strength for arrow in parallel])
    signs = np.sign([arrow.weight for arrow in parallel])
    representative = min(parallel, key=_sure_then_strong)
    return representative._replace(
        weight=strengths @ signs,
        strength=float(np.linalg.norm(strengths)),
        label=f"{len(parallel)} edges",
        n_edges=len(parallel),
    )


def _sure_then_strong(arrow: Arrow) -> tuple[bool, float]:
    """Return a sort key that puts sure arrows before doubtful ones, and then strong before weak."""
    return arrow.is_doubtful, -arrow.strength


def keep_strongest(
    arrows: list[Arrow],
    max_arrows: int | None,
    group_labels: np.ndarray,
    n_reserved: int = 0,
    focus: Collection[int] = (),
) -> tuple[list[Arrow], str]:
    """Choose arrows by `choose_edges`, and return them with a note on the edges left out.

    The ``n_reserved`` strongest sure arrows rank first, and then the strongest of any kind. All
    those at a node in ``focus`` are kept. ``group_labels``, shape (n_nodes,), gives the group of
    each node. The note is empty if all are kept.
    """
    if max_arrows is None or len(arrows) <= max_arrows:
        return arrows, ""
    ranked = sorted(arrows, key=_sure_then_strong)
    ranked[n_reserved:] = sorted(ranked[n_reserved:], key=lambda arrow: -arrow.strength)
    ranked.sort(key=lambda arrow: not _is_at(arrow, focus))
    ends = []
    for arrow in ranked:
        # An arrow within a group does not show that the group is joined to anything else.
        is_within = group_labels[arrow.source] == group_labels[arrow.target]
        ends.append({(arrow.source, is_within), (arrow.target, is_within)})
    n_at_focus = sum(_is_at(arrow, focus) for arrow in ranked)
    kept = [ranked[rank] for rank in choose_edges(ends, max_arrows, n_required=n_at_focus)]

    n_edges = sum(arrow.n_edges for arrow in arrows)
    n_left_out = n_edges - sum(arrow.n_edges for arrow in kept)
    note = f"{n_left_out} weaker edges of {n_edges} are hidden; max_edges=None draws all"
    return sorted(kept), note if n_left_out else ""


def _is_at(arrow: Arrow, nodes: Collection[int]) -> bool:
    """Return whether an arrow starts or ends at one of these nodes."""
    return arrow.source in nodes or arrow.target in nodes


def choose_edges(
    ends: Sequence[Collection[Hashable]], max_edges: int, n_required: int = 0
) -> list[int]:
    """Return the ranks of the edges to draw, given the ``ends`` of each edge from the best down.

    The first ``n_required`` are drawn, and so is the best edge of every node, even beyond
    ``max_edges``: a node without one would look unrelated to the rest. The best of the other edges
    take any places that are left.
    """
    best_edges: dict[Hashable, int] = {}
    for rank, nodes in enumerate(ends):
        for node in nodes:
            best_edges.setdefault(node, rank)
    needed = {*range(n_required), *best_edges.values()}
    others = [rank for rank in range(len(ends)) if rank not in needed]
    n_places = max(max_edges - len(needed), 0)
    return sorted([*needed, *others[:n_places]])
