import pickle
import pickletools

import numpy as np
import pandas as pd
import pytest
from helpers import chain
from lingam.base import _BaseLiNGAM
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.utils.estimator_checks import check_estimator

from lingam_group import GroupLiNGAM


def test_parameters_round_trip(estimator):
    model = estimator(3, None, True, "pwling", alpha=0.05)
    assert isinstance(model, _BaseLiNGAM)
    assert set(vars(model)) == set(model.get_params())
    assert clone(model).get_params() == model.get_params()
    assert "delta=0.2" in repr(model.set_params(delta=0.2))


@pytest.mark.parametrize("measure", ["pwling", "pwling_fast"])
def test_direct_lingams_measures_select_moments(estimator, example, measure):
    assert (
        estimator(measure=measure).fit(example.X).summary() == estimator().fit(example.X).summary()
    )


def test_pickles_keep_the_fit(estimator, example):
    model = estimator().fit(pd.DataFrame(example.X, columns=[*"abcde"]))
    restored = pickle.loads(pickle.dumps(model))
    assert restored.summary() == model.summary()
    np.testing.assert_array_equal(restored.adjacency_matrix_, model.adjacency_matrix_)


def test_pickles_name_only_classes_that_stay_in_place(estimator, example):
    model = estimator(0).fit(example.X)
    stored = pickle.dumps([model, model.bootstrap(example.X, 2)], protocol=2)
    names = {str(arg) for op, arg, _ in pickletools.genops(stored) if op.name == "GLOBAL"}
    assert {name for name in names if name.startswith("lingam_group")} == {
        f"lingam_group._estimators {estimator.__name__}",
        "lingam_group._bootstrap BlockBootstrapResult",
    }


@pytest.mark.parametrize(
    "use",
    [
        lambda model: model.causal_order_,
        lambda model: model.adjacency_matrix_,
        lambda model: model.blocks_,
        lambda model: model.block_labels_,
        lambda model: model.summary(),
        lambda model: model.to_general_graph(),
        lambda model: model.to_networkx(),
        lambda model: model.estimate_total_effect(chain(), 0, 1),
        lambda model: model.get_error_independence_p_values(chain()),
    ],
)
def test_not_fitted(estimator, use):
    with pytest.raises(NotFittedError):
        use(estimator())


def test_a_refit_forgets_the_last_fit(estimator, example):
    model = estimator().fit(pd.DataFrame(example.X, columns=[*"abcde"]))
    assert model.feature_names_in_.tolist() == [*"abcde"]
    model.fit(chain())
    assert model.n_features_in_ == 3
    assert not hasattr(model, "feature_names_in_")
    assert model.summary() == estimator().fit(chain()).summary()


def test_scikit_learns_checks_pass(estimator):
    results = check_estimator(estimator(), on_skip=None, on_fail=None)
    assert len(results) > 30
    assert {result["check_name"] for result in results if result["status"] == "failed"} == set()


def test_changing_an_attribute_does_not_change_the_fit(example):
    model = GroupLiNGAM().fit(example.X)
    before = model.summary()
    model.adjacency_matrix_[:] = 0
    model.blocks_[0].clear()
    assert model.summary() == before
