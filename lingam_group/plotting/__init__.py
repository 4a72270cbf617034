"""Plots of a fit, its path over ``delta``, its bootstrap and its lags. They need no Graphviz."""

from ._block_path import plot_block_path
from ._graph import plot_chain_graph, plot_root_causes
from ._series import plot_impulse_responses, plot_lag_graph
from ._stability import plot_block_stability, plot_stable_graph

__all__ = [
    "plot_block_path",
    "plot_block_stability",
    "plot_chain_graph",
    "plot_impulse_responses",
    "plot_lag_graph",
    "plot_root_causes",
    "plot_stable_graph",
]
