"""Every answer that a model or a bootstrap result of an earlier release gives, as plain data."""

import inspect
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import lingam_group

VARIABLES = ["z", "t", "y"]
KNOWN = {"tiers": [["t"], ["y"]], "instruments": {"z": "t"}, "required": [("t", "y")]}


def study():
    """Four units of 300 steps, made from the stored table so that no generator is involved."""
    X = np.loadtxt(Path(__file__).with_name("version_1") / "table.csv", delimiter=",")
    z, a, b, age = (np.roll(X[:, 0], shift) for shift in (0, 300, 600, 900))
    unit, step = np.divmod(np.arange(len(X)), 300)
    t = z * (unit > 0) + a + 0.3 * age
    table = pd.DataFrame({"z": z, "t": t, "y": 0.7 * t + 0.5 * np.roll(t, 1) + b + unit})
    return table.assign(age=age, kind=np.array([*"abc"])[step % 3], unit=unit, step=step)


ITEMS = {"calm": ["c1", "c2", "c3"], "rest": ["r1", "r2", "r3"]}


def survey():
    """Two traits of three items each, and an outcome, in 40 schools; also from the stored table."""
    noise = np.loadtxt(Path(__file__).with_name("version_1") / "table.csv", delimiter=",")[:, 0]
    draws = iter(np.roll(noise / noise.std(), 100 * shift) for shift in range(12))
    calm = next(draws)
    traits = {"calm": calm, "rest": 0.6 * calm + next(draws)}
    table = {item: traits[name] + 0.6 * next(draws) for name in ITEMS for item in ITEMS[name]}
    table["grade"] = 0.5 * traits["rest"] + next(draws)
    return pd.DataFrame(table).assign(school=np.arange(len(noise)) % 40)


def plain(value):
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return [plain(item) for item in value] if isinstance(value, list | tuple) else value


