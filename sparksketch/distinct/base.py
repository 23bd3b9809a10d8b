"""What the distinct-count sketches share."""

from __future__ import annotations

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
