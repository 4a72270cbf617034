import numpy as np
import pandas as pd
import pytest
from helpers import as_sets, flat_noise, skewed_noise
from scipy.signal import lfilter

from lingam_group import GroupLiNGAM, VARGroupLiNGAM
from lingam_group._data.centring import complete
from lingam_group._data.design import Design
from lingam_group._data.schema import read_data
from lingam_group._discovery.group_scales import equalise_scales


def sites(seed, n_sites, n_rows, noise=skewed_noise, hidden=0.0):
    """x -> y, with noise whose size differs between the sites by a factor of about 1.6."""
    site = np.arange(n_sites * n_rows) % n_sites
    scales = np.exp(0.5 * np.random.default_rng([seed, 1]).normal(size=n_sites))
    x, y, shared = noise(seed, 3, len(site)) * scales[site]
    x = x + hidden * shared
    return pd.DataFrame({"x": x, "y": 0.7 * x + y + hidden * shared, "site": site})


def count_exact(truth, make, **design):
    fits = [GroupLiNGAM(pruning="bic").fit(make(seed), **design) for seed in range(10)]
    return sum(as_sets(fit.blocks_) == as_sets(truth) for fit in fits)


@pytest.mark.parametrize("noise", [skewed_noise, flat_noise])
@pytest.mark.parametrize(("n_sites", "n_rows"), [(6, 400), (150, 20)])
@pytest.mark.parametrize("role", ["groups", "clusters"])
def test_noisier_groups_make_no_block(n_sites, n_rows, noise, role):
    exact = count_exact([[0], [1]], lambda s: sites(s, n_sites, n_rows, noise), **{role: "site"})
    assert exact >= 9


def test_nor_do_noisier_categories_of_a_covariate():
    def make(seed):
        return sites(seed, 6, 400, flat_noise).astype({"site": "category"})

    assert count_exact([[0], [1]], make, covariates="site") >= 9


@pytest.mark.parametrize("n_values", [2, 10**6])
def test_nor_does_noise_that_grows_with_a_number(n_values):
    def make(seed):
        size = np.random.default_rng([seed, 1]).integers(n_values, size=2400) / (n_values - 1)
        x, y = flat_noise(seed, 2, 2400) * (1 + 2 * size) + size
        return pd.DataFrame({"x": x, "y": 0.7 * x + y, "size": size})

    assert count_exact([[0], [1]], make, covariates="size") >= 9


def test_a_yes_or_no_cause_does_not_hide_the_scale():
    def make(seed):
        table = sites(seed, 10, 200, flat_noise)
        treated = np.random.default_rng([seed, 2]).integers(2, size=len(table))
        return table.assign(x=table.x + treated, y=table.y + 0.7 * treated, treated=treated)

    assert count_exact([[2], [0], [1]], make, groups="site") >= 9


def test_a_hidden_cause_is_not_divided_away():
    assert count_exact([[0, 1]], lambda s: sites(s, 300, 10, hidden=0.7), groups="site") >= 8


def test_a_panel_of_unequal_units_keeps_its_order():
    n_exact = 0
    for seed in range(10):
        table = sites(seed, 300, 12)
        values = table[["x", "y"]].to_numpy(copy=True).reshape(12, 300, 2)
        for step in range(1, 12):
            values[step] += 0.5 * values[step - 1]
        table[["x", "y"]] = values.reshape(-1, 2)
        model = VARGroupLiNGAM(pruning="bic")
        model.fit(table.assign(step=table.index // 300), groups="site", time="step")
        n_exact += model.blocks_ == [[0], [1]]
    assert n_exact >= 9


@pytest.mark.parametrize("own_scales", [0, 0.5])
def test_groups_that_share_no_scale_are_left_as_they_are(own_scales):
    groups = np.arange(4000) % 400
    n_changed = 0
    for seed in range(10):
        scales = np.exp(own_scales * np.random.default_rng([seed, 1]).normal(size=(400, 3)))
        X = (skewed_noise(seed, 4000, 3) * scales[groups]).cumsum(axis=1)
        table, _ = read_data(X, Design(groups=groups), "raise")
        completed = complete(table)
        n_changed += equalise_scales(completed.searched, table, completed) is not completed.searched
    assert n_changed <= 1


@pytest.mark.parametrize("role", ["groups", "covariates"])
def test_noisier_groups_make_no_false_edges(role):
    site = np.arange(1800) % 6
    n_edges = 0
    for seed in range(10):
        table = pd.DataFrame(skewed_noise(seed, 1800, 8) * 2.0 ** site[:, None]).add_prefix("v")
        table["site"] = pd.Categorical(site)
        n_edges += len(GroupLiNGAM().fit(table, **{role: "site"}).edges())
    assert n_edges <= 5


def test_volatile_periods_make_no_false_lagged_edges():
    n_edges = 0
    for seed in range(5):
        volatility = lfilter([1], [1, -0.97], flat_noise([seed, 1], 2000))
        X = skewed_noise(seed, 2000, 8) * np.exp(0.6 * volatility / volatility.std())[:, None]
        n_edges += np.count_nonzero(VARGroupLiNGAM().fit(X).adjacency_matrices_[1:])
    assert n_edges <= 5
