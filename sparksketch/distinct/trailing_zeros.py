"""The simplest distinct count: the longest run of zeros that ends any key's hash."""

from __future__ import annotations

import math

import numpy as np

from sparksketch import kernels
from sparksketch.core import checks, statistics
from sparksketch.core.grouped_copies import Interval
from sparksketch.distinct.copies import CopiedSketch
from sparksketch.kernels.families import RANKS

_MOST_COPIES = 4095  # the bounds have long stopped narrowing
_VARIANCE = 3.51  # of z, at most
_CHANCES = 0.5 ** np.arange(1, RANKS)


class TrailingZeros(CopiedSketch):
    """Estimates 2^(z + ½) from the most trailing zeros z, and takes the median of the copies.

    Guarantee: within a factor of 3; with the default copies, 95% of the time or more. More copies
    raise that confidence, but the answer stays a power of two times √2. Space: a byte for each
    copy when stored. It is a classic: `FlajoletMartin` is faster and far more accurate.
    Given `epsilon` and `delta`, it averages z in groups instead, and is within 1 ± epsilon.

    >>> users = ss.TrailingZeros().update(range(1_000)).estimate()
    >>> users.lower <= 1_000 <= users.upper
    True
    """

    _best_score = RANKS
    _usual_copies = 65

    def __init__(
        self,
        copies: int = 65,
        seed: int = 0,
        *,
        epsilon: float | None = None,
        delta: float | None = None,
        groups: int | None = None,
    ) -> None:
        self._size(copies, groups, epsilon, delta)
        checks.whole("copies", self.copies, high=None if self.groups else _MOST_COPIES)
        self.seed = checks.seed(seed)

    @staticmethod
    def _spread(epsilon: float) -> float:
        return 5.1 / math.log2(1 + epsilon) ** 2  # at its worst, which is for one key

    def _interval(self, confidence: float) -> Interval:
        if self.groups:
            return self._median(self._records - 1, confidence, _group_interval)
        risk = statistics.risk_on_each_side(confidence)
        zeros = int(np.sort(self._records)[(self.copies - 1) // 2]) - 1
        value = 2 ** (zeros + 0.5)
        # A copy is F times too high with probability 1 - exp(-√2 / F) at most, and F times too low
        # with probability exp(-F / √2).
        chance = statistics.tolerable_row_failure(self.copies, risk)
        too_high, too_low = math.sqrt(2) / -math.log1p(-chance), math.sqrt(2) * -math.log(chance)
        return value, value / too_high, value * max(too_low, 1)

    def _top_scores(self, fingerprints: np.ndarray, salts: np.ndarray) -> np.ndarray:
        return kernels.highest_ranks(fingerprints, salts)


def _group_interval(zeros: np.ndarray, risk: float) -> Interval:
    """The counts at which z is expected to be its mean, less and plus Cantelli's margin."""
    mean, margin = float(zeros.mean()), math.sqrt(_VARIANCE * (1 / risk - 1) / len(zeros))
    return _count_at(mean), _count_at(mean - margin), _count_at(mean + margin)


def _count_at(zeros: float) -> float:
    def is_low(power: float) -> bool:
        return bool(-np.expm1(2**power * np.log1p(-_CHANCES)).sum() <= zeros)

    return float(2 ** statistics.bisect(is_low, -1.0, 64.0))
