"""What the fits share: weighted logistic regression, and running the package with new weights."""

import copy
import warnings
import zlib
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from known import Known
from scipy.optimize import minimize
from scipy.special import expit

from lingam_group._data.degeneracy import DegenerateDataError
from lingam_group._numeric import weights as _weights

N_FOLDS = 5
STARTS = [0, 1, 2]  # for every weight, in units of its term
TINY = 1e-4  # no label is surer than this
Weights = dict[str, dict[str, Any]]  # the tables of ``lingam_group/_numeric/weights.py``


def shipped_weights() -> Weights:
    return {name: copy.deepcopy(one) for name, one in vars(_weights).items() if name.isupper()}


def fold_of(name: str) -> int:
    return zlib.crc32(name.encode()) % N_FOLDS


def _run(function: Callable[[Known], Any], table: Known, weights: Weights) -> Any:
    shipped = shipped_weights()
    try:
        for name, new in weights.items():
            vars(_weights)[name].update(new)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return function(table)
    except DegenerateDataError:  # as when a cut leaves a column constant
        return None
    finally:
        for name, old in shipped.items():
            vars(_weights)[name].update(old)


def run_on(function: Callable[[Known], Any], tables: Iterable[Known], weights: Weights) -> list:
    """Call ``function`` on each table, while the package has these weights."""
    found = Parallel(batch_size=20)(delayed(_run)(function, table, weights) for table in tables)
    return [one for one in found if one is not None]


def terms_of(pairs: pd.DataFrame) -> pd.DataFrame:
    """Return the terms; the names of the columns that describe a pair begin with a dot."""
    return pairs.loc[:, ~pairs.columns.str.startswith(".")].fillna(0)


def _ranges(pairs: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Return the least probability that other evidence leaves, and what the score can add."""
    least = np.asarray(pairs.get(".least", 0.0))
    return least, np.asarray(pairs.get(".most", 1.0)) - least


def chances(pairs: pd.DataFrame, weights: dict[str, float]) -> np.ndarray:
    own = expit(terms_of(pairs)[list(weights)].to_numpy(float) @ np.array([*weights.values()]))
    least, room = _ranges(pairs)
    return least + room * own


def log_loss(pairs: pd.DataFrame, chance: np.ndarray) -> float:
    losses = _losses(pairs[".outcome"].to_numpy(float), chance)
    return float(np.average(losses, weights=pairs[".importance"]))


def _losses(outcome: np.ndarray, chance: np.ndarray) -> np.ndarray:
    return -outcome * np.log(chance + TINY) - (1 - outcome) * np.log(1 - chance + TINY)


def fit_weights(pairs: pd.DataFrame, ridge: float) -> dict[str, float]:
    """Return the weights of least log loss, with a ridge on each term's effect."""
    terms, outcome = terms_of(pairs), pairs[".outcome"].to_numpy(float)
    importance = (pairs[".importance"] / pairs[".importance"].sum()).to_numpy()
    (least, room), values = _ranges(pairs), terms.to_numpy(float)
    # A term that is mostly zero is scaled by the pairs that have it.
    scales = np.sqrt((importance @ values**2 + 1e-12) / (importance @ (values != 0) + 1e-12))
    values, ridges = values / scales, ridge * (terms.columns != "constant")

    def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
        chance = least + room * (own := expit(values @ weights))
        slopes = (1 - outcome) / (1 - chance + TINY) - outcome / (chance + TINY)
        slopes *= importance * room * own * (1 - own)
        total = importance @ _losses(outcome, chance) + ridges @ weights**2
        return total, slopes @ values + 2 * ridges * weights

    # Bounds on the probability let a fit give up on a table, so the loss has several minima.
    starts = np.outer(STARTS, np.ones(len(scales)))
    fits = (minimize(loss, start, jac=True, method="BFGS", tol=1e-6) for start in starts)
    found = min(fits, key=lambda fit: fit.fun).x / scales
    return {name: round(float(weight), 2) for name, weight in zip(terms, found, strict=True)}


def fit_by_fold(pairs: pd.DataFrame, ridge: float) -> list[dict[str, float]]:
    """Return for each fold the weights fitted without it."""
    folds = pairs[".name"].map(fold_of)
    return [fit_weights(pairs[folds != fold], ridge) for fold in range(N_FOLDS)]


def left_out_chances(pairs: pd.DataFrame, ridge: float) -> np.ndarray:
    """Return each pair's probability from weights that were fitted without its table."""
    found = [chances(pairs, weights) for weights in fit_by_fold(pairs, ridge)]
    return np.choose(pairs[".name"].map(fold_of).to_numpy(), found)


def worth_of_terms(pairs: pd.DataFrame, ridge: float) -> pd.Series:
    """Return how far the log loss on tables left out rises without each term, in percent."""
    whole = log_loss(pairs, left_out_chances(pairs, ridge))
    rest = {name: pairs.drop(columns=name) for name in terms_of(pairs) if name != "constant"}
    losses = {name: log_loss(one, left_out_chances(one, ridge)) for name, one in rest.items()}
    return (100 * (pd.Series(losses) / whole - 1)).round(2)
