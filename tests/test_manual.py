import pickle
import re
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lingam_group
from lingam_group._base import _BaseGroupLiNGAM
from lingam_group._numeric.weights import DIRECTION, FACTOR, FAILED_TEST, LIKENESS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def code_in(page):
    return "\n".join(re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL))


@pytest.mark.slow
@pytest.mark.parametrize("page", list(filter(code_in, PAGES)), ids=lambda page: page.name)
def test_code_runs(page, monkeypatch, tmp_path, capsys):
    monkeypatch.chdir(tmp_path)
    exec(code_in(page), {"__name__": "__main__"})
    assert capsys.readouterr().out


def test_links_lead_to_files():
    links = [
        page.parent / target
        for page in PAGES
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    ]
    assert links
    assert [link for link in links if not link.exists()] == []


@pytest.mark.parametrize("weights", [FAILED_TEST, LIKENESS, FACTOR, DIRECTION])
def test_the_weights_are_printed_whole(weights):
    text = (ROOT / "docs" / "scores.md").read_text("utf-8")
    assert [name for name in weights if f"| `{name}` | {weights[name]} |" not in text] == []


def test_reference_lists_every_public_name():
    reference = (ROOT / "docs" / "reference.md").read_text("utf-8")
    modules = [lingam_group, lingam_group.datasets, lingam_group.metrics, lingam_group.plotting]
    names = [name for module in modules for name in module.__all__]
    for estimator in (
        lingam_group.GroupLiNGAM(),
        lingam_group.LGroupLiNGAM(),
        lingam_group.VARGroupLiNGAM(),
    ):
        names += estimator.get_params()
    names += [name for name in vars(_BaseGroupLiNGAM) if not name.startswith(("_", "set_"))]
    assert [name for name in names if not re.search(rf"[`.]{name}\b", reference)] == []


def test_the_table_of_designs_has_what_the_crossed_test_checks():
    crossed = runpy.run_path(str(ROOT / "tests" / "answers" / "test_one_route.py"))
    page = (ROOT / "docs" / "guides" / "effects.md").read_text("utf-8")
    section = page.split("## Every question in every design")[1].split("\n## ")[0]
    lines = [line for line in section.lower().splitlines() if line.startswith("|")]
    rows = [line.split("|")[1:-1] for line in lines[2:]]
    for name, (design, _, mediation, settings) in zip(crossed["DESIGNS"], rows, strict=True):
        assert name in design
        assert ("refused" in mediation) == (name in crossed["NOT_SPLIT"])
        assert ("refused" in settings) == (name in crossed["NO_SETTINGS"])


def test_a_pickle_holds_a_covariate_only_if_it_came_beside_the_table():
    table = pd.DataFrame(np.random.default_rng(0).uniform(size=(200, 3)), columns=[*"abz"])
    table["b"] += table.a

    def cells_held(model, column):
        stored = pickle.dumps(model)
        return sum(cell.tobytes() in stored for cell in table[column].to_numpy())

    by_name = lingam_group.GroupLiNGAM().fit(table, covariates="z")
    beside = lingam_group.GroupLiNGAM().fit(table[["a", "b"]], covariates=table[["z"]])
    assert cells_held(by_name, "a") == 2  # the lowest and the highest
    assert cells_held(by_name, "z") == 0
    assert cells_held(beside, "z") == len(table)


def test_the_version_is_the_same_everywhere():
    version = lingam_group.__version__
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
    assert re.search(r"## (.*)", (ROOT / "CHANGELOG.md").read_text("utf-8"))[1] == version
