"""Score GroupLiNGAM beside DirectLiNGAM, RCD, PC, GES and FCI, on claims that all of them can make.

Each cell is precision / recall. The oracles show what a perfect method of each kind would score.
"""

import argparse
import contextlib
import io
import warnings

import lingam
import pandas as pd
from causallearn.search.ConstraintBased.FCI import fci
from causallearn.search.ConstraintBased.PC import pc
from causallearn.search.ScoreBased.GES import ges

from lingam_group import GroupLiNGAM
from lingam_group.datasets import make_chain_graph, make_confounded_graph
from lingam_group.metrics import score_graph

METHODS = {
    "GroupLiNGAM": lambda data: GroupLiNGAM().fit(data.X),
    "DirectLiNGAM": lambda data: lingam.DirectLiNGAM().fit(data.X),
    "RCD": lambda data: lingam.RCD().fit(data.X),
    "PC": lambda data: pc(data.X, show_progress=False),
    "GES": lambda data: ges(data.X),
    "FCI": lambda data: fci(data.X, show_progress=False),
    "chain graph oracle": lambda data: data.to_general_graph("chain"),
    "FCI oracle": lambda data: data.to_general_graph("pag"),
}
SETTINGS = {
    "DAG": lambda n, seed: make_confounded_graph(6, n, n_hidden=0, random_state=seed),
    "Gaussian DAG": lambda n, seed: make_confounded_graph(
        6, n, n_hidden=0, noise="gaussian", random_state=seed
    ),
    "hidden causes": lambda n, seed: make_confounded_graph(6, n, random_state=seed),
    "feedback": lambda n, seed: make_chain_graph(
        6, n, n_blocks=4, max_parents=2, tie="feedback", noise="mixed", random_state=seed
    ),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one small table for each setting")
    n_rows, n_runs = (500, 1) if parser.parse_args().quick else (1000, 20)
    warnings.simplefilter("ignore")
    rows = []
    for setting, make in SETTINGS.items():
        for data in (make(n_rows, seed) for seed in range(n_runs)):
            for method, fit in METHODS.items():
                if (setting, method) != ("feedback", "FCI oracle"):  # which assumes no loop
                    with contextlib.redirect_stdout(io.StringIO()):  # FCI prints
                        rows.append(
                            {"setting": setting, "method": method, **score_graph(data, fit(data))}
                        )
    means = pd.DataFrame(rows).groupby(["setting", "method"], sort=False).mean()
    texts = means.apply(lambda column: column.map("{:.2f}".format)).replace("nan", "-")
    claims = "adjacency", "ancestor", "confounded"
    cells = {one: texts[f"{one}_precision"] + " / " + texts[f"{one}_recall"] for one in claims}
    print(pd.DataFrame(cells).to_string())


if __name__ == "__main__":
    main()
