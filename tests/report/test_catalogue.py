"""The warnings of a fit: each fires when it is due, and clean data seldom get one."""

import numpy as np
import pandas as pd
import pytest
from helpers import chain, flat_noise, warnings_of
from lingam.utils import make_prior_knowledge

from lingam_group import GroupLiNGAM
from lingam_group.datasets import make_chain_graph


def dag_with(seed, noise="power"):
    return make_chain_graph(5, 1000, n_blocks=5, noise=noise, random_state=seed).X


def with_an_ordinal_column(seed):
    X = dag_with(seed)
    X[:, 2] = np.digitize(X[:, 2], [-1, 0, 1])
    return X


def with_outliers(seed):
    X = dag_with(seed)
    X[[17, 400], [0, 3]] = 40 * X.std(axis=0)[[0, 3]]
    return X


# A phrase of each warning, and a function that makes a table to deserve it from a seed.
FAULTS = {
    "look Gaussian": lambda seed: dag_with(seed, "gaussian"),
    "few distinct values: 'x2'": with_an_ordinal_column,
    "300 of the 1300 rows are repeated": lambda seed: dag_with(seed)[np.arange(1300) % 1000],
    "Wild rows, counted from 0: 17, 400.": with_outliers,
    "block_path(X)": lambda seed: (
        make_chain_graph(4, 1000, n_blocks=1, tie="feedback", random_state=seed).X
    ),
}


@pytest.mark.parametrize("phrase", FAULTS)
def test_each_warning_fires_when_due_and_is_in_the_summary(estimator, phrase):
    n_fired = 0
    for seed in range(20):
        model = estimator(pruning="none")
        messages = warnings_of(model.fit, FAULTS[phrase](seed))
        assert all(message in model.summary() for message in messages)
        text = " ".join(messages)
        n_fired += phrase in text or ("distinct" in phrase and "Most directions" in text)
    assert n_fired >= 17


@pytest.mark.slow
@pytest.mark.parametrize("noise", ["power", "uniform", "lognormal", "student", "mixed"])
def test_clean_data_seldom_get_a_warning(noise):
    options = {"n_blocks": 6, "max_parents": 3, "tie": "mixed", "noise": noise}
    cases = (make_chain_graph(8, 1000, random_state=seed, **options) for seed in range(150))
    fit = GroupLiNGAM(pruning="none").fit
    assert np.mean([bool(warnings_of(fit, case.X)) for case in cases]) < 0.05


def test_gaussian_noise_is_harmless_if_alone_unrelated_or_ordered():
    rng = np.random.default_rng(0)
    a, b = rng.standard_normal((2, 1000))
    assert not warnings_of(GroupLiNGAM().fit, np.c_[a, b])
    assert not warnings_of(GroupLiNGAM().fit, np.c_[a, a + 2 * flat_noise(0, 1000)])
    assert warnings_of(GroupLiNGAM().fit, np.c_[a, a + b])
    known = GroupLiNGAM(prior_knowledge=make_prior_knowledge(2, paths=[(0, 1)]))
    assert not warnings_of(known.fit, np.c_[a, a + b])


def test_outliers_are_named_by_index_too():
    X = pd.DataFrame(chain(), index=[f"id{row}" for row in range(1000)])
    X.iloc[5, 1] = 500
    model = GroupLiNGAM()
    assert "5 (index 'id5')" in warnings_of(model.fit, X)[0]
    assert model.downweighted_rows_.tolist() == [5]
