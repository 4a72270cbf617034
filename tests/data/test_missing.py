import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import DIAMOND, diamond, edge_set, warnings_of, with_gaps

from lingam_group import GroupLiNGAM
from lingam_group._data.imputation import Gaps, fit_covariance

GAPPY = with_gaps(diamond(), 0.15)


def test_the_default_refuses_and_names_the_parameter(estimator):
    with pytest.raises(ValueError, match=r"missing in 'b'.*missing='impute'"):
        estimator().fit(GAPPY)
    with pytest.raises(ValueError, match="missing='mean' is not valid"):
        estimator(missing="mean").fit(GAPPY)


@pytest.mark.parametrize("missing", ["drop", "impute"])
def test_every_method_takes_gaps(estimator, missing):
    before = GAPPY.copy()
    model = estimator(0, missing=missing, pruning="bic").fit(GAPPY)
    assert edge_set(model) == DIAMOND
    assert f"{GAPPY.c.isna().sum()} in 'c'" in model.summary()
    assert model.estimate_total_effect(GAPPY, "b", "d") == pytest.approx(-0.42, abs=0.08)
    assert model.get_error_independence_p_values(GAPPY[:500])[np.triu_indices(4, 1)].min() > 0.001
    assert model.block_path(GAPPY).blocks.iloc[-1] == [[0], [1], [2], [3]]
    assert model.bootstrap(GAPPY, 4).get_probabilities()[2, 1] == 1
    pd.testing.assert_frame_equal(GAPPY, before)


def test_dropping_equals_a_fit_on_complete_rows_but_counts_rows_as_given():
    table = GAPPY.copy()
    wild = table.dropna().index[50]
    table.loc[wild, "b"] = 300
    model = GroupLiNGAM(0, missing="drop").fit(table)
    pd.testing.assert_frame_equal(model.edges(), GroupLiNGAM().fit(table.dropna()).edges())
    assert model.downweighted_rows_.tolist() == [wild]
    assert f"counted from 0: {wild}." in model.summary()
    assert table.iloc[model.bootstrap(table, 1).resampled_indices_[0]].notna().all(axis=None)


@pytest.mark.parametrize("missing", ["drop", "impute"])
def test_a_complete_table_is_fitted_as_ever(missing):
    assert (
        GroupLiNGAM(missing=missing).fit(diamond()).summary()
        == GroupLiNGAM().fit(diamond()).summary()
    )


def test_every_way_to_write_a_gap_gives_the_same_fit():
    expected = GroupLiNGAM(missing="impute").fit(GAPPY).adjacency_matrix_
    for table in [
        GAPPY.astype("Float64"),
        GAPPY.astype(object).where(GAPPY.notna(), "n/a"),
        np.ma.masked_invalid(GAPPY.to_numpy()),
        pl.DataFrame(GAPPY.to_dict("list")).fill_nan(None),
    ]:
        np.testing.assert_allclose(
            GroupLiNGAM(missing="impute").fit(table).adjacency_matrix_, expected
        )


@pytest.mark.slow
def test_intervals_cover_when_cells_go_missing_by_an_observed_column():
    covered = []
    for seed in range(120):
        table = diamond(seed, 600)
        is_gap = np.random.default_rng(seed).random((600, 2)) < np.where(table[["a"]] > 0, 0.5, 0.1)
        table[["b", "c"]] = table[["b", "c"]].mask(is_gap)
        edges = GroupLiNGAM(missing="impute", pruning="bic").fit(table).edges()
        own = edges[(edges["from"] == "b") & (edges["to"] == "c")]
        covered += list((own.weight + 0.6).abs() < 1.96 * own.standard_error)
    assert len(covered) > 110
    assert 0.89 < np.mean(covered) < 0.995


def test_errors_widen_and_confidence_falls_with_what_is_missing():
    whole = diamond(n_rows=200)[["a", "b"]]
    full, part = (
        GroupLiNGAM(missing="impute").fit(X).edges(detail=True)
        for X in (whole, with_gaps(whole, 0.6))
    )
    assert part.standard_error[0] > 1.3 * full.standard_error[0]
    assert part.confidence[0] < full.confidence[0]


def test_em_equals_the_closed_form_when_one_column_has_gaps():
    values = diamond()[["a", "b"]].to_numpy().T.copy()
    is_gap = np.outer([False, True], values[0] > 0.3)
    seen = np.cov(values[:, ~is_gap[1]], bias=True)
    slope, variance = seen[0, 1] / seen[0, 0], values[0].var()
    values[is_gap] = 0
    gaps = Gaps(is_gap, np.zeros(values.shape[1], int))
    found = fit_covariance(values, gaps, lambda v: v - v.mean(axis=1, keepdims=True), 1)
    expected = [slope * variance, seen[1, 1] + slope**2 * (variance - seen[0, 0])]
    np.testing.assert_allclose(found[1], expected, atol=2e-3)


ROWS = np.arange(1500)


@pytest.mark.parametrize(
    ("missing", "table", "message"),
    [
        ("impute", GAPPY.assign(e=np.nan), "'e' of X is empty"),
        ("drop", GAPPY.assign(e=None), "'e' of X is empty"),
        ("impute", GAPPY.assign(e=pd.Series([1, 2, 4.0])), r"Too few cells .* 'e' \(3\)"),
        ("drop", GAPPY.assign(e=pd.Series([1, 2, 4.0])), "leaves only .* 1497 in 'e'"),
        ("impute", GAPPY.drop(7).reindex(ROWS), "rows of X, counted from 0: 7"),
        ("impute", GAPPY.assign(e=np.where(ROWS % 2, 1, np.nan)), "constant columns: 'e'"),
        ("impute", GAPPY.assign(b=GAPPY.b[:700], c=GAPPY.c[700:]), r"same row.*\('b', 'c'\)"),
        ("impute", GAPPY.fillna({"c": np.inf}), "infinite in 'c'"),
    ],
)
def test_too_little_is_named(missing, table, message):
    with pytest.raises(ValueError, match=message):
        GroupLiNGAM(missing=missing).fit(table)


def test_imputed_cells_of_a_yes_or_no_column_keep_it_an_effect():
    table = diamond(n_rows=3000)
    table["d"] = np.where(table.d > 0, "yes", "no")
    model = GroupLiNGAM(missing="impute", pruning="bic")
    assert not any("filled" in text for text in warnings_of(model.fit, with_gaps(table, 0.1)))
    assert model.causal_order_ == [0, 1, 2, 3]
