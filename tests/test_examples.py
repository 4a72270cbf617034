import re
import runpy
import sys
from pathlib import Path

import pandas as pd
import pytest
from matplotlib import pyplot

from lingam_group.metrics import score_graph

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[1]


@pytest.fixture
def run(monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)

    def run_example(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *arguments])
        runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")
        return capsys.readouterr().out

    return run_example


def is_drawn(file):
    return pyplot.imread(file).std() > 0.05


def test_quickstart(run):
    printed = run("quickstart.py", "--plot", "graph.png")
    assert "DirectLiNGAM reports ice cream -> pool visits" in printed
    assert "holidays < {ice cream, pool visits} < " in printed
    assert is_drawn("graph.png")


def test_paper_figures(run):
    fits = re.findall(
        r"p = [45], n = \d+, default: correlation (\S+)", run("paper_figures.py", "--quick")
    )
    assert len(fits) == 4
    assert min(map(float, fits)) > 0.9
    for name in ("algorithm_1", "algorithm_2", "order_errors"):
        assert is_drawn(f"output/paper_{name}.png")


def test_delta_table(run, example):
    pd.DataFrame(example.X, columns=[*"abcde"]).assign(note="text").to_csv("data.csv", index=False)
    printed = run("delta_table.py", "data.csv", "--omit", "note", "--measure", "moments")
    assert re.search(r"delta = 0.001 +\{a, b\} < \{c\} < \{d, e\}", printed)
    with pytest.raises(SystemExit):
        run("delta_table.py", "data.csv")


def test_bootstrap_stability(run):
    assert "% [[0], [1, 2], [3], [4, 5, 6], [7]]" in run("bootstrap_stability.py", "--quick")
    assert is_drawn("output/stability.png")


def test_side_by_side(run):
    printed = run("side_by_side.py", "--quick")
    assert printed.count("RCD") == printed.count("GES") == 4
    assert re.findall(r"oracle +(\S+ / \S+)", printed) == ["1.00 / 1.00"] * 7


@pytest.mark.parametrize("setting", ["Gaussian DAG", "hidden causes", "feedback"])
def test_side_by_side_our_ancestors_are_truer_than_direct_lingams(setting):
    example = runpy.run_path(str(ROOT / "examples" / "side_by_side.py"))
    tables = [example["SETTINGS"][setting](1000, seed) for seed in range(20)]
    ours, direct = (
        pd.Series([score_graph(data, fit(data))["ancestor_precision"] for data in tables]).mean()
        for fit in map(example["METHODS"].get, ["GroupLiNGAM", "DirectLiNGAM"])
    )
    assert ours > direct


def test_survey(run):
    causes = re.findall(r"hidden_\d -> ([A-Z].*)", run("survey.py"))
    assert sorted("".join(set(re.findall("[A-Z]", items))) for items in causes) == [*"ACENO"]
    assert is_drawn("output/survey.png")


def test_root_cause(run):
    printed = run("root_cause.py")
    assert (
        "{temperature, valve} (feedback)" in printed or "{valve, temperature} (feedback)" in printed
    )
    assert re.search(r"disturbance_z_score\n *temperature", printed)
    usual, odd, foreseen, tried = map(float, re.findall(r"\d+\.\d", printed.split("Rejects")[1]))
    assert [foreseen, tried] == pytest.approx([usual, usual], abs=(odd - usual) / 8)
    assert is_drawn("output/root_cause.png")


def test_trial(run):
    assert "depression by -0.06 points (95% interval -0.15 to 0.03" in run("trial.py")
    assert is_drawn("output/trial.png")


def test_instruments(run):
    assert "two-stage least squares: -1.2 (standard error 0.21)" in run("instruments.py")


def test_experiments(run):
    before, after = run("experiments.py").split("== With")
    assert "0 of 4 directions are sure" in before
    assert "{kinase, inhibitor}" in after
    assert "changes 'growth' by -0.6" in after


def test_series(run):
    assert "consumption (lag 1) -> investment" in run("series.py")
    assert is_drawn("output/series_graph.png")
    assert is_drawn("output/series_responses.png")


def test_inside_blocks(run):
    printed = run("inside_blocks.py")
    assert re.search(r"price +demand +-0\.[67]\d+ .* -0\.7", printed)
    assert "{tourism, harvest}: share a hidden cause" in printed
    assert is_drawn("inside_blocks.png")


def test_raw_csv(run):
    printed = run("raw_csv.py")
    for edge in (
        "smoker -> fitness: -",
        "exercise -> fitness: 1.",
        "fitness -> pulse",
        "pulse -> sleep",
    ):
        assert edge in printed
    assert is_drawn("output/raw_csv.png")


def test_real_data(run):
    printed = run("real_data.py")
    first, second = printed.split("== With")
    assert "(known)" not in first
    assert re.search(r"fare -> overall cost: \S+ \(known\)", second)
    assert is_drawn("output/real_data.png")
