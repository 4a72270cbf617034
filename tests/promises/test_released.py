import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from promises import answers

from lingam_group import GroupLiNGAM
from lingam_group.plotting import plot_block_stability, plot_chain_graph

FOLDER = Path(__file__).with_name("version_1")
X = np.loadtxt(FOLDER / "table.csv", delimiter=",")
EXPECTED = json.loads((FOLDER / "answers.json").read_text())
MODELS = [name for name in EXPECTED if name != "bootstrap"]


@pytest.fixture
def stored():
    return pickle.loads((FOLDER / "stored.pickle").read_bytes())


def assert_alike(found, expected):
    if isinstance(expected, dict):
        assert found.keys() == expected.keys()
        found, expected = [found[key] for key in expected], list(expected.values())
    if isinstance(expected, list):
        for own, other in zip(found, expected, strict=True):
            assert_alike(own, other)
    elif isinstance(expected, float):
        assert found == pytest.approx(expected, rel=1e-6, abs=1e-9, nan_ok=True)
    else:
        assert found == expected


@pytest.mark.parametrize("name", MODELS)
def test_stored_models_answer_as_they_did(stored, name):
    model = stored["models"][name]
    assert_alike(answers.of_model(model, X), EXPECTED[name])
    assert pickle.loads(pickle.dumps(model)).summary() == EXPECTED[name]["summary"]


def test_a_stored_bootstrap_answers_as_it_did(stored):
    assert_alike(answers.of_bootstrap(stored["bootstrap"]), EXPECTED["bootstrap"])
    assert plot_block_stability(stored["bootstrap"]).images


def test_newer_methods_work_or_say_to_fit_again(stored):
    model = stored["models"]["default"]
    assert "hidden_1" in model.to_networkx(within_block="latent")
    assert len(plot_chain_graph(model).texts) >= 5
    for method in (model.ties, model.edges, lambda: model.to_general_graph(None, "resolved")):
        with pytest.raises(ValueError, match=r"[Ff]it again"):
            method()
    with pytest.raises(AttributeError, match="Fit again"):
        _ = model.block_kinds_
    assert len(model.fit(X).edges())


def test_a_stored_model_that_was_never_fitted_fits(stored):
    assert stored["unfitted"].alpha == 0.05
    assert len(stored["unfitted"].fit(X).causal_order_) == 5


def test_a_later_format_is_refused():
    state = GroupLiNGAM().fit(X).__getstate__() | {"_stored_version": 99}
    with pytest.raises(ValueError, match=r"format 99.*Upgrade"):
        GroupLiNGAM().__setstate__(state)


def test_every_released_name_parameter_and_default_is_still_there():
    now = answers.interface()
    for name, released in json.loads((FOLDER / "interface.json").read_text()).items():
        assert name in now
        if released is not None:
            by_position = [one for one in released if one[1] != "KEYWORD_ONLY"]
            assert now[name][: len(by_position)] == by_position, name
            assert all(one in now[name] for one in released), name
            added = [one for one in now[name] if one not in released]
            assert all("_empty" not in default for _, _, default in added), name
