"""Which columns an experiment set, in which groups."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from .names import listing, quoted
from .parameters import is_integer, require
from .table import Table

# A target that varies by less than this share of its shift was held constant.
HELD_WITHIN = 0.1


def _groups_called(key: Any, labels: list[tuple[str, ...]], is_list: bool) -> list[int]:
    if is_list and is_integer(key):
        return [group for group, parts in enumerate(labels) if parts[-1] == str(key)]
    spellings = {", ".join(map(str, key))} if isinstance(key, tuple) else {str(key)}
    if is_integer(key):
        spellings.add(f"{key}.0")
    return [
        g
        for g, parts in enumerate(labels)
        if spellings & {", ".join(parts), *parts[: len(parts) - is_list]}
    ]


def read_targets(
    interventions: Any, labels: list[tuple[str, ...]], is_list: bool, table: Table
) -> np.ndarray | None:
    """Return whether each [group, variable] was set, or None if none was."""
    wanted = "a dict from a group's label, or a table's position, to the columns set in it"
    require(isinstance(interventions, Mapping), "interventions", interventions, wanted)
    if not interventions:
        return None
    if table.groups is None:
        raise ValueError(
            "interventions names groups, but the rows have none. Pass groups= with the column that "
            "says which experiment a row is from, or pass X as a list of tables."
        )
    names, targets = table.names, np.zeros((len(labels), len(table.names)), bool)
    for key, columns in interventions.items():
        if not (groups := _groups_called(key, labels, is_list)):
            raise ValueError(
                f"interventions names the group {listing([repr(key)])}, but the groups are "
                f"{quoted(table.group_names, range(len(labels)))}. Correct or remove it."
            )
        is_several = isinstance(columns, Iterable) and not isinstance(columns, str)
        for column in columns if is_several else [] if columns is None else [columns]:
            is_position = (
                str(column) not in names and is_integer(column) and 0 <= column < len(names)
            )
            if not is_position and str(column) not in names:
                raise ValueError(
                    f"interventions sets {listing([repr(column)])} in the group "
                    f"{listing([repr(key)])}, but the variables are "
                    f"{quoted(names, range(len(names)))}. Correct or remove it."
                )
            targets[groups, column if is_position else names.index(str(column))] = True
    if len(always := np.flatnonzero(targets[np.unique(table.groups)].all(axis=0))):
        raise ValueError(
            f"interventions sets {quoted(names, always)} in every group, so no row shows its own "
            "causes. Leave it out of interventions and declare it with Knowledge(exogenous=...)."
        )
    return targets if targets.any() else None
