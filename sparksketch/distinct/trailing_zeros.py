"""The simplest distinct count: the longest run of zeros that ends any key's hash."""

from __future__ import annotations

import math

import numpy as np

from sparksketch import kernels
from sparksketch.core import checks, statistics
from sparksketch.core.estimate import Estimate
from sparksketch.distinct.copies import CopiedSketch
from sparksketch.kernels.families import RANKS

_MOST_COPIES = 4095  # the bounds have long stopped narrowing


class TrailingZeros(CopiedSketch):
    """Estimates 2^(z + ½) from the most trailing zeros z, and takes the median of the copies.

    Guarantee: within a factor of 3; with the default copies, 95% of the time or more. More copies
    raise that confidence, but the answer stays a power of two times √2. Space: a byte for each
    copy when stored. It is a classic: `FlajoletMartin` is faster and far more accurate.
    """

    _best_score = RANKS

    def __init__(self, copies: int = 65, seed: int = 0) -> None:
        super().__init__(checks.whole("copies", copies, high=_MOST_COPIES), seed)

    def estimate(self, confidence: float = 0.99) -> Estimate:
        risk = (1 - checks.probability("confidence", confidence)) / 2
        zeros = int(np.sort(self._records)[(self.copies - 1) // 2]) - 1
        value = 2 ** (zeros + 0.5)
        # A copy is F times too high with probability 1 - exp(-√2 / F) at most, and F times too low
        # with probability exp(-F / √2).
        chance = statistics.tolerable_row_failure(self.copies, risk)
        too_high, too_low = math.sqrt(2) / -math.log1p(-chance), math.sqrt(2) * -math.log(chance)
        return self._clamped(value, value / too_high, value * max(too_low, 1), 1, confidence)

    def _top_scores(self, fingerprints: np.ndarray, salts: np.ndarray) -> np.ndarray:
        return kernels.highest_ranks(fingerprints, salts)
