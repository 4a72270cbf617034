"""The pairs from which the three scores of a tie are fitted, and how much each counts."""

import networks
import numpy as np
import pandas as pd
from known import Known, in_search_numbering, searched_as_in_a_fit

from lingam_group._discovery.tie_tests import weigh_failed_tests
from lingam_group._discovery.ties import tie_probabilities
from lingam_group._numeric.graphs import component_labels

# How much each kind counts beyond its number of tables. A table that fits must keep its ties, a
# table of two columns has few, and nearly every real table has errors of measurement.
IMPORTANCE = {
    "exact": 15,
    "one block": 26,
    "skewed throughout": 50,
    "wild tails": 25,
    "dense hidden causes": 10,
    "two exact columns": 60,
    "two columns": 10,
    "errors of measurement": 45,
    "uneven noise": 6,
    "curves": 12,
    "one bad column": 8,
    "one bad outcome": 10,
    "noisy sensors": 6,
    "shared scale": 14,
    "floors and ceilings": 3,
    "several flaws": 3,
    "pooled sites": 6,
    "sluggish sensors": 6,
    "ratings": 3,
}
# How much more a true tie counts amid the flaws that most resemble one, which else would hide it.
TRUE_TIES = {
    "uneven noise": 14,
    "serial rows": 20,
    "floors and ceilings": 3,
}
CROWDING = 0.2  # a false tie counts for its table's number of ties, to minus this power
REAL = ["real", "cause hidden"]
# Of the importance of all failed tests. Real ties are for the cues to find, so only the ordered
# pairs of real tables count here.
REAL_SHARE = 0.3
# For the cues, each table's tied pairs count as one, and so do its other pairs, times these.
LIKENESS_IMPORTANCE = {
    ("real", True): 1,
    ("real", False): 1,
    ("cause hidden", True): 1,
    ("cause hidden", False): 0.3,
    **{(kind, False): 0.44 for kind in networks.KINDS},
}
FACTOR_IMPORTANCE = {
    ("real", True): 0.6,
    ("real", False): 1,
    ("cause hidden", True): 0.6,
    ("cause hidden", False): 0.3,
    # A noisy hub with its children is a factor in all but name. Counting it against one blunts
    # the terms that keep a trait's cause out of its scale.
    **{(kind, False): 0 for kind in networks.KINDS},
    ("items", True): 8,
    ("items", False): 15,
    ("questionnaire", True): 6,
    ("scales", True): 8,
    ("scales", False): 15,
    ("no factor", False): 60,  # few of a table's pairs are candidates, and one makes a false block
    ("exact", False): 12,
    ("nearly Gaussian", False): 12,
}
USUAL_ROUNDS = 40  # of simulations, for which these numbers balance them against the real tables
FALSE_LIKENESS = 0.125  # in a simulation that passes for a real table
FALSE_FACTOR = 5  # in any other simulation, whose true ties are the test's to find


def failed_pairs(table: Known) -> pd.DataFrame:
    """Return the pairs that fail the test."""
    rows, table = in_search_numbering(table)
    rows, tested, _ = searched_as_in_a_fit(rows)
    failed = weigh_failed_tests(rows, tested)
    a, b = failed.pairs.T
    joined = tested.edges.copy()
    # A true tie matters only if the stronger ones have not made its block already.
    matters = table.apart[a, b]
    for index in np.argsort(-tested.tests.dependence[b, a]):
        earlier, later = failed.pairs[index]
        if table.tied[earlier, later]:
            labels = component_labels(joined)
            matters[index] = labels[earlier] != labels[later]
            joined[earlier, later] = True
            joined[later, earlier] = True
    about = {".source": table.source, ".name": table.name, ".outcome": table.tied[a, b]}
    return pd.DataFrame({**about, "constant": 1.0, **failed.terms})[matters]


def weighted_failures(frames: list[pd.DataFrame]) -> pd.DataFrame:
    """Join the tables' failed pairs, and give each its importance."""
    pairs = pd.concat([frame for frame in frames if len(frame)], ignore_index=True)
    source = pairs[".source"]
    counts = pairs.groupby([".source", ".name"]).constant.transform("size")
    importance = source.map(IMPORTANCE).fillna(1)
    importance *= np.where(pairs[".outcome"], source.map(TRUE_TIES).fillna(1), counts**-CROWDING)
    is_real = source.isin(REAL)
    importance[is_real] = ~pairs[".outcome"] / counts
    importance[is_real] *= REAL_SHARE * importance[~is_real].sum() / importance[is_real].sum()
    return pairs.assign(**{".importance": importance})


def cued_pairs(table: Known) -> list[pd.DataFrame]:
    """Return the known pairs with their likeness, and those of one factor with its terms."""
    rows, table = in_search_numbering(table)
    rows, tested, _ = searched_as_in_a_fit(rows)
    failed, cues, *_ = tie_probabilities(rows, tested)
    is_known = np.triu(table.tied | table.apart)
    unexplained = failed.misfit.unexplained_misfit
    counts = np.where(table.tied, table.tied.sum(), table.apart.sum()).clip(1)

    def frame(terms: dict[str, np.ndarray], chosen: np.ndarray, share: float) -> pd.DataFrame:
        about = {".outcome": table.tied, ".share": share / counts}
        pairs = pd.DataFrame({name: term[chosen] for name, term in (about | terms).items()})
        return pairs.assign(**{".source": table.source, ".name": table.name})

    alike = pd.DataFrame()
    same_factor = pd.DataFrame()
    if cues.likeness_terms:
        alike = frame(cues.likeness_terms, is_known, unexplained)
    if cues.factor_terms:
        terms = cues.factor_terms | {".lower": failed.probability}
        same_factor = frame(terms, is_known & cues.factors.same_factor, 1)
    return [alike, same_factor]


def _weighted(
    frames: list[pd.DataFrame], importances: dict, default_if_untied: float
) -> pd.DataFrame:
    """Join the tables' pairs, and weight each by its (source, outcome).

    A kind that ``importances`` lacks gets the default if it is not tied, and is dropped if it is.
    """
    pairs = pd.concat([frame for frame in frames if len(frame)], ignore_index=True)
    kinds = zip(pairs[".source"], pairs[".outcome"], strict=True)
    kind_importance = [
        importances.get((source, is_tied), 0 if is_tied else default_if_untied)
        for source, is_tied in kinds
    ]
    importance = pairs[".share"] * kind_importance
    pairs.insert(0, "constant", 1.0)
    return pairs.assign(**{".importance": importance})[importance > 0]


def weighted_likeness(frames: list[list[pd.DataFrame]], n_rounds: int) -> pd.DataFrame:
    pairs = _weighted([alike for alike, _ in frames], LIKENESS_IMPORTANCE, FALSE_LIKENESS)
    return _at_usual_rounds(pairs, n_rounds)


def weighted_factors(frames: list[list[pd.DataFrame]], n_rounds: int) -> pd.DataFrame:
    pairs = _weighted([same_factor for _, same_factor in frames], FACTOR_IMPORTANCE, FALSE_FACTOR)
    return _at_usual_rounds(pairs, n_rounds)


def _at_usual_rounds(pairs: pd.DataFrame, n_rounds: int) -> pd.DataFrame:
    """Rescale the simulations, so that their number does not change their share of the loss."""
    pairs.loc[~pairs[".source"].isin(REAL), ".importance"] *= USUAL_ROUNDS / n_rounds
    return pairs