def of_model(model, X, version):
    warnings.simplefilter("ignore", lingam_group.GroupLiNGAMWarning)
    graph, columns = model.to_networkx(), range(model.n_features_in_)
    attributes = "blocks_ block_labels_ causal_order_ adjacency_matrix_ downweighted_rows_"
    answers = {name: getattr(model, name) for name in attributes.split()}
    answers["feature_names_in_"] = getattr(model, "feature_names_in_", None)
    answers["summary"] = model.summary(detail=True)
    answers["repr"] = " ".join(sorted(model.get_params().keys() - {"missing"}))
    for kind in ("undirected", "bidirected"):
        answers[kind] = sorted(map(str, model.to_general_graph(None, kind).get_graph_edges()))
    answers["networkx"] = [list(graph.nodes(data=True)), list(graph.edges(data=True))]
    answers["effects"] = [
        model.estimate_total_effect(X, a, b) for a in columns for b in columns if a != b
    ]
    design = {"groups": np.arange(200) // 30} if "groups were taken out" in model.summary() else {}
    answers["p_values"] = model.get_error_independence_p_values(X[:200], **design)
    answers["path"] = model.block_path(X, [0, 0.02, 1])["blocks"].tolist()
    if version >= 2:
        answers["edges"], answers["ties"] = (f().to_dict("list") for f in (model.edges, model.ties))
        answers["kinds"] = getattr(model, "block_kinds_", None)
        answers["latent"] = list(model.to_networkx("latent").edges)
    if version >= 3:
        answers["confidence"] = model.direction_confidence_
        answers["detail"] = [f(detail=True).to_dict("list") for f in (model.edges, model.ties)]
    if version >= 4:
        answers["tie_probability_"] = model.tie_probability_
        answers["tables"] = [f().to_dict("list") for f in (model.equations, model.hidden_causes)]
    return plain(answers)


def of_studies(stored):
    """Return what was stored of the designs, series and effects that version 4 brought."""
    warnings.simplefilter("ignore", lingam_group.GroupLiNGAMWarning)
    effect, result = stored["effect"], stored["series bootstrap"]
    fields = (
        "cause outcome estimate standard_error interval interval_over_graphs level adjusted_for "
        "method share_unidentified share_reversed robustness is_risk_difference caveats"
    )
    answers = {"effect": {name: getattr(effect, name) for name in fields.split()}}
    answers["knowledge"] = repr(stored["knowledge"])
    for name in ("trial", "experiment", "series", "panel"):
        model = stored[name]
        tables = model.edges(detail=True), model.equations(), model.covariate_weights()
        answers[name] = [model.blocks_, *(table.to_dict("list") for table in tables)]
    for name in ("series", "panel"):
        model = stored[name]
        responses = model.impulse_responses(3).to_dict("list")
        answers[name] += [model.adjacency_matrices_, model.lags_, model.residuals_[:5], responses]
    answers["series bootstrap"] = [
        result.blocks_,
        result.adjacency_matrices_,
        result.total_effects_,
        result.impulse_responses(3).to_dict("list"),
        result.get_paths(1, 2, from_lag=1),
    ]
    return plain(answers)


def of_questions(stored):
    """Return the answers about the scales, clusters, groups and settings that version 5 brought."""
    warnings.simplefilter("ignore", lingam_group.GroupLiNGAMWarning)
    scales, clustered, sites = stored["scales"], stored["clusters"], stored["sites"]
    setting, table = stored["setting"], study()[VARIABLES]
    frames = {
        "hidden edges": scales.hidden_edges(),
        "hidden causes": scales.hidden_causes(),
        "hidden scores": scales.hidden_scores(survey()[:5]),
        "equations": clustered.equations(detail=True),
        "total effects": clustered.total_effects(table),
        "what if": clustered.what_if(table[:5], {"t": 1.0}),
        "root causes": clustered.root_causes(table, table[:3] + np.array([0, 9, 0])),
        "panel": stored["short panel"].equations(detail=True),
        "responses": stored["short panel"].impulse_responses(3, shock="sd"),
    }
    answers = {name: frame.to_dict("list") for name, frame in frames.items()}
    answers["lavaan"] = scales.to_lavaan()
    answers["matrices"] = sites.adjacency_matrices_
    answers["setting"] = [float(setting), setting.interval, setting.level, repr(setting)]
    return plain(answers)


def of_bootstrap(result):
    attributes = "blocks_ names_ n_redrawn_ adjacency_matrices_ total_effects_"
    methods = (
        "get_block_order_counts get_same_block_probabilities get_precedence_probabilities "
        "get_probabilities"
    )
    answers = {name: getattr(result, name) for name in attributes.split()}
    answers.update({name: getattr(result, name)() for name in methods.split()})
    answers["first_rows"] = [rows[:5] for rows in result.resampled_indices_]
    # lingam lists equal counts in an order that depends on NumPy's sort.
    for name, found in {
        "directions": result.get_causal_direction_counts(),
        "effects": result.get_total_causal_effects(),
        "paths": result.get_paths(1, 3),
    }.items():
        answers[name] = sorted(zip(*plain(found).values(), strict=True))
    answers["dags"] = result.get_directed_acyclic_graph_counts()["count"]
    return plain(answers)


def parameters(function):
    found = inspect.signature(function).parameters.values()
    return [[one.name, one.kind.name, repr(one.default)] for one in found]


def interface():
    """Map each public name, methods and properties included, to its parameters if it has any."""
    found = {}
    for module in (
        lingam_group,
        lingam_group.datasets,
        lingam_group.metrics,
        lingam_group.plotting,
    ):
        for name in module.__all__:
            thing, path = getattr(module, name), f"{module.__name__}.{name}"
            is_called = inspect.isfunction(thing) or name.endswith(("LiNGAM", "Data"))
            found[path] = parameters(thing) if is_called else None
            for base in thing.__mro__ if inspect.isclass(thing) else ():
                for member in vars(base) if base.__module__.startswith("lingam") else ():
                    if not member.startswith("_"):
                        own = getattr(thing, member)
                        found[f"{path}.{member}"] = parameters(own) if callable(own) else None
    return found
