import numpy as np
from helpers import sample_of
from statsmodels.regression.linear_model import OLS

from lingam_group._discovery.innovations import regress_along
from lingam_group.datasets import make_chain_graph


def test_edges_have_the_t_statistics_of_least_squares():
    sample = sample_of(make_chain_graph(7, 800, n_blocks=4, random_state=3).X)
    order = [4, 0, 6, 2, 5, 1, 3]
    squares = regress_along(sample, order).t_squared
    for position, target in enumerate(order[1:], 1):
        design = np.c_[sample.values[order[:position]].T, np.ones(sample.n_rows)]
        plain = OLS(sample.values[target], design).fit().tvalues[:-1] ** 2
        np.testing.assert_allclose(squares[target, order[:position]], plain, rtol=1e-6)
        assert not squares[target, order[position:]].any()
