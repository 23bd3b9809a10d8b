"""What makes a key heavy: a share of the total, or a place among the largest."""

from __future__ import annotations

import heapq
import math
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from sparksketch.report.hitters import least_units, ranked

_FEWEST_SAMPLED, _MOST_SAMPLED = 10_000, 200_000
_SIGHTINGS = 20  # how often the sample should hold a key that is just heavy


@dataclass(frozen=True)
class Goal:
    """Either every key with `phi` of the total, or the `k` largest."""

    phi: Fraction | None = None
    k: int | None = None

    @property
    def purpose(self) -> str:
        return f"top {self.k}" if self.k else "heavy hitters"

    @property
    def resolution(self) -> int:
        """About one over the share of the lightest key wanted; for `k`, that of Zipf's law."""
        return math.ceil(1 / self.phi) if self.phi else 20 * (self.k or 1)

    @property
    def sample_rows(self) -> int:
        """How many rows it takes to guess the heavy keys, or 0 if that is too many to pay."""
        rows = max(_SIGHTINGS * self.resolution, _FEWEST_SAMPLED)
        return rows if rows <= _MOST_SAMPLED else 0

    def guess(self, sampled: dict[int, Any]) -> list[int]:
        """Those to count exactly, given their weight in a sample. It errs on the generous side."""
        if self.k:
            return heapq.nlargest(4 * self.k + 16, sampled, key=sampled.__getitem__)
        least = float(sum(sampled.values())) / self.resolution / 3
        return [candidate for candidate, weight in sampled.items() if weight >= least]

    def least(self, total: int, lower_bounds: Iterable[int]) -> int:
        """A count that every wanted key reaches, given lower bounds on some distinct keys."""
        if self.phi:
            return least_units(self.phi, total)
        largest = heapq.nlargest(self.k or 1, lower_bounds)
        return max(largest[-1], 1) if len(largest) == self.k else 1

    def select(self, items: Iterable[Any]) -> list[Any]:
        """The answer, from all the keys that reach `least`."""
        return ranked(items)[: self.k]
