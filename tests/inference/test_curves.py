import numpy as np
import pytest
from helpers import diamond, flat_noise
from scipy.interpolate import CubicSpline
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

from lingam_group import GroupLiNGAM, Knowledge
from lingam_group._inference import curves
from lingam_group._inference.additive import Curve
from lingam_group._numeric.splines import choose_knots, spline_terms

FIRST = Knowledge(tiers=[0, 1])


def curves_of(X, **design):
    stored = GroupLiNGAM(0, FIRST, pruning="bic").fit(X, **design)._fit.curves
    return [] if stored is None else [Curve._make(fields) for fields in stored.equations]


def test_the_terms_span_the_natural_splines_even_of_a_very_skewed_variable():
    x = np.random.default_rng(0).lognormal(0, 2, 2000)
    knots = choose_knots(x)
    spline = CubicSpline(knots, np.log(knots), bc_type="natural")
    design = np.vstack([np.ones(2000), spline_terms(x, knots)]).T
    coef = np.linalg.lstsq(design, spline(x), rcond=None)[0]
    np.testing.assert_allclose(design @ coef, spline(x), atol=1e-5)
    beyond = coef[0] + coef[1:] @ spline_terms(knots[[0, -1]] + [-1, 1], knots)
    ends = knots[[0, -1]]
    np.testing.assert_allclose(beyond, spline(ends) + [-1, 1] * spline(ends, 1), rtol=1e-5)


def test_a_variable_of_few_values_has_a_knot_at_each():
    assert choose_knots(np.repeat([0.0, 1, 5], [90, 5, 5])).tolist() == [0, 1, 5]


def test_a_table_that_fits_well_is_not_screened(monkeypatch):
    monkeypatch.delattr(curves, "_screen")
    assert GroupLiNGAM().fit(diamond())._fit.curves is None


@pytest.mark.parametrize("flaw", ["uneven noise", "a mistyped cell", "clusters"])
def test_a_straight_equation_gets_no_curve(flaw):
    clusters = np.arange(400) // 20
    for seed in range(15):
        rng = np.random.default_rng(seed)
        x = rng.lognormal(size=400)
        noise = rng.normal(size=400)
        design = {}
        if flaw == "clusters":
            x = x[clusters]
            noise += 2 * rng.normal(size=20)[clusters]
            design["clusters"] = clusters
        y = x + noise * (x if flaw == "uneven noise" else 1)
        if flaw == "a mistyped cell":
            x[0] = 40
        assert not curves_of(np.c_[x, y], **design)


def test_a_logistic_equation_agrees_with_scikit_learn():
    x = 3 * flat_noise(0, 2000)
    y = np.random.default_rng(1).random(2000) < expit(x - 1)
    (curve,) = curves_of(np.c_[x, y])
    scale = 1000  # which makes the penalty on the slope negligible
    plain = LogisticRegression(solver="newton-cholesky", tol=1e-8).fit(scale * x[:, None], y)
    slope = scale * plain.coef_.item()
    assert np.diff(curve.part(0, np.array([0.0, 1]))).item() == pytest.approx(slope, rel=2e-3)


def test_a_threshold_keeps_finite_log_odds():
    x = flat_noise(0, 500)
    X = np.c_[x, x > 0]
    model = GroupLiNGAM(0, FIRST).fit(X)
    means = [model.what_if(X, {0: setting})[1].mean() for setting in (-0.5, 0.5)]
    assert means == pytest.approx([0, 1], abs=0.01)
