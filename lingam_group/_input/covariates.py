"""Columns to adjust for: numbers, and categories of any number of words."""

import numpy as np
import pandas as pd

from .beside import Beside, code_labels, spelt_twice
from .cells import is_mostly_words
from .frames import Columns
from .names import listing
from .table import Context, parse_table, refuse


def read_covariates(given: Beside, gap_remedy: str | None) -> tuple[Context, list[str]]:
    """Return the covariates, and any warning. A category has the code -1 where it is missing."""
    n_rows, columns, levels, codes, warnings = len(given.columns[0]), {}, {}, [], []
    for name, column in zip(given.names, given.columns, strict=True):
        if not is_mostly_words(column):
            columns[name] = column
            continue
        row_codes, words = code_labels(column, sort=True)
        warnings += spelt_twice(words, f"the covariate {listing([repr(name)])}")
        if gap_remedy and (row_codes < 0).any():
            raise ValueError(
                f"The covariate {listing([repr(name)])} has {(row_codes < 0).sum()} missing "
                f"labels, the first in row {(row_codes < 0).argmax()}. {gap_remedy}"
            )
        if len(words) == 2:  # as a number, its weight gets a standard error
            columns[f"{name} = {words[1]}"] = np.where(row_codes < 0, np.nan, row_codes)
        else:
            levels[name] = words
            codes.append(row_codes)
    numbers = np.empty((0, n_rows))
    if columns:
        table, faults = parse_table(Columns([*columns.values()], [*columns], None), gap_remedy)
        if faults:
            refuse(table, faults, "covariates")
        numbers = table.values
    return Context(numbers, [*columns], np.array(codes, int).reshape(-1, n_rows), levels), warnings


def pack_covariates(given: Beside, context: Context) -> dict[str, np.ndarray | None]:
    """Return what it takes to find the covariates again: their names, or else their cells."""
    if given.is_named:
        return dict.fromkeys(given.names)
    cells = [*context.numbers.copy(), *context.categories.astype(np.int32)]
    return dict(zip([*context.names, *context.levels], cells, strict=True))


def unpack_covariates(packed: dict[str, np.ndarray | None]) -> list[str] | pd.DataFrame:
    """Return a value for ``covariates`` that gives the same again."""
    stored = {name: cells for name, cells in packed.items() if cells is not None}
    if not stored:
        return list(packed)
    return pd.DataFrame(
        {
            name: cells
            if cells.dtype.kind == "f"
            else pd.Categorical.from_codes(cells, range(cells.max() + 1))
            for name, cells in stored.items()
        }
    )
