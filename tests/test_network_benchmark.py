import json
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
from helpers import from_weights, skewed_noise, weights_of

SCRIPT = Path(__file__).parent.parent / "benchmarks" / "networks.py"


def test_every_method_finds_a_collider_and_the_cache_is_read_back(tmp_path, monkeypatch, capsys):
    weights = weights_of(3, {(0, 2): 0.8, (1, 2): 0.8})
    X = from_weights(weights, skewed_noise(0, 1000, 3))
    arrays = {}
    for name in "syntren0", "curved0", "warped0":
        arrays |= {name: X, f"{name}.edges": weights != 0}
    for file in "fmri", "fmri_more", "networks":
        np.savez(tmp_path / file, **arrays)
    for table, graph in ("sachs_log.csv", "sachs"), ("light_tunnel.csv.gz", "light_tunnel"):
        pd.DataFrame(X, columns=[*"abc"]).to_csv(tmp_path / table, index=False)
        (tmp_path / f"{graph}_graph.txt").write_text("Graph Edges:\n1. a --> c\n2. b --> c\n")
    cache = tmp_path / "peers.json"
    monkeypatch.syspath_prepend(SCRIPT.parent)

    def mean_errors(*options):
        monkeypatch.setattr("sys.argv", ["", str(tmp_path), "--cache", str(cache), *options])
        runpy.run_path(str(SCRIPT), run_name="__main__")
        lines = capsys.readouterr().out.splitlines()
        means = next(line for line in lines if "Mean of the suites" in line)
        return [float(cell.strip(" *")) for cell in means.split("|")[2:-1]]

    errors = mean_errors()
    assert len(errors) >= 5
    assert max(errors) == 0
    empty_graphs = dict.fromkeys(json.loads(cache.read_text()), np.zeros((3, 3)).tolist())
    cache.write_text(json.dumps(empty_graphs))
    assert mean_errors("--only", "ours", "PC") == [0, 1]
