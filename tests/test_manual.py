import re
from pathlib import Path

import pytest

import lingam_group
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
    assert [name for name in names if not re.search(rf"[`.]{name}\b", reference)] == []
