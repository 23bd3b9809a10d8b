"""The idealised Flajolet-Martin count: the smallest of n uniform hashes is near 1 / (n + 1)."""

from __future__ import annotations

import numpy as np

from sparksketch import kernels
from sparksketch.core import checks
from sparksketch.core.grouped_copies import Interval
from sparksketch.core.statistics import gamma_quantile
from sparksketch.distinct.copies import CopiedSketch

_BITS = 52  # so that the middle of each step is a float


class MinValue(CopiedSketch):
    """Estimates 1 / m - 1, where m is the mean over the copies of the smallest hash in 0..1.

    Guarantee: a relative standard error of about 1 / sqrt(copies): 6% by default. Space: 8 bytes
    for each copy, and each distinct key of a batch is hashed once for each. It is a classic:
    `FlajoletMartin` hashes once, and stores the same accuracy in a thirtieth of the bytes.
    Given `epsilon` and `delta`, it is a median of such means, within 1 ± epsilon.

    >>> users = ss.MinValue().update(range(1_000)).estimate()
    >>> users.lower <= 1_000 <= users.upper
    True
    """

    _best_score = 2**_BITS
    _usual_copies = 256

    def __init__(
        self,
        copies: int = 256,
        seed: int = 0,
        *,
        epsilon: float | None = None,
        delta: float | None = None,
        groups: int | None = None,
    ) -> None:
        self._size(copies, groups, epsilon, delta)
        self.seed = checks.seed(seed)

    def _interval(self, confidence: float) -> Interval:
        minima = (self._best_score - np.maximum(self._records, 1) + 0.5) / self._best_score
        value, lower, upper = self._median(minima, confidence, _group_interval)
        return value, min(lower, value), max(upper, value)

    @staticmethod
    def _spread(epsilon: float) -> float:
        return 4 / 3 * (1 + 1 / epsilon) ** 2  # the 4 / 3 is for a single key

    def _top_scores(self, fingerprints: np.ndarray, salts: np.ndarray) -> np.ndarray:
        minima = kernels.lowest_hashes(fingerprints, salts) >> np.uint64(64 - _BITS)
        return self._best_score - minima.view(np.int64)


def _group_interval(minima: np.ndarray, risk: float) -> Interval:
    # For n keys, -log(1 - minimum) is exponential with rate n, so their sum is gamma.
    waited = -float(np.log1p(-minima).sum())
    lower, upper = (gamma_quantile(len(minima), chance) / waited for chance in (risk, 1 - risk))
    return 1 / float(minima.mean()) - 1, lower, upper
