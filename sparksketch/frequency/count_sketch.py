"""Count Sketch: an unbiased estimate of any key's weight, within a share of the ℓ2 norm."""

from __future__ import annotations

import math
from fractions import Fraction

from sparksketch.core import checks, statistics
from sparksketch.frequency.point_table import PointTable


class CountSketch(PointTable):
    """Adds each key's weight, under a random sign, to one counter in each row.

    Guarantee: every row is unbiased, and their median is within epsilon * ||f||_2 with
    probability 1 - delta. Weights may be negative. Space: 8 bytes for each of 10 / epsilon²
    counters in a row, and 5 rows at delta = 0.01: 4 MB by default. It beats Count-Min where many
    light keys carry most of the weight. Give the errors, or `width` and `depth`.
    """

    _flips_signs = True

    def __init__(
        self,
        epsilon: float | None = None,
        delta: float | None = None,
        seed: int = 0,
        *,
        width: int | None = None,
        depth: int | None = None,
    ) -> None:
        epsilon = checks.error_or_size("epsilon", epsilon, "width", width, default=0.01)
        delta = checks.error_or_size("delta", delta, "depth", depth, default=0.01)
        super().__init__(
            math.ceil(1 / (statistics.ROW_FAILURE * epsilon**2)) if width is None else width,
            statistics.median_depth(delta) if depth is None else depth,
            seed,
        )

    @property
    def epsilon(self) -> float:
        """The largest error, as a share of the stream's ℓ2 norm."""
        return math.sqrt(1 / (statistics.ROW_FAILURE * self.width))

    def _threshold(self, phi: Fraction) -> tuple[int, int, float]:
        """Heavy here means f² >= phi * F2. A row's sum of squares has variance 2 F2² / width."""
        f2 = sorted(self._row_products(self))[(self.depth - 1) // 2]
        risk = self.delta / 4
        excess = math.sqrt(2 / (self.width * self._row_failure_for(risk)))
        return max(math.isqrt(int(phi * f2 / Fraction(1 + excess))), 1), math.isqrt(f2), risk
