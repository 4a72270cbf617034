"""GroupLiNGAM: causal order of blocks of variables, under hidden causes and feedback."""

from . import datasets, metrics, plotting
from ._bootstrap import BlockBootstrapResult
from ._estimators import GroupLiNGAM, LGroupLiNGAM
from ._information import mutual_information
from ._input.knowledge import Knowledge
from ._report.effect import Effect
from ._report.export import to_general_graph
from ._report.warning import GroupLiNGAMWarning

__version__ = "0.3.0"

__all__ = [
    "BlockBootstrapResult",
    "Effect",
    "GroupLiNGAM",
    "GroupLiNGAMWarning",
    "Knowledge",
    "LGroupLiNGAM",
    "datasets",
    "metrics",
    "mutual_information",
    "plotting",
    "to_general_graph",
]
