import json
import pickle
import re
from pathlib import Path

import numpy as np
import pytest
from helpers import as_sets
from promises import answers

from lingam_group import GroupLiNGAM, Knowledge
from lingam_group.plotting import plot_block_stability, plot_chain_graph

FOLDERS = {version: Path(__file__).with_name(f"version_{version}") for version in range(1, 6)}
X = np.loadtxt(FOLDERS[1] / "table.csv", delimiter=",")
EXPECTED = {v: json.loads((folder / "answers.json").read_text()) for v, folder in FOLDERS.items()}
RESULTS = "bootstrap", "studies", "questions"
MODELS = [(v, name) for v in FOLDERS for name in EXPECTED[v] if name not in RESULTS]


@pytest.fixture(params=FOLDERS)
def version(request):
    return request.param


@pytest.fixture
def stored(version):
    return pickle.loads((FOLDERS[version] / "stored.pickle").read_bytes())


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


@pytest.mark.parametrize(("version", "name"), MODELS)
def test_stored_models_answer_as_they_did(stored, version, name):
    model, expected = stored["models"][name], dict(EXPECTED[version][name])
    found = answers.of_model(model, X, version)
    # A path is searched anew. Once delta sets a tie aside, the direction score orders its ends.
    path, before = found.pop("path"), expected.pop("path")
    if name == "random" and version < 3:  # the search on random subsets changed in 0.3.0
        path, before = path[-1:], before[-1:]
    else:
        assert as_sets(path[0]) == as_sets(before[0])
    for blocks, stored_blocks in zip(path, before, strict=True):
        assert sorted(map(sorted, blocks)) == sorted(map(sorted, stored_blocks))
    # An effect is estimated anew, and is now adjusted for the outcome's parents too.
    effects, before = np.array(found.pop("effects")), np.array(expected.pop("effects"))
    # That of a block's member on an earlier variable was NaN, though ``what_if`` gave 0.
    labels = model.block_labels_
    is_backward = (labels[:, None] > labels)[~np.eye(len(labels), dtype=bool)]
    before[is_backward & np.isnan(before)] = 0
    np.testing.assert_allclose(effects, before, atol=0.02)
    np.testing.assert_array_equal(effects == 0, before == 0)
    # A summary's wording may change, but it keeps every number.
    summary, numbers = found.pop("summary"), re.findall(r"-?\d[\d.e-]*\d", expected.pop("summary"))
    assert [number for number in numbers if number not in summary] == []
    assert_alike(found, expected)
    assert pickle.loads(pickle.dumps(model)).summary(detail=True) == summary
    assert model.get_params()["missing"] == ("impute" if name == "impute" else "raise")


def test_a_stored_bootstrap_answers_as_it_did(stored, version):
    assert_alike(answers.of_bootstrap(stored["bootstrap"]), EXPECTED[version]["bootstrap"])
    assert plot_block_stability(stored["bootstrap"]).images
    assert "Consensus order" in stored["bootstrap"].summary()


@pytest.mark.parametrize("version", [4, 5])
def test_stored_studies_answer_as_they_did(stored, version):
    studies, table = stored["studies"], answers.study()
    assert_alike(answers.of_studies(studies), EXPECTED[version]["studies"])
    assert studies["knowledge"] == Knowledge(**answers.KNOWN)
    assert "two-stage least squares" in str(studies["effect"])
    again = studies["trial"].effect(table.drop(columns="step"), "t", "y", n_sampling=2)
    assert again.estimate == pytest.approx(studies["effect"].estimate)
    later = studies["panel"].estimate_total_effect(table[answers.VARIABLES], "t", "y", from_lag=1)
    assert later == pytest.approx(0.5, abs=0.15)


@pytest.mark.parametrize("version", [5])
def test_stored_scales_clusters_and_settings_answer_as_they_did(stored, version):
    found = answers.of_questions(stored["questions"])
    expected = dict(EXPECTED[version]["questions"])
    # Over a period, scores no longer count a change of spread that chance explains.
    ranking = found.pop("root causes")
    released = expected.pop("root causes")
    assert list(ranking) == list(released)
    assert ranking["variable"] == released["variable"]
    assert ranking["score"][0] == pytest.approx(released["score"][0], rel=0.01)
    assert_alike(found, expected)


@pytest.mark.parametrize("version", [4, 5])
def test_a_stored_graph_says_that_it_lacks_its_groups(stored, version):
    with pytest.warns(UserWarning, match="leaves out the covariates or groups"):
        stored["models"]["groups"].to_networkx("latent")


@pytest.mark.parametrize("version", [1, 2, 3])
def test_newer_methods_work_or_say_to_fit_again(stored, version):
    model = stored["models"]["default"]
    assert "hidden_1" in model.to_networkx(within_block="latent")
    assert len(plot_chain_graph(model).texts) >= 5
    for method in [
        model.hidden_causes,
        model.equations,
        model.covariate_weights,
        lambda: model.to_general_graph(None, "resolved"),
        *[
            lambda: model.ties(detail=True),
            lambda: model.edges(detail=True),
            lambda: plot_chain_graph(model, min_confidence=0.8),
        ]
        * (version < 3),
        *[model.ties, model.edges] * (version == 1),
    ]:
        with pytest.raises(ValueError, match=r"[Ff]it again"):
            method()
    for name in ["block_kinds_", "tie_probability_", *["direction_confidence_"] * (version < 3)]:
        with pytest.raises(AttributeError, match=r"[Ff]it again"):
            getattr(model, name)
    assert model.effect(X, 2, 3, n_sampling=3).estimate == model.estimate_total_effect(X, 2, 3)
    assert len(model.fit(X).edges(detail=True))


def test_a_stored_model_that_was_never_fitted_fits(stored):
    assert stored["unfitted"].alpha == 0.05
    assert len(stored["unfitted"].fit(X).causal_order_) == 5


def test_a_later_format_is_refused():
    state = GroupLiNGAM().fit(X).__getstate__() | {"_stored_version": 99}
    with pytest.raises(ValueError, match=r"format 99.*Upgrade"):
        GroupLiNGAM().__setstate__(state)


def test_every_released_name_parameter_and_default_is_still_there(version):
    now = answers.interface()
    for name, released in json.loads((FOLDERS[version] / "interface.json").read_text()).items():
        assert name in now
        if released is not None:
            by_position = [one for one in released if one[1] != "KEYWORD_ONLY"]
            assert now[name][: len(by_position)] == by_position, name
            assert all(one in now[name] for one in released), name
            added = [one for one in now[name] if one not in released]
            assert all("_empty" not in default for _, _, default in added), name
