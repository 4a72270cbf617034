"""What the two calibrations share: weighted logistic regression, and writing its weights."""

from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.linear_model import LogisticRegression

PACKAGE = Path(__file__).parents[1] / "lingam_group"


def fit_weights(
    terms: pd.DataFrame, outcome: pd.Series, importance: pd.Series, constant: bool = True
) -> dict[str, float]:
    """Return each term's weight, rounded as it is printed."""
    model = LogisticRegression(C=100, solver="newton-cholesky", fit_intercept=constant)
    model.fit(terms.to_numpy(), outcome, sample_weight=importance / importance.mean())
    weights = {"constant": model.intercept_[0]} if constant else {}
    weights |= dict(zip(terms, model.coef_[0], strict=True))
    return {name: round(float(weight), 2) for name, weight in weights.items()}


def log_odds(terms: pd.DataFrame, weights: dict[str, float]) -> pd.Series:
    return terms.assign(constant=1.0)[list(weights)] @ pd.Series(weights)


def log_loss(odds: pd.Series, outcome: pd.Series, importance: pd.Series) -> float:
    return float(np.average(np.logaddexp(0, np.where(outcome, -odds, odds)), weights=importance))


def write_weights(module: str, script: str, tables: dict[str, dict[str, float]]) -> None:
    """Write the tables as a module of the package."""
    lines = [f'"""Written by ``calibration/{script}``; fit again rather than edit."""']
    for name, weights in tables.items():
        lines += ["", f"{name} = {{", *(f'    "{k}": {v},' for k, v in weights.items()), "}"]
    (PACKAGE / module).write_text("\n".join(lines) + "\n")
