import pickle

import lingam
import numpy as np
import pandas as pd
import pytest
from helpers import flat_noise, skewed_noise, warnings_of
from scipy.signal import lfilter

from lingam_group import GroupLiNGAM, VARGroupLiNGAM

N = 300


def series(seed=0, n_steps=N):
    """a acts on b one step later, with a weight of 0.6."""
    u, v = flat_noise(seed, 2, n_steps)
    a = lfilter([1], [1, -0.5], u)
    return pd.DataFrame({"a": a, "b": v + 0.6 * np.append(0, a[:-1])})


def model():
    return VARGroupLiNGAM(pruning="bic")


PLAIN = model().fit(series()).adjacency_matrices_
MONTHS = pd.date_range("1970", periods=N, freq="MS")
DAYS = pd.date_range("2019-12-01", periods=N)
INDEXES = {
    "days": DAYS,
    "periods": pd.period_range("1950", periods=N, freq="Q"),
    "durations": pd.timedelta_range(0, periods=N, freq="min"),
    "hours across a clock change": pd.date_range(
        "2021-10-25", periods=N, freq="60min", tz="Europe/Berlin"
    ),
    "days across a clock change": DAYS.tz_localize("America/New_York"),
    "every 30 days": pd.date_range("1970", periods=N, freq="30D"),
    "twice a month": pd.date_range("1970", periods=N, freq="SMS"),
    "office hours": pd.date_range("2020-01-06 09:00", periods=N, freq=pd.offsets.BusinessHour()),
    "plain dates": pd.Index(DAYS.date),
    "ISO text": DAYS.strftime("%Y-%m-%d"),
    "text with the day first": DAYS.strftime("%d/%m/%Y"),
}
COLUMNS = {
    "months as integers": MONTHS.strftime("%Y%m").astype(int),
    "days as integers": DAYS.strftime("%Y%m%d").astype(int),
    "a count that looks like months at first": 200001 + np.arange(N),
    "fractions of years": 1950 + np.arange(N) / 12,
    "quarters as text": INDEXES["periods"].astype(str),
}


@pytest.mark.parametrize("kind", INDEXES)
def test_an_index_of_dates_is_the_time(kind):
    table, fitted = series().set_index(INDEXES[kind])[::-1], model()
    assert not warnings_of(fitted.fit, table)
    np.testing.assert_allclose(fitted.adjacency_matrices_, PLAIN)


@pytest.mark.parametrize("kind", INDEXES | COLUMNS)
def test_even_times_are_even_and_a_missing_step_is_one_gap(kind):
    table = series().assign(t=(INDEXES | COLUMNS)[kind]).sample(frac=1, random_state=0)
    assert len(model().fit(table, time="t").residuals_) == N - 1
    if kind != "office hours":  # whose steps only its whole calendar shows
        assert len(model().fit(table.drop(100), time="t").residuals_) == N - 3


def test_text_whose_day_and_month_could_be_swapped_is_refused():
    with pytest.raises(ValueError, match=r"day and the month could be swapped.*to_datetime"):
        model().fit(series().assign(t=MONTHS.strftime("%d/%m/%Y")), time="t")


def test_a_panel_may_lie_in_its_index():
    units = {firm: series(firm).set_index(DAYS) for firm in range(3)}
    expected = model().fit([series(firm) for firm in range(3)]).adjacency_matrices_
    panel = pd.concat(units, names=["firm", "date"]).swaplevel().sort_index(ascending=False)
    for design in {}, {"time": "date"}, {"groups": "firm"}, {"groups": "firm", "time": "date"}:
        fitted = model().fit(panel, **design)
        np.testing.assert_allclose(fitted.adjacency_matrices_, expected)
        assert fitted.estimate_total_effect(panel[::-1], "a", "b", 1) == pytest.approx(0.6, abs=0.1)
    newest_first = [table[::-1] for table in units.values()]
    np.testing.assert_allclose(model().fit(newest_first).adjacency_matrices_, expected)
    assert GroupLiNGAM().fit(panel, groups="firm").adjacency_matrices_.shape == (3, 2, 2)


def test_an_index_that_could_mean_several_things_is_refused():
    panel = pd.concat({firm: series(firm) for firm in range(3)}, names=["firm", "year"])
    with pytest.raises(ValueError, match=r"levels 'firm', 'year'.*groups=.*time="):
        model().fit(panel)
    assert len(model().fit(panel[::-1], groups="firm").residuals_) == 3 * (N - 1)
    with pytest.raises(ValueError, match=r"'year', does not rise.*time='year'"):
        model().fit(series().rename_axis("year")[::-1])


def test_every_later_method_finds_the_same_steps_or_asks():
    table = series().sample(frac=1, random_state=0)
    fitted = pickle.loads(pickle.dumps(model().fit(table, time=pd.Series(range(N)))))
    plain = model().fit(series())
    for ask in (
        lambda own, X, **design: own.estimate_total_effect(X, "a", "b", 1, **design),
        lambda own, X, **design: (
            own.effect(X, "a", "b", from_lag=1, n_sampling=2, **design).estimate
        ),
        lambda own, X, **design: own.get_error_independence_p_values(X, **design)[0, 1],
    ):
        assert ask(fitted, table) == pytest.approx(ask(plain, series()))
        with pytest.raises(ValueError, match="Pass time= here too"):
            ask(fitted, series())
        assert ask(fitted, series(), time=range(N)) == pytest.approx(ask(plain, series()))


def test_a_table_that_is_no_series_refuses_time_and_lags():
    fitted = GroupLiNGAM().fit(series())
    for call in (
        lambda: GroupLiNGAM().fit(series(), time=DAYS),
        lambda: fitted.effect(series(), "a", "b", from_lag=1),
        lambda: fitted.to_networkx(lags=True),
    ):
        with pytest.raises(ValueError, match="VARGroupLiNGAM"):
            call()
    with pytest.raises(ValueError, match="takes no interventions"):
        model().fit([series(), series(1)], interventions={0: "a"})


@pytest.mark.parametrize(
    ("fill", "name"), [("interpolate", "interpolated"), ("ffill", "filled forward")]
)
def test_a_column_that_was_filled_in_is_named(fill, name):
    table = series(n_steps=1000)
    table["a"] = getattr(table.a.mask(flat_noise(1, 1000) > 0.7), fill)()
    assert any(f"'a' ({name}" in text for text in warnings_of(model().fit, table.dropna()))


def test_rounded_and_rainy_columns_are_not():
    slow = np.log((100 + lfilter([1], [1, -0.97], skewed_noise(0, 3000))).round())
    rain = np.maximum(lfilter([1], [1, -0.6], flat_noise(1, 3000)), 0)
    assert not any("filled in" in text for text in warnings_of(model().fit, np.c_[slow, rain]))


def test_the_result_and_the_lags_pass_for_lingams():
    fitted = VARGroupLiNGAM(3, pruning="bic").fit(series())
    assert fitted._lags == 1
    assert isinstance(fitted.bootstrap(series(), 2), lingam.VARBootstrapResult)
