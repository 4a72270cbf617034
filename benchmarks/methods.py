"""Seconds for each public method, on two real tables and a wide simulated one.

Every method is first run on the small table, so no figure counts compilation or imports.
"""

import pickle
import warnings
from collections.abc import Callable, Iterator

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from common import print_header, print_row, seconds, simulate
from sklearn.datasets import load_diabetes
from statsmodels.datasets import randhie

from lingam_group import GroupLiNGAM, Knowledge, LGroupLiNGAM, VARGroupLiNGAM, plotting
from lingam_group import mutual_information as information
from lingam_group.metrics import score_graph

N_RESAMPLES = 5
N_WIDE = 150

Calls = Iterator[tuple[str, Callable[[], object]]]


def tables() -> dict[str, pd.DataFrame]:
    """Return the diabetes study, the RAND health insurance experiment, and a chain graph."""
    return {
        "diabetes": load_diabetes(as_frame=True, scaled=False).frame,
        "RAND": randhie.load_pandas().data,
        "simulated": pd.DataFrame(simulate("hidden", N_WIDE, 1000, 0).X).add_prefix("x"),
    }


def drawn(plot: Callable, *args: object) -> Callable[[], None]:
    """Return a call that plots and renders."""

    def draw() -> None:
        plot(*args)
        plt.gcf().canvas.draw()
        plt.close("all")

    return draw


def strongest_path(model: GroupLiNGAM) -> list[str]:
    """Return the cause, the mediator and the outcome of the strongest path of two edges."""
    positions = np.argsort(model.causal_order_)
    is_forward = positions[:, None] > positions  # so that a graph without such a path has one too
    strength = np.abs(np.nan_to_num(model.adjacency_matrix_)) + 1e-9 * is_forward
    mediator = (strength.max(axis=0) * strength.max(axis=1)).argmax()
    path = [strength[mediator].argmax(), mediator, strength[:, mediator].argmax()]
    return model.feature_names_in_[path].tolist()


def plain_calls(X: pd.DataFrame) -> Calls:
    """Yield the calls of a default fit, which come first, and then those that read it."""
    model = GroupLiNGAM(0)
    yield "fit", lambda: model.fit(X)
    yield 'fit, pruning="bic"', lambda: GroupLiNGAM(0, pruning="bic").fit(X)
    yield 'fit, within_block="resolved"', lambda: GroupLiNGAM(0, within_block="resolved").fit(X)
    yield "LGroupLiNGAM.fit", lambda: LGroupLiNGAM(0).fit(X)
    for name in ["summary", "edges", "equations", "ties", "hidden_causes"]:
        yield name, getattr(model, name)
    for name in ["to_dagitty", "to_lavaan", "to_general_graph", "to_networkx"]:
        yield name, getattr(model, name)
    yield "pickle and back", lambda: pickle.loads(pickle.dumps(model))

    cause, mediator, outcome = strongest_path(model)
    yield "estimate_total_effect", lambda: model.estimate_total_effect(X, cause, outcome)
    yield "effect", lambda: model.effect(X, cause, outcome, n_sampling=N_RESAMPLES)
    yield "total_effects", lambda: model.total_effects(X)
    yield "mediation", lambda: model.mediation(X, cause, outcome, mediator)
    yield "what_if", lambda: model.what_if(X, {cause: X[cause].max()})
    yield "setting_for", lambda: model.setting_for(X, cause, outcome, X[outcome].mean())
    yield "root_causes", lambda: model.root_causes(X, X[-5:])
    yield "get_error_independence_p_values", lambda: model.get_error_independence_p_values(X)
    yield "mutual_information", lambda: information(X[[cause]], X[[outcome]])
    yield "score_graph", lambda: score_graph(model.to_networkx(), model)
    yield "plot_chain_graph", drawn(plotting.plot_chain_graph, model)
    yield "plot_root_causes", drawn(plotting.plot_root_causes, model, model.root_causes(X, X[-5:]))

    made = {}
    yield "block_path", lambda: made.update(path=model.block_path(X, [0, 0.01, 0.1]))
    yield "plot_block_path", drawn(plotting.plot_block_path, made["path"])
    yield "bootstrap", lambda: made.update(result=model.bootstrap(X, N_RESAMPLES))
    result = made["result"]
    for name in ["summary", "edges", "ranks", "consensus_blocks", "get_total_causal_effects"]:
        yield f"bootstrap's {name}", getattr(result, name)
    for name in ["block_order_counts", "same_block_probabilities", "precedence_probabilities"]:
        yield f"bootstrap's get_{name}", getattr(result, f"get_{name}")
    yield "bootstrap's get_paths", lambda: result.get_paths(cause, outcome)
    yield "plot_stable_graph", drawn(plotting.plot_stable_graph, result)
    yield "plot_block_stability", drawn(plotting.plot_block_stability, result)


def design_calls(X: pd.DataFrame) -> Calls:
    """Yield the calls that need knowledge, a covariate or lags. The rows are taken as a series."""
    names = X.columns.tolist()
    model = GroupLiNGAM(0, Knowledge(blocks={"scale": names[2:6]}, tiers=[names[0], names[-2]]))
    yield "fit, with a scale and a covariate", lambda: model.fit(X, covariates=names[-1])
    for name in ["covariate_weights", "test_knowledge", "hidden_edges"]:
        yield name, getattr(model, name)
    yield "hidden_scores", lambda: model.hidden_scores(X)

    series = VARGroupLiNGAM(1, random_state=0)
    yield "VARGroupLiNGAM.fit", lambda: series.fit(X)
    yield "impulse_responses", series.impulse_responses
    yield "plot_lag_graph", drawn(plotting.plot_lag_graph, series)
    yield "estimate_total_effect2", lambda: series.estimate_total_effect2(len(names), 0, 1, 1)
    yield "a later effect", lambda: series.effect(X, *names[:2], from_lag=2, n_sampling=0)
    yield "a series' residual tests", series.get_error_independence_p_values

    made = {}
    yield "a series' bootstrap", lambda: made.update(result=series.bootstrap(X, N_RESAMPLES))
    result = made["result"]
    for name in ["edges", "impulse_responses"]:
        yield f"a series' bootstrap's {name}", getattr(result, name)
    yield "a series' bootstrap's get_paths", lambda: result.get_paths(0, 1)
    responses = series.impulse_responses()
    nine_panels = responses[responses["from"].isin(names[:3]) & responses["to"].isin(names[:3])]
    yield "plot_impulse_responses", drawn(plotting.plot_impulse_responses, nine_panels)


def time_methods(X: pd.DataFrame) -> dict[str, float]:
    """Time each call before the next is made, since later ones use what earlier ones leave."""
    return {name: seconds(call) for calls in (plain_calls, design_calls) for name, call in calls(X)}


def main() -> None:
    warnings.simplefilter("ignore")
    plt.switch_backend("agg")
    by_name = tables()
    time_methods(by_name["diabetes"])
    small_but_stacked = simulate("hidden", 40, 200, 0).X
    GroupLiNGAM().fit(small_but_stacked).total_effects(small_but_stacked)

    columns = [time_methods(X) for X in by_name.values()]
    print_header("method", *(f"{name}, {len(X)} x {X.shape[1]}" for name, X in by_name.items()))
    for method in columns[0]:
        print_row(method, *(column[method] for column in columns))
    print(
        f"\neffect and bootstrap draw {N_RESAMPLES} resamples, and block_path tries three deltas."
    )


if __name__ == "__main__":
    main()
