import numpy as np
from helpers import flat_noise

from lingam_group._data.degeneracy import checked_sample
from lingam_group._discovery.retests import Retester
from lingam_group._discovery.search_rows import untouched_search_rows
from lingam_group._discovery.tested_order import run_tests_along


def test_a_repair_leaves_nothing_of_a_funnel():
    X = flat_noise(0, 3000, 6) * 1.7
    for child in range(1, 6):
        drive = X[:, child - 1] / X[:, child - 1].std()
        X[:, child] = drive + X[:, child] * (1 + 0.45 * np.tanh(drive))
    rows = untouched_search_rows(checked_sample(X.T, [""] * 6))
    tested = run_tests_along(rows.sample, list(range(6)), 0.01)
    assert tested.shapes.shared_scale > 0.01  # which must not be taken out twice
    assert np.diag(tested.tests.dependence, -1).min() > 0.03
    retests = Retester(rows, tested).retest(np.c_[:5, 1:6], tested.shapes.shared_scale)
    assert retests.repaired.max() < 0.005


def test_misfit_acts_through_the_parents_and_a_hidden_cause_does_not():
    noise_of_a, b, hidden, e = flat_noise(0, 4, 4000) * 1.7
    a = (noise_of_a + hidden) / 2**0.5

    def retested(rest):
        rows = untouched_search_rows(checked_sample(np.array([a, b, a + b + rest]), [""] * 3))
        tested = run_tests_along(rows.sample, [0, 1, 2], 0.01)
        return Retester(rows, tested).retest(np.array([[0, 2]]), 0)

    assert retested(a * b + e).parent_r2_gain > 0.3
    assert retested(2 * hidden + e).parent_r2_gain < 0.02
