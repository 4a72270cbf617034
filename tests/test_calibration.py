import importlib
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from lingam_group import GroupLiNGAM
from lingam_group._numeric import weights as _weights

FOLDER = Path(__file__).parents[1] / "calibration"


@pytest.mark.slow
def test_a_tiny_refit_writes_every_shipped_weight(tmp_path):
    options = ["--rounds", "2", "--tables", "25", "--jobs", "1", "--write", tmp_path / "new.py"]
    printed = subprocess.check_output([sys.executable, FOLDER / "refit.py", *options], text=True)
    assert "left out in turn" in printed
    written = runpy.run_path(str(tmp_path / "new.py"))
    shipped = {name: table for name, table in vars(_weights).items() if name.isupper()}
    assert {name: set(written[name]) for name in shipped} == {
        name: set(table) for name, table in shipped.items()
    }
    assert written["DIRECTION"]["likelihood"] > 0


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(FOLDER)
    return importlib.import_module


def test_directions_are_fitted_beside_the_ties_that_a_fit_reports(script):
    trait, *errors = np.random.default_rng(0).normal(size=(6, 1000))
    X = np.transpose(errors) + 1.3 * trait[:, None]
    before = ~np.tri(5, dtype=bool)
    table = script("known").Known("real", "items", X, before, before & False, before | before.T)
    reported = GroupLiNGAM().fit(X).tie_probability_[before]
    assert reported.min() > 0.5  # from the factor, as the noise is Gaussian
    fitted_with = 2 * script("directions").ordered_pairs(table)[".lower"]
    np.testing.assert_allclose(np.sort(fitted_with), np.sort(reported))


def test_a_fit_finds_the_lowest_of_several_minima(script):
    fitting = script("fitting")
    pairs = pd.DataFrame({"term": [0.1, -8], ".importance": [20, 1], ".outcome": True})
    pairs = pairs.assign(**{".lower": 0.05, ".upper": 0.95})

    def loss(weight):
        return fitting.log_loss(pairs, fitting.predict(pairs, {"term": weight}))

    assert loss(0.5) > loss(0) > loss(30) + 0.1  # a ridge lies between zero and the best weight
    assert loss(fitting.fit_weights(pairs, 1e-6)["term"]) < loss(30) + 0.01


def test_there_are_enough_labelled_tables():
    lines = [line for line in (FOLDER / "tables.txt").read_text().splitlines() if line[0] != "#"]
    assert len(lines) >= 150
    assert sum(" ; " in line for line in lines) >= 50
