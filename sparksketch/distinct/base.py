"""What the distinct-count sketches share."""

from __future__ import annotations

import math
from abc import abstractmethod

from sparksketch.core.estimate import Estimate
from sparksketch.core.sketch import Sketch


class DistinctSketch(Sketch):
    """Counts the keys that came with a weight above zero. How much above makes no difference."""

    sums_rows = True

    @abstractmethod
    def estimate(self, confidence: float = 0.99) -> Estimate:
        """The number of distinct keys, with bounds."""

    def _rescale(self, factor: int) -> None:
        pass

    def _clamped(
        self, value: float, lower: float, upper: float, seen: int, confidence: float
    ) -> Estimate:
        """Whole numbers, between the keys that were surely `seen` and the units of weight."""
        if not self._total:
            return Estimate(0, 0, 0, 1.0)

        def clamp(count: float) -> float:
            return min(max(count, seen), self._total)

        bounds = math.floor(clamp(lower)), math.ceil(clamp(upper))
        return Estimate(round(clamp(value)), *bounds, float(confidence))
