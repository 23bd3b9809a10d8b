"""Distinct counts that follow from how often each rank occurs, and so are made many at a time."""

from __future__ import annotations

from abc import abstractmethod

import numpy as np

from sparksketch.core.checks import MAX_COUNT
from sparksketch.core.estimate import Estimate
from sparksketch.core.statistics import normal_margin
from sparksketch.distinct.base import DistinctSketch

_LARGEST_FLOAT = float(MAX_COUNT - 1023)


class RankSketch(DistinctSketch):
    def estimate(self, confidence: float = 0.99) -> Estimate:
        intervals = self._intervals(self._tally()[None], np.array([self._total]), confidence)
        value, lower, upper = intervals[:, 0].tolist()
        return Estimate(value, lower, upper, float(confidence) if self._total else 1.0)

    @abstractmethod
    def _tally(self) -> np.ndarray:
        """How often each rank occurs."""

    @abstractmethod
    def _counts(self, tallies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For tallies that are not empty, the estimates and their relative standard errors."""

    def _intervals(self, tallies: np.ndarray, totals: np.ndarray, confidence: float) -> np.ndarray:
        """Values, lower and upper bounds: between the keys surely seen and the units of weight."""
        margin, seen = normal_margin(confidence), tallies.sum(axis=1)
        counts, errors = np.zeros((2, len(tallies)))
        if len(used := np.flatnonzero(seen)):
            counts[used], errors[used] = self._counts(tallies[used])
        spread = np.exp(margin * errors)  # the logarithm is about normal
        whole = np.array([np.rint(counts), np.floor(counts / spread), np.ceil(counts * spread)])
        whole = np.minimum(whole, _LARGEST_FLOAT).astype(np.int64)
        return np.minimum(np.maximum(whole, seen), totals)
