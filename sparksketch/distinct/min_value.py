"""The idealised Flajolet-Martin count: the smallest of n uniform hashes is near 1 / (n + 1)."""

from __future__ import annotations

import numpy as np

from sparksketch import kernels
from sparksketch.core.estimate import Estimate
from sparksketch.core.statistics import gamma_quantile, normal_margin
from sparksketch.distinct.copies import CopiedSketch

_BITS = 52  # so that the middle of each step is a float


class MinValue(CopiedSketch):
    """Estimates 1 / m - 1, where m is the mean over the copies of the smallest hash in 0..1.

    Guarantee: a relative standard error of about 1 / sqrt(copies): 6% by default. Space: 8 bytes
    for each copy, and each distinct key of a batch is hashed once for each. It is a classic:
    `FlajoletMartin` hashes once, and stores the same accuracy in a thirtieth of the bytes.
    """

    _best_score = 2**_BITS

    def __init__(self, copies: int = 256, seed: int = 0) -> None:
        super().__init__(copies, seed)

    def estimate(self, confidence: float = 0.99) -> Estimate:
        deviations = normal_margin(confidence)
        if not self._total:
            return Estimate(0, 0, 0, 1.0)
        minima = (self._best_score - self._records + 0.5) / self._best_score
        value = 1 / float(minima.mean()) - 1
        # For n keys, -log(1 - minimum) is exponential with rate n, so their sum is gamma.
        waited = -float(np.log1p(-minima).sum())
        lower, upper = (gamma_quantile(self.copies, z) / waited for z in (-deviations, deviations))
        return self._clamped(value, min(lower, value), max(upper, value), 1, confidence)

    def _top_scores(self, fingerprints: np.ndarray, salts: np.ndarray) -> np.ndarray:
        minima = kernels.lowest_hashes(fingerprints, salts) >> np.uint64(64 - _BITS)
        return self._best_score - minima.view(np.int64)
