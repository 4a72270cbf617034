"""GroupLiNGAM: causal order of blocks of variables, under hidden causes and feedback."""

from . import datasets, metrics, plotting
from ._bootstrap import BlockBootstrapResult
from ._data.knowledge import Knowledge
from ._estimators import GroupLiNGAM, LGroupLiNGAM
from ._information import mutual_information
from ._report.export import to_general_graph
from ._report.results import Effect, GroupLiNGAMWarning, Setting
from ._series import VARGroupLiNGAM
from ._series_bootstrap import VARBootstrapResult

__version__ = "0.6.0"

__all__ = [
    "BlockBootstrapResult",
    "Effect",
    "GroupLiNGAM",
    "GroupLiNGAMWarning",
    "Knowledge",
    "LGroupLiNGAM",
    "Setting",
    "VARBootstrapResult",
    "VARGroupLiNGAM",
    "datasets",
    "metrics",
    "mutual_information",
    "plotting",
    "to_general_graph",
]
