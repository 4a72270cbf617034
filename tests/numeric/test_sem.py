from unittest.mock import Mock

import numpy as np
import pytest

from lingam_group._numeric import sem
from lingam_group._numeric.sem import Sem, fit_sem


def one_factor(n_items):
    coef = np.zeros((n_items + 1, n_items + 1))
    coef[:n_items, n_items] = np.linspace(0.8, 0.4, n_items)
    noise = np.diag([0.5] * n_items + [1.0])
    arrows = np.array([(item, n_items) for item in range(n_items)])
    variances = np.array([(item, item) for item in range(n_items)])
    return Sem(n_items, coef, noise, arrows, variances)


def test_acceleration_reaches_the_same_maximum_of_a_wrong_model_in_far_fewer_steps(monkeypatch):
    loadings = np.array([[0.8, 0.7, 0.7, 0.2, 0.2, 0.1], [0.1, 0.2, 0.2, 0.7, 0.7, 0.7]])
    two_factors = loadings.T @ loadings
    np.fill_diagonal(two_factors, 1)
    steps = Mock(wraps=sem._scoring_step)
    monkeypatch.setattr(sem, "_scoring_step", steps)

    accelerated, converged = fit_sem(one_factor(6), two_factors)
    n_accelerated = steps.call_count
    steps.reset_mock()
    monkeypatch.setattr(sem, "_ACCELERATED_GAIN", 0)
    plain, _ = fit_sem(one_factor(6), two_factors)

    assert converged
    assert accelerated.parameters == pytest.approx(plain.parameters, abs=1e-4)
    assert 2 * n_accelerated < steps.call_count
