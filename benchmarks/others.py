"""The peers, behind lingam's interface. Those of other packages join in where installed."""

from collections.abc import Callable
from importlib.util import find_spec

import lingam
import numpy as np
from scipy.optimize import linear_sum_assignment
from sklearn.decomposition import FastICA


class AndreyDirectLiNGAM:
    def fit(self, X: np.ndarray) -> "AndreyDirectLiNGAM":
        import andrey

        result = andrey.direct_lingam(np.asarray(X))
        self.causal_order_ = list(map(int, result.ordering))
        self.adjacency_matrix_ = np.asarray(result.weighted_adjacency).T
        return self


class LingD:
    """A plain LiNG-D (Lacerda et al., 2008): ICA, the likeliest matching, and a threshold."""

    def fit(self, X: np.ndarray) -> "LingD":
        scales = X.std(axis=0)
        unmixing = FastICA(random_state=0, max_iter=1000).fit(X / scales).components_
        rows = unmixing[linear_sum_assignment(-np.log(np.abs(unmixing.T)))[1]]
        weights = np.eye(len(rows)) - rows / np.diag(rows)[:, None]
        weights[np.abs(weights) < 0.12] = 0
        self.adjacency_matrix_ = weights * scales[:, None] / scales
        return self


def _greedy_ot() -> object:
    from otlingam import GreedyOTLiNGAM

    return GreedyOTLiNGAM()


FAST_PEERS: dict[str, Callable] = {"ICALiNGAM": lambda: lingam.ICALiNGAM(random_state=0)}
if find_spec("andrey"):
    FAST_PEERS["andrey-core"] = AndreyDirectLiNGAM
if find_spec("otlingam"):
    FAST_PEERS["otlingam"] = _greedy_ot


def _rdmdl(first: np.ndarray, second: np.ndarray) -> float:
    from bicausal.methods.RDMDL import rdmdl

    return rdmdl((first[:, None], second[:, None]))


# Each gives a score that is positive if the first column is taken for the cause.
PAIRWISE_PEERS: dict[str, Callable] = {"RDMDL": _rdmdl} if find_spec("bicausal") else {}
