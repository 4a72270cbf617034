"""Tables from small graphs whose nodes have one letter each."""

import numpy as np
import pandas as pd
from helpers import from_weights, weights_of

from lingam_group import GroupLiNGAM, Knowledge


def table_of(edges, hidden=(), n_rows=2000, seed=0, noise="exponential"):
    """``{"ab": 0.5}`` is a -> b with that weight, and ``["ab"]`` a hidden cause of a and b."""
    names = sorted(set("".join([*edges, *hidden])))
    draw = getattr(np.random.default_rng(seed), noise)
    disturbances = draw(size=(n_rows, len(names)))
    for members in hidden:
        disturbances[:, [names.index(member) for member in members]] += draw(size=(n_rows, 1))
    numbered = {tuple(map(names.index, edge)): weight for edge, weight in edges.items()}
    return pd.DataFrame(from_weights(weights_of(len(names), numbered), disturbances), columns=names)


def fit_graph(graph, table, **design):
    return GroupLiNGAM(0, Knowledge.from_graph(graph)).fit(table, **design)


def weights_in(model):
    edges = model.edges()
    return dict(zip(edges["from"] + edges["to"], edges["weight"], strict=True))


def refuted_in(model):
    tests = model.test_knowledge().query("refuted")
    return list(zip(tests["statement"], tests["first"] + tests["second"], strict=True))
