"""From ties and directions to blocks in order, under the user's knowledge and design."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from .._directions.score import MOST_LOG_ODDS
from .._independence import Tie
from .._independence.misfit import Misfit
from .._input.prior import Prior
from .._numeric.graphs import by_position, same_block


class Structure(NamedTuple):
    """Blocks, causes first, and the evidence behind them. Matrices are [to, from]."""

    blocks: list[list[int]]
    ties: list[Tie]  # that hold the blocks together
    dropped: np.ndarray  # records of the ties that were set aside
    tie_probability: np.ndarray
    log_odds: np.ndarray  # that ``from`` comes before ``to``
    misfit: Misfit
    verdict: str
    flaws: np.ndarray  # for each variable, the `Reason` that it fits badly, or -1
    is_alike: np.ndarray  # whether each variable looks like its block mates
    is_item: np.ndarray  # the probability that each measures a hidden factor

    @property
    def has_trouble(self) -> bool:
        """Whether any variables share a block, or the model clearly misfits."""
        return max(map(len, self.blocks)) > 1 or self.misfit.is_clear

    def renumbered(self, columns: np.ndarray) -> "Structure":
        """Return everything with variable ``i`` called ``columns[i]``."""
        numbers, back, dropped = columns.tolist(), columns.argsort(), self.dropped.copy()
        for side in ("first", "second"):
            dropped[side] = columns[dropped[side]]

        def renamed(variables: list[int]) -> list[int]:
            return [numbers[variable] for variable in variables]

        return Structure(
            blocks=list(map(renamed, self.blocks)),
            ties=[
                tie._replace(first=renamed(tie.first), second=renamed(tie.second))
                for tie in self.ties
            ],
            dropped=dropped,
            tie_probability=by_position(self.tie_probability, back),
            log_odds=by_position(self.log_odds, back),
            misfit=self.misfit.among(back),
            verdict=self.verdict,
            flaws=self.flaws[back],
            is_alike=self.is_alike[back],
            is_item=self.is_item[back],
        )

    def confidence(
        self, prior: Prior, shown: np.ndarray | None, of_items: bool = True
    ) -> np.ndarray:
        """Return the chance that ``from`` comes before ``to``.

        A pair that a hidden cause ties has no direction, so it is an even chance as far as that is
        likely. ``shown`` are the log odds that experiments gave. Unless it is ``of_items``, an item
        stands for its hidden cause.
        """
        untied = 1 - self.tie_probability
        if of_items:  # those of two factors are related through the factors, and not directly
            untied *= 1 - np.outer(self.is_item, self.is_item)
        if shown is not None:  # a target that moves another variable acts on it, tied or not
            untied = np.maximum(untied, np.tanh(np.abs(shown) / MOST_LOG_ODDS))
        confidence = 0.5 + (expit(self.log_odds.clip(-MOST_LOG_ODDS, MOST_LOG_ODDS)) - 0.5) * untied
        if not prior.is_empty:
            known = prior.constraints | (prior.no_paths.T & ~prior.no_paths)
            confidence = np.select([known & ~known.T, known.T & ~known], [1.0, 0.0], confidence)
        confidence[same_block(self.blocks)] = np.nan
        np.fill_diagonal(confidence, np.nan)
        return confidence
