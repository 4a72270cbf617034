"""A table with its truth, as every fit takes it."""

from typing import NamedTuple

import numpy as np

from lingam_group import GroupLiNGAM
from lingam_group._data.degeneracy import checked_sample
from lingam_group._discovery.search import SearchResult, find_order
from lingam_group._discovery.search_rows import SearchRows, prepare_search_rows


class Known(NamedTuple):
    """A complete table, and what is known of its [a, b] pairs."""

    source: str  # the kind of table; each kind has its own importance in a fit
    name: str  # tables of one name are left out together
    X: np.ndarray
    before: np.ndarray  # a comes first
    tied: np.ndarray  # symmetric: a hidden cause or a loop joins them
    apart: np.ndarray  # symmetric: none does


def in_search_numbering(table: Known) -> tuple[SearchRows, Known]:
    """Return the rows as the search has them, and the truth with its columns numbered likewise."""
    sample = checked_sample(table.X.T, [""] * table.X.shape[1])
    rows = prepare_search_rows(sample, allow_for_dependence=True)
    renumbered = np.ix_(rows.columns, rows.columns)
    truth = (pairs[renumbered] for pairs in (table.before, table.tied, table.apart))
    return rows, Known(table.source, table.name, table.X[:0], *truth)


def searched_as_in_a_fit(rows: SearchRows) -> SearchResult:
    """Return the order that a default fit finds, with its tests."""
    return find_order(rows, GroupLiNGAM()._settings().searcher(0), None)
