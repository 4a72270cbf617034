"""The pair test again, on chosen pairs of repaired innovations."""

from collections.abc import Callable, Hashable, Iterable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ..._measures.features import features_of
from ..._measures.pairs import PairTests, judge_scores, signed_scores
from ..._numeric.entropy import smoothing_taps
from ..._numeric.rotation import best_rotation, turn
from ..._numeric.serial import variance_inflation
from .repairs import Innovations, Repair, unit
from .rows import FEWEST_FOR_SCALE

_BATCH_CELLS = 200_000  # pairs times rows
_ENOUGH_PAIRS = 100

# From a pair of variables to the two standardised series to test.
_Sides = Callable[[int, int], tuple[np.ndarray, np.ndarray]]


class Rotated(NamedTuple):
    """Pairs of innovations, each turned to its least entropy."""

    angle: np.ndarray
    gain: np.ndarray  # nats
    dependence: np.ndarray


class Retests:
    """Tests of ``pairs``, an array of (earlier, later) variables, under each explanation."""

    def __init__(self, innovations: Innovations) -> None:
        self._innovations = innovations
        self.edges, self.n_rows = innovations.edges, innovations.sample.n_rows
        self._repaired: dict[tuple[int, Repair], np.ndarray] = {}
        self._amounts: dict[Repair, float] = {}
        self._known: dict[tuple[Hashable, int, int], np.ndarray] = {}
        self._turns: dict[tuple[int, int], tuple[float, float]] = {}

    @staticmethod
    def some_of(pairs: np.ndarray) -> np.ndarray:
        """Return enough of ``pairs`` for a median."""
        return np.random.default_rng(0).permutation(pairs)[:_ENOUGH_PAIRS]

    def after(self, repair: Repair, pairs: np.ndarray, shared_scale: bool = False) -> PairTests:
        """Test the two innovations after ``repair``, and less any scale that all columns share."""
        amount = self._shared_scale(repair) if shared_scale and len(pairs) else 0.0
        return self._test(repair, pairs, partial(self._both, repair), amount)

    def prepare(self, repairs: Iterable[Repair], pairs: np.ndarray) -> None:
        """Measure ``pairs`` under several repairs at once, which is quicker than one by one."""
        self._measure([(repair, pairs, partial(self._both, repair)) for repair in repairs])

    def by_value(self, repair: Repair, pairs: np.ndarray) -> np.ndarray:
        """Return how far the later innovation depends on the earlier variable or on its own drive.

        Misfit acts through those, and a hidden cause through the earlier innovation.
        """
        values, drive = self._innovations.sample.values, self._innovations.drive
        later = partial(self._one, repair=repair)
        on_value = ("value", repair), pairs, lambda a, b: (values[a], later(b))
        on_drive = ("drive", repair), pairs[:, [1, 1]], lambda _, b: (drive(b), later(b))
        self._measure([on_value, on_drive])
        return np.maximum(self._test(*on_value).dependence, self._test(*on_drive).dependence)

    def rotated(self, pairs: np.ndarray, shared_scale: bool = False) -> Rotated:
        """Turn each pair to its least entropy, and test it there."""
        taps = smoothing_taps(self.n_rows)

        def sides(a: int, b: int) -> tuple[np.ndarray, np.ndarray]:
            first, second = self._both(Repair.NONE, a, b)
            second = unit(second - first * (first @ second) / self.n_rows).astype(np.float32)
            self._turns[a, b] = best_rotation(first, second, taps, 3)
            return tuple(turn(self._turns[a, b][0]) @ [first, second])

        amount = self._shared_scale(Repair.NONE) if shared_scale and len(pairs) else 0.0
        tests = self._test("rotated", pairs, sides, amount)
        angles, gains = np.reshape([self._turns[a, b] for a, b in pairs.tolist()], (-1, 2)).T
        return Rotated(np.abs(angles), gains, tests.dependence)

    def _one(self, variable: int, repair: Repair) -> np.ndarray:
        if (variable, repair) not in self._repaired:
            repaired = self._innovations.repaired(variable, repair)
            self._repaired[variable, repair] = repaired.astype(np.float32)
        return self._repaired[variable, repair]

    def _both(self, repair: Repair, a: int, b: int) -> tuple[np.ndarray, np.ndarray]:
        return self._one(a, repair), self._one(b, repair)

    @cached_property
    def _memory(self) -> np.ndarray:
        return features_of(self._innovations.values).memory()

    def _measure(self, requests: list[tuple[Hashable, np.ndarray, _Sides]]) -> None:
        """Note each new pair's z-scores, how a shared scale would move them, and its skew."""
        wanted = {(name, a, b): sides for name, pairs, sides in requests for a, b in pairs.tolist()}
        new = [key for key in wanted if key not in self._known]
        step = _BATCH_CELLS // self.n_rows + 1
        for batch in (new[start : start + step] for start in range(0, len(new), step)):
            series = np.array([side for key in batch for side in wanted[key](*key[1:])], np.float32)
            features = features_of(series, n_regressors=len(self.edges) // 2)
            table, response = features.table(), features.stretch_response()
            rows = np.empty((len(batch), 3, 5, 5))
            rows[:, 0] = signed_scores(table[::2], table[1::2])
            rows[:, 1] = response[::2, :, None] * response[1::2, None]
            rows[:, 2] = (features.skew[::2] + features.skew[1::2])[:, None, None]
            self._known.update(zip(batch, rows, strict=True))

    def _scores(self, name: Hashable, pairs: np.ndarray, sides: _Sides) -> tuple[np.ndarray, ...]:
        self._measure([(name, pairs, sides)])
        rows = np.array([self._known[name, a, b] for a, b in pairs.tolist()]).reshape(-1, 3, 5, 5)
        return rows[:, 0], rows[:, 1], rows[:, 2, 0, 0]

    def _shared_scale(self, repair: Repair) -> float:
        """Return the median amount by which pairs, related or not, are wild in the same rows."""
        if len(self.edges) >= FEWEST_FOR_SCALE and repair not in self._amounts:
            positions = self._innovations.positions
            pairs = self.some_of(np.argwhere(positions[:, None] < positions))
            scores, responses, _ = self._scores(repair, pairs, partial(self._both, repair))
            amounts = (scores * responses).sum(axis=(1, 2)) / ((responses**2).sum((1, 2)) + 1e-9)
            self._amounts[repair] = max(float(np.median(amounts)), 0.0)
        return self._amounts.get(repair, 0.0)

    def _test(
        self, name: Hashable, pairs: np.ndarray, sides: _Sides, shared_scale: float = 0.0
    ) -> PairTests:
        if not len(pairs):
            return PairTests(np.empty(0), np.empty(0))
        scores, responses, skew = self._scores(name, pairs, sides)
        scores -= shared_scale * responses
        earlier, later = pairs.T
        scores[self._innovations.is_logistic[later], :, 1:] = 0
        if self._innovations.serial:
            shared = self._memory[earlier] @ self._memory[later].transpose(0, 2, 1)
            scores /= np.sqrt(variance_inflation(shared))
        return judge_scores(scores, skew, self.n_rows)
