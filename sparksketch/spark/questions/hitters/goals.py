"""What makes a key heavy: a share of the total, or a place among the largest."""

from __future__ import annotations

import heapq
import math
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from sparksketch.core import checks
from sparksketch.insides import Counts
from sparksketch.report.hitters import HeavyHitters, least_units, ranked
from sparksketch.spark.engine.scan import Scan

REFUSER = "heavy_hitters"  # of negative weights

_FEWEST_SAMPLED, _MOST_SAMPLED = 10_000, 200_000
_FEWEST_COUNTERS = 2048
_SIGHTINGS = 20  # how often the sample should hold a key that is just heavy


@dataclass(frozen=True)
class Goal:
    """Either every key with `phi` of the total, or the `k` largest."""

    phi: Fraction | None = None
    k: int | None = None

    @classmethod
    def of_share(cls, phi: Any) -> tuple[Goal, Fraction]:
        """The goal for a user's `phi`, which is checked; and that as an exact fraction."""
        share = checks.share("phi", phi)
        checks.candidates(f"phi={phi}", cls(share).resolution)
        return cls(share), share

    @classmethod
    def of_count(cls, k: Any) -> Goal:
        return cls(k=checks.candidates(f"k={k}", checks.whole("k", k)))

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

    @property
    def most_keys(self) -> int:
        """How many keys the answer can have."""
        return self.k or self.resolution

    @property
    def counters(self) -> int:
        """Twice as many as Misra-Gries' guarantee needs, which leaves few candidates to verify."""
        return min(max(2 * self.resolution, _FEWEST_COUNTERS), checks.MAX_CANDIDATES)

    def guess(self, sampled: dict[int, Any]) -> list[int]:
        """Those to count exactly, given their weight in a sample. It errs on the generous side."""
        if self.k:
            return heapq.nlargest(4 * self.k + 16, sampled, key=sampled.__getitem__)
        least = float(sum(sampled.values())) / self.resolution / 3
        return [
            candidate for candidate, weight in sampled.items() if weight >= least and weight > 0
        ]

    def least(self, total: int, lower_bounds: Iterable[int] = ()) -> int:
        """A count that every wanted key reaches, given lower bounds on some distinct keys."""
        if self.phi:
            return least_units(self.phi, total)
        largest = heapq.nlargest(self.k or 1, lower_bounds)
        return max(largest[-1], 1) if len(largest) == self.k else 1

    def answer(self, scan: Scan, counts: Counts) -> HeavyHitters:
        """From the exact counts of all the keys that reach `least`."""
        return scan.answer(counts.totals, ranked(counts.items())[: self.k])
