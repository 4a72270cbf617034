import numpy as np
import pandas as pd
import pytest
from helpers import chain, flat_noise, from_weights, skewed_noise, warnings_of, weights_of
from scipy.signal import lfilter

from lingam_group import GroupLiNGAM


def fit_with_warnings(X, **design):
    model = GroupLiNGAM(0, pruning="bic")
    return model, " ".join(warnings_of(lambda: model.fit(X, **design)))


@pytest.mark.parametrize("slopes", [[1.2, 0.3], [1, -1], np.linspace(0.2, 1.4, 40)])
def test_slopes_that_differ_are_named_and_make_no_block(slopes):
    site = np.arange(4000) % len(slopes)
    x, y, z = skewed_noise(0, 3, 4000)
    y += np.take(slopes, site) * x
    model, said = fit_with_warnings(
        pd.DataFrame({"x": x, "y": y, "z": y + z, "site": site}), groups="site"
    )
    assert len(model.blocks_) == 3
    assert "slopes differ between groups: 'y' on 'x' (from " in said


def test_groups_that_differ_only_in_noise_have_one_slope():
    site = np.arange(2000) % 4
    for seed in range(20):
        X = (flat_noise(seed, 2000, 4) * (1.5 + flat_noise(seed + 1, 4, 4))[site]).cumsum(axis=1)
        assert "slopes differ" not in fit_with_warnings(X, groups=site)[1]


def test_rows_follow_one_another_within_their_group_wherever_they_lie():
    series = lfilter([1], [1, -0.8], skewed_noise(0, 5, 400, 2), axis=1).cumsum(axis=2)
    by_site = series.reshape(-1, 2), np.repeat(range(5), 400)
    by_date = series.swapaxes(0, 1).reshape(-1, 2), np.tile(range(5), 400)
    first, second = (
        fit_with_warnings(X, groups=site)[0].edges().standard_error[0]
        for X, site in (by_site, by_date)
    )
    assert second == pytest.approx(first, rel=1e-4)
    slopes = (
        GroupLiNGAM(0).bootstrap(by_date[0], 40, groups=by_date[1]).adjacency_matrices_[:, 1, 0]
    )
    assert slopes[slopes > 0].std() == pytest.approx(first, rel=0.4)


def test_a_series_of_groups_is_matched_by_its_index():
    site = pd.Series(np.arange(1000) % 5)
    table = pd.DataFrame(chain() + np.outer(site, [3, -3, 1])).sample(frac=1, random_state=0)
    model, said = fit_with_warnings(table, groups=site)
    assert "matched by index" in said
    assert model.adjacency_matrix_[1, 0] == pytest.approx(0.8, abs=0.1)
    assert not fit_with_warnings(table[:800], groups=site)[1]


def test_labels_that_differ_in_case_or_spacing_are_named():
    said = fit_with_warnings(chain(), groups=np.resize(["New York", "Boston", "new  york"], 1000))[
        1
    ]
    assert "'New York' and 'new  york'" in said


def at_a_site(seed, extra, n_rows=800):
    weights = weights_of(4, {(0, 1): 2.5, (0, 2): 4, (1, 3): 3, (2, 3): 2})
    weights[weights != 0] += extra
    return from_weights(weights, flat_noise(seed, n_rows, 4)), weights


@pytest.mark.parametrize("n_sites", [2, 12])
def test_groups_with_other_slopes_keep_the_graph_and_have_their_own_weights(n_sites):
    tables, weights = zip(
        *map(at_a_site, range(n_sites), np.linspace(0, 0.8, n_sites)), strict=True
    )
    model = GroupLiNGAM(0).fit(list(tables))
    np.testing.assert_array_equal(model.adjacency_matrix_ != 0, weights[0] != 0)
    np.testing.assert_allclose(model.adjacency_matrices_, weights, atol=0.15)
    np.testing.assert_allclose(model.adjacency_matrix_, model.adjacency_matrices_.mean(axis=0))
    effect = model.effect(list(tables), 0, 1, n_sampling=0)
    assert effect.estimate == pytest.approx(model.adjacency_matrix_[1, 0])
    assert effect.error_kind == ("within groups" if n_sites == 2 else "between groups")


def test_slopes_that_cancel_keep_their_edge():
    site = np.arange(2000) % 2
    x, y = skewed_noise(0, 2, 2000)
    model = fit_with_warnings(np.c_[x, y + (2 * site - 1) * x], groups=site)[0]
    np.testing.assert_allclose(model.adjacency_matrices_[:, 1, 0], [-1, 1], atol=0.1)


def test_a_small_group_has_no_weights_of_its_own_and_a_plain_fit_no_groups():
    model = GroupLiNGAM(0).fit([chain(2, 500), chain(2, 5, seed=1)])
    np.testing.assert_allclose(model.adjacency_matrices_[:, 1, 0], [0.8, np.nan], atol=0.1)
    with pytest.raises(AttributeError, match="needs groups"):
        _ = GroupLiNGAM().fit(chain()).adjacency_matrices_
