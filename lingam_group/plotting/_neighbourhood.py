"""The part of a `Picture` that lies around some of its nodes, which makes a wide graph readable."""

from ._picture import Picture


def with_hidden_causes(picture: Picture, nodes: list[int]) -> list[int]:
    """Add the hidden causes of these nodes, since that of a scale takes over its items' edges."""
    loadings = [arrow for arrow in picture.arrows if arrow.is_loading]
    return nodes + [arrow.source for arrow in loadings if arrow.target in nodes]


def neighbourhood(picture: Picture, focus: list[int]) -> list[int]:
    """Return the ``focus`` and all the nodes that an arrow or a group joins to it, sorted."""
    chosen = set(focus)
    joined_sets = [[arrow.source, arrow.target] for arrow in picture.arrows] + picture.groups
    return sorted({node for nodes in joined_sets if chosen.intersection(nodes) for node in nodes})


def select_nodes(picture: Picture, nodes: list[int]) -> Picture:
    """Return the picture of these sorted ``nodes`` alone, in which they are numbered from 0."""
    numbers = {node: number for number, node in enumerate(nodes)}
    groups = []
    is_loop = []
    for group, is_group_a_loop in zip(picture.groups, picture.is_loop, strict=True):
        members = [numbers[node] for node in group if node in numbers]
        if members:
            groups.append(members)
            is_loop.append(is_group_a_loop)
    arrows = [
        arrow._replace(source=numbers[arrow.source], target=numbers[arrow.target])
        for arrow in picture.arrows
        if arrow.source in numbers and arrow.target in numbers
    ]
    hidden_nodes = enumerate(picture.hidden_names, start=picture.n_variables)
    hidden_names = [name for node, name in hidden_nodes if node in numbers]
    n_variables = len(nodes) - len(hidden_names)
    selected = picture._replace(
        n_variables=n_variables,
        hidden_names=hidden_names,
        groups=groups,
        is_loop=is_loop,
        arrows=arrows,
    )
    if n_variables == picture.n_variables:
        return selected
    return selected.with_note(f"{n_variables} of {picture.n_variables} variables are shown")
