import numpy as np

from lingam_group._numeric.identifiability import unidentified_coefficients


def open_by_differences(is_edge, is_correlated, rng):
    """Return the same from the Jacobian of the implied covariances by all the parameters."""
    identity = np.eye(len(is_edge))
    is_free = np.triu(is_correlated | (identity > 0))
    n_edges = is_edge.sum()

    def implied(parameters):
        coef = np.zeros(is_edge.shape, complex)
        coef[is_edge] = parameters[:n_edges]
        noise = np.zeros_like(coef)
        noise[is_free] = parameters[n_edges:]
        mixing = np.linalg.inv(identity - coef)
        return (mixing @ (identity + noise + noise.T) @ mixing.T).ravel()

    point = rng.uniform(0.1, 0.4, n_edges + is_free.sum())
    steps = 1e-20j * np.eye(len(point))
    jacobian = np.array([implied(point + step).imag / 1e-20 for step in steps])
    vectors, values, _ = np.linalg.svd(jacobian)
    null_space = vectors[:, (values > 1e-10).sum() :]
    return np.linalg.norm(null_space[:n_edges], axis=1) > 1e-6


def test_it_agrees_with_the_full_jacobian():
    rng = np.random.default_rng(0)
    n_open = 0
    for _ in range(200):
        is_edge = (rng.random((5, 5)) < 0.25) & ~np.eye(5, dtype=bool)
        is_correlated = np.triu(rng.random((5, 5)) < 0.2, 1)
        is_correlated |= is_correlated.T
        found = unidentified_coefficients(is_edge, is_correlated)
        assert found[is_edge].tolist() == open_by_differences(is_edge, is_correlated, rng).tolist()
        n_open += found.any()
    assert 50 < n_open < 150
