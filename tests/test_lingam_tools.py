import lingam
import numpy as np
import pytest
from helpers import chain, flat_noise
from lingam.utils import evaluate_model_fit, make_dot, print_causal_directions
from sklearn.linear_model import LinearRegression


def test_make_dot_joins_block_mates_both_ways(estimator, example):
    source = make_dot(estimator().fit(example.X).adjacency_matrix_).source
    assert "x1 -> x2" in source
    assert source.count("dir=both") == 2


def test_print_causal_directions(estimator, example, capsys):
    result = estimator(0).bootstrap(example.X, 5)
    print_causal_directions(result.get_causal_direction_counts(min_causal_effect=0.1), 5)
    assert "x2 <--- x1  (100.0%)" in capsys.readouterr().out


@pytest.mark.parametrize("within_block", ["zero", "ordered"])
def test_causal_effect(estimator, example, within_block):
    X = example.X
    effect = lingam.CausalEffect(estimator(within_block=within_block).fit(X))
    predictor = LinearRegression().fit(np.delete(X, 3, axis=1), X[:, 3])
    effects = effect.estimate_effects_on_prediction(X, 3, predictor)
    assert np.isfinite(effects).all()
    assert effects[2, 0] == pytest.approx(0.9 * X[:, 2].std(), rel=0.15)


def test_var_lingam(estimator):
    X = chain(3, 3000)
    for time in range(1, len(X)):
        X[time] += 0.4 * X[time - 1]
    model = lingam.VARLiNGAM(lingam_model=estimator(within_block="ordered")).fit(X)
    assert model.causal_order_ == [0, 1, 2]
    np.testing.assert_allclose(model.adjacency_matrices_[0], 0.8 * np.eye(3, k=-1), atol=0.06)


def test_var_lingam_with_zeros_leaves_a_block_without_an_edge(estimator):
    X = flat_noise(0, 3000, 3)
    X[:, :2] += 1.3 * flat_noise(1, 3000, 1)
    X[:, 2] += X[:, 1]
    model = lingam.VARLiNGAM(lingam_model=estimator(within_block="zero"), prune=False).fit(X)
    assert np.argwhere(model.adjacency_matrices_[0]).tolist() == [[2, 1]]


def test_evaluate_model_fit(estimator, example):
    def p_value(within_block):
        matrix = estimator(within_block=within_block).fit(example.X).adjacency_matrix_
        return evaluate_model_fit(matrix, example.X)["chi2 p-value"].item()

    assert p_value("ordered") > 0.001 > p_value("zero")
