import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from lingam_group._numeric.splines import spline_terms


@pytest.mark.parametrize("knots", [[0, 5], [1, 2, 9], [-3, -2.9, 0, 1, 4, 4.5, 20]])
def test_the_terms_span_scipys_natural_spline_and_its_tangents(knots):
    knots = np.array(knots)
    spline = CubicSpline(knots, np.cos(knots), bc_type="natural")
    values = np.linspace(-10, 30, 400)
    nearest = values.clip(knots[0], knots[-1])
    expected = spline(nearest) + spline(nearest, 1) * (values - nearest)

    design = np.vstack([np.ones(400), spline_terms(values, knots)]).T
    assert design.shape[1] == len(knots)
    coef = np.linalg.lstsq(design, expected, rcond=None)[0]
    np.testing.assert_allclose(design @ coef, expected, atol=1e-8)
