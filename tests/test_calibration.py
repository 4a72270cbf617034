import runpy
import subprocess
import sys
from pathlib import Path

from lingam_group import _weights

FOLDER = Path(__file__).parents[1] / "calibration"


def test_a_tiny_refit_writes_every_shipped_weight(tmp_path):
    options = ["--rounds", "2", "--tables", "25", "--jobs", "1", "--write", tmp_path / "new.py"]
    printed = subprocess.check_output([sys.executable, FOLDER / "refit.py", *options], text=True)
    assert "left out in turn" in printed
    written = runpy.run_path(str(tmp_path / "new.py"))
    shipped = {name: table for name, table in vars(_weights).items() if name.isupper()}
    assert {name: set(written[name]) for name in shipped} == {
        name: set(one) for name, one in shipped.items()
    }
    assert written["DIRECTION"]["likelihood"] > 0


def test_there_are_enough_labelled_tables():
    lines = [line for line in (FOLDER / "tables.txt").read_text().splitlines() if line[0] != "#"]
    assert len(lines) >= 150
    assert sum(" ; " in line for line in lines) >= 50
