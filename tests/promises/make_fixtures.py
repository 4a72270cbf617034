"""Writes the fixtures in version_N/.

With that version's commit (1: 622689c, 2: 957dda4, 3: 96fbb46, 4: d7c939d, 5: e4aafe6) and NumPy 1
installed, run ``python -m promises.make_fixtures N`` in tests/.
NumPy 2 reads the pickles of NumPy 1, but not the reverse. No pandas object is stored.
"""

import json
import pickle
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from lingam.utils import make_prior_knowledge
from promises import answers

import lingam_group
from lingam_group import GroupLiNGAM, LGroupLiNGAM, mutual_information
from lingam_group.datasets import make_paper_example


def studies():
    """Fit the designs that version 4 brought."""
    table, known = answers.study(), lingam_group.Knowledge(**answers.KNOWN)
    designs = {"groups": "unit", "covariates": ["age", "kind"]}
    trial = GroupLiNGAM(0, known).fit(table.drop(columns="step"), **designs)
    series = lingam_group.VARGroupLiNGAM(lags=2, random_state=0)
    return {
        "knowledge": known,
        "trial": trial,
        "effect": trial.effect(table.drop(columns="step"), "t", "y", n_sampling=5),
        "experiment": GroupLiNGAM(0).fit(
            table[answers.VARIABLES], groups=table.unit, interventions={0: ["t"]}
        ),
        "series": series.fit(table[[*answers.VARIABLES, "step"]][:300], time="step"),
        "panel": lingam_group.VARGroupLiNGAM().fit(
            table[answers.VARIABLES], groups=table.unit, time=table.step
        ),
        "series bootstrap": series.bootstrap(table[answers.VARIABLES][:300], 3),
    }


def questions():
    """Fit the scales, clusters and short panel that version 5 brought, and ask for a setting."""
    table, known = answers.study(), lingam_group.Knowledge(blocks=answers.ITEMS)
    variables = table[answers.VARIABLES]
    tiers = lingam_group.Knowledge(tiers=answers.VARIABLES)
    clustered = GroupLiNGAM(0, tiers).fit(variables, clusters=np.arange(len(table)) // 30)
    unit, step = np.divmod(np.arange(len(table)), 10)
    return {
        "scales": GroupLiNGAM(0, known).fit(answers.survey(), clusters="school"),
        "clusters": clustered,
        "setting": clustered.setting_for(variables, "t", "y", 2.0),
        "sites": GroupLiNGAM(0, tiers).fit(variables, groups=table.unit),
        "short panel": lingam_group.VARGroupLiNGAM().fit(variables, groups=unit, time=step),
    }


def main(version):
    folder = Path(__file__).with_name(f"version_{version}")
    folder.mkdir(exist_ok=True)
    X = make_paper_example(1200, random_state=0).X.round(3)
    X[7, 2] = 60  # so that a note and a warning are stored
    np.savetxt(folder.with_name("version_1") / "table.csv", X, "%.3f", ",")
    table = pd.DataFrame(X, columns=["a", "b b", "温度", "d", "e"])
    models = {
        "default": GroupLiNGAM().fit(table),
        "array": GroupLiNGAM(0, within_block="zero", pruning="none").fit(X),
        "knowledge": GroupLiNGAM(0, make_prior_knowledge(5, paths=[(2, 3)]), delta=0.5).fit(table),
        "knn": GroupLiNGAM(0, measure="knn", within_block="ordered").fit(table),
        "function": GroupLiNGAM(measure=mutual_information).fit(table),
        "neighbors": LGroupLiNGAM(0, subset_size=3).fit(table),
        "random": LGroupLiNGAM(0, subset_size=3, covering="random").fit(X),
    }
    if version >= 2:
        exogenous = make_prior_knowledge(5, exogenous_variables=[0])
        models["resolved"] = GroupLiNGAM(within_block="resolved", pruning="bic").fit(table)
        models["exogenous"] = GroupLiNGAM(0, exogenous).fit(table)
        models["misfit"] = GroupLiNGAM().fit(table * np.resize([1, 1, 3], (1200, 1)))
    if version >= 3:
        models["groups"] = GroupLiNGAM(pruning="bic").fit(table, groups=np.arange(1200) // 30)
        models["impute"] = GroupLiNGAM(missing="impute").fit(table.mask(table > 4))
    result = GroupLiNGAM(0).bootstrap(table[:600], 3)
    stored = {"models": models, "bootstrap": result, "unfitted": LGroupLiNGAM(3, alpha=0.05)}
    if version >= 4:
        stored["studies"] = studies()
    if version >= 5:
        stored["questions"] = questions()
    (folder / "stored.pickle").write_bytes(pickle.dumps(stored, protocol=4))
    expected = {name: answers.of_model(model, X, version) for name, model in models.items()}
    expected["bootstrap"] = answers.of_bootstrap(result)
    if version >= 4:
        expected["studies"] = answers.of_studies(stored["studies"])
    if version >= 5:
        expected["questions"] = answers.of_questions(stored["questions"])
    (folder / "answers.json").write_text(json.dumps(expected) + "\n")
    (folder / "interface.json").write_text(json.dumps(answers.interface()) + "\n")


if __name__ == "__main__":
    main(int(sys.argv[1]))
