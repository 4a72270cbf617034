"""Root causes beside each column's own z-score, and beside DoWhy where it is installed.

DoWhy gets the graph that we fit, less any edges inside blocks, since it refuses a cycle.
"""

import argparse
import json
import time
import warnings
from collections.abc import Callable, Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import networkx as nx
import numpy as np
import pandas as pd
from common import KINDS, print_header, print_row, seconds, simulate

from lingam_group import GroupLiNGAM

N_USUAL, N_SYSTEMS, SIZE = 2000, 20, 10
FOR_DOWHY = 50  # incidents of each kind, as each takes about a second


class Incident(NamedTuple):
    model: GroupLiNGAM
    usual: pd.DataFrame
    odd: pd.DataFrame
    root: str


def fitted(usual: pd.DataFrame) -> GroupLiNGAM:
    return GroupLiNGAM(0, within_block="resolved", pruning="bic", missing="impute").fit(usual)


def z_scores(incident: Incident) -> pd.Series:
    return ((incident.odd.mean() - incident.usual.mean()) / incident.usual.std()).abs()


def ours(incident: Incident) -> list[str]:
    return incident.model.root_causes(incident.usual, incident.odd).variable.tolist()


def by_z_score(incident: Incident) -> list[str]:
    return z_scores(incident).sort_values(ascending=False).index.tolist()


def by_dowhy(incident: Incident) -> list[str]:
    """Attribute the anomaly of the oddest column, as DoWhy needs a target."""
    from dowhy import gcm

    gcm.config.disable_progress_bars()
    graph = incident.model.to_networkx()
    blocks = nx.get_node_attributes(graph, "block")
    graph.remove_edges_from([(a, b) for a, b in graph.edges if blocks[a] == blocks[b]])
    model = gcm.InvertibleStructuralCausalModel(graph)
    for node, n_parents in graph.in_degree:
        linear = gcm.AdditiveNoiseModel(gcm.ml.create_linear_regressor())
        model.set_causal_mechanism(node, linear if n_parents else gcm.EmpiricalDistribution())
    gcm.fit(model, incident.usual)
    shares = gcm.attribute_anomalies(model, z_scores(incident).idxmax(), incident.odd)
    return sorted(shares, key=lambda node: -shares[node].mean())


METHODS: dict[str, Callable[[Incident], list[str]]] = {"ours": ours, "own z-score": by_z_score}


def simulated(kind: str, size: int = SIZE, n_usual: int = N_USUAL) -> Iterator[Incident]:
    """Yield rows in which one variable's disturbance is five standard deviations out."""
    for seed in range(N_SYSTEMS):
        data = simulate(kind, size, n_usual + size, seed, "mixed")
        table, unmixing = pd.DataFrame(data.X).add_prefix("x"), np.eye(size) - data.coefficients
        pushes = 5 * np.linalg.inv(unmixing) * (data.X @ unmixing.T).std(axis=0)
        usual, rows = table[:n_usual], table[n_usual:] + pushes.T
        model = fitted(usual)
        yield from (Incident(model, usual, rows.iloc[[i]], f"x{i}") for i in range(size))


def usable(usual: pd.DataFrame) -> list[str]:
    """Return the columns that are mostly there, and that the ones before them do not fix."""
    usual = usual.loc[:, (usual.count() > len(usual) / 2) & (usual.nunique() > 1)]
    filled, kept = ((usual - usual.mean()) / usual.std()).fillna(0), []
    for name in filled:
        slopes = np.linalg.lstsq(filled[kept], filled[name], rcond=None)[0]
        if (filled[name] - filled[kept].to_numpy() @ slopes).std() > 0.05:
            kept.append(name)
    return kept


def recorded(file: Path) -> dict[str, list[Incident]]:
    """Read arrays of rows, and a JSON entry ``meta`` that lists the systems and their incidents."""
    arrays = np.load(file)
    meta, by_metric = json.loads(str(arrays["meta"])), {}
    for system, about in meta["systems"].items():
        usual = pd.DataFrame(arrays[system], columns=about["columns"], dtype=float)
        model = fitted(usual[usable(usual)])
        kept = [*model.feature_names_in_, *usual.columns[usual.nunique() == 1]]
        for fault in (fault for fault in meta["incidents"] if fault["system"] == system):
            odd = pd.DataFrame(arrays[fault["rows"]][fault["onset"] :], columns=usual.columns)
            incident = Incident(model, usual[kept], odd[kept].astype(float), fault["root"][0])
            by_metric.setdefault(f"{file.stem}, {system.split('.')[-1]}", []).append(incident)
    return by_metric


def report(name: str, incidents: list[Incident], methods: dict[str, Callable]) -> None:
    for method, rank in methods.items():
        start = time.perf_counter()
        rankings = [(incident.root, rank(incident)) for incident in incidents]
        elapsed = (time.perf_counter() - start) / len(incidents)
        shares = (
            np.mean([root in listed[:count] for root, listed in rankings]) for count in (1, 3)
        )
        print_row(name, len(incidents), method, *shares, elapsed)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path, help=".npz files of real incidents")
    files = parser.parse_args().files
    warnings.simplefilter("ignore")
    print_header("incidents", "count", "method", "root first", "in the first three", "seconds")
    for kind in KINDS:
        incidents = list(simulated(kind))
        report(kind, incidents, METHODS)
        if find_spec("dowhy"):
            report(kind, incidents[::3][:FOR_DOWHY], METHODS | {"DoWhy": by_dowhy})
    for file in files:
        for name, incidents in recorded(file).items():
            report(name, incidents, METHODS)

    print_header("50 variables, usual rows", "seconds")
    for n_usual in (2000, 20_000, 200_000):
        print_row(n_usual, seconds(ours, next(simulated("feedback", 50, n_usual)), repeats=3))


if __name__ == "__main__":
    main()
