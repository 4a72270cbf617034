"""What the fits share: weighted logistic regression, and running the package with new weights.

The data of a fit are a DataFrame with a row for each pair of variables. Its columns are the terms
of the score, and these, which describe the pair:

- ``.outcome``: the truth;
- ``.importance``: the pair's weight in the loss;
- ``.source`` and ``.name``: the kind and the name of its table;
- ``.lower`` and ``.upper``, if present: the bounds that other evidence puts on the probability.
"""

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
STARTS = [0, 1, 2]  # the values from which every weight starts, in units of its term
LABEL_NOISE = 1e-4  # no label is surer than this
Weights = dict[str, dict[str, Any]]  # the tables of ``lingam_group/_numeric/weights.py``


def shipped_weights() -> Weights:
    return {name: copy.deepcopy(table) for name, table in vars(_weights).items() if name.isupper()}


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
    results = Parallel(batch_size=20)(delayed(_run)(function, table, weights) for table in tables)
    return [result for result in results if result is not None]


def terms_of(pairs: pd.DataFrame) -> pd.DataFrame:
    """Return the terms; the names of the columns that describe a pair begin with a dot."""
    return pairs.loc[:, ~pairs.columns.str.startswith(".")].fillna(0)


def _ranges(pairs: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Return each probability's lower bound, and the width of the range above it."""
    lower = np.asarray(pairs.get(".lower", 0.0))
    return lower, np.asarray(pairs.get(".upper", 1.0)) - lower


def predict(pairs: pd.DataFrame, weights: dict[str, float]) -> np.ndarray:
    """Return ``lower + (upper - lower) expit(terms @ weights)`` for each pair."""
    values = terms_of(pairs)[list(weights)].to_numpy(float)
    unbounded = expit(values @ np.array([*weights.values()]))
    lower, width = _ranges(pairs)
    return lower + width * unbounded


def log_loss(pairs: pd.DataFrame, probability: np.ndarray) -> float:
    losses = _losses(pairs[".outcome"].to_numpy(float), probability)
    return float(np.average(losses, weights=pairs[".importance"]))


def _losses(outcome: np.ndarray, probability: np.ndarray) -> np.ndarray:
    if_true = np.log(probability + LABEL_NOISE)
    if_false = np.log(1 - probability + LABEL_NOISE)
    return -outcome * if_true - (1 - outcome) * if_false


def fit_weights(pairs: pd.DataFrame, ridge: float) -> dict[str, float]:
    """Return the weights that minimise the log loss, with a ridge on each term's effect."""
    terms = terms_of(pairs)
    outcome = pairs[".outcome"].to_numpy(float)
    importance = (pairs[".importance"] / pairs[".importance"].sum()).to_numpy()
    lower, width = _ranges(pairs)
    values = terms.to_numpy(float)
    # A term that is mostly zero is scaled by the pairs that have it.
    rms = np.sqrt((importance @ values**2 + 1e-12) / (importance @ (values != 0) + 1e-12))
    values = values / rms
    ridges = ridge * (terms.columns != "constant")

    def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
        unbounded = expit(values @ weights)
        probability = lower + width * unbounded
        gradient = (1 - outcome) / (1 - probability + LABEL_NOISE)
        gradient -= outcome / (probability + LABEL_NOISE)
        gradient *= importance * width * unbounded * (1 - unbounded)
        total = importance @ _losses(outcome, probability) + ridges @ weights**2
        return total, gradient @ values + 2 * ridges * weights

    # Bounds on the probability let a fit give up on a table, so the loss has several minima.
    starts = np.outer(STARTS, np.ones(len(rms)))
    fits = (minimize(loss, start, jac=True, method="BFGS", tol=1e-6) for start in starts)
    best = min(fits, key=lambda fit: fit.fun).x / rms
    return {name: round(float(weight), 2) for name, weight in zip(terms, best, strict=True)}


def fit_by_fold(pairs: pd.DataFrame, ridge: float) -> list[dict[str, float]]:
    """Return for each fold the weights fitted without it."""
    folds = pairs[".name"].map(fold_of)
    return [fit_weights(pairs[folds != fold], ridge) for fold in range(N_FOLDS)]


def cross_val_predict(pairs: pd.DataFrame, ridge: float) -> np.ndarray:
    """Return each pair's probability from weights that were fitted without its table."""
    predictions = [predict(pairs, weights) for weights in fit_by_fold(pairs, ridge)]
    return np.choose(pairs[".name"].map(fold_of).to_numpy(), predictions)


def worth_of_terms(pairs: pd.DataFrame, ridge: float) -> pd.Series:
    """Return how far the log loss on tables left out rises without each term, in percent."""
    full_loss = log_loss(pairs, cross_val_predict(pairs, ridge))
    reduced = {name: pairs.drop(columns=name) for name in terms_of(pairs) if name != "constant"}
    losses = {
        name: log_loss(rest, cross_val_predict(rest, ridge)) for name, rest in reduced.items()
    }
    return (100 * (pd.Series(losses) / full_loss - 1)).round(2)
