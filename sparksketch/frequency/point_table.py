"""Point queries on a hashed table, with bounds read off the table itself.

The error in one row's reading of a key is what the other keys put in its bucket, and that bucket
is a random one. So the error exceeds the row's r-th largest counter with probability at most
r / width. This bound needs no norm of the stream, is never looser than the textbook's, and on
skewed data is far tighter: it is the residual, or tail, bound.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from sparksketch.core import statistics
from sparksketch.core.key_types import KeyType
from sparksketch.core.keys import Keys
from sparksketch.core.table import HashedTable
from sparksketch.frequency.base import FrequencySketch, Margins


class PointTable(HashedTable, FrequencySketch):
    """Estimates a key's weight as the median of the rows' readings."""

    def __init__(self, width: int, depth: int, seed: int) -> None:
        super().__init__(width, depth, seed)
        self._noise_by_rank: dict[int, Any] = {}  # what is read off the table, until it changes

    @property
    def delta(self) -> float:
        """The probability that an estimate is outside its bounds."""
        return self._failure(self._row_failure)

    @property
    def _row_failure(self) -> float:
        return statistics.ROW_FAILURE

    def _failure(self, row_failure: float) -> float:
        return statistics.median_failure(self.depth, row_failure)

    def _row_failure_for(self, failure: float) -> float:
        return statistics.tolerable_row_failure(self.depth, failure)

    def _values(self, keys: Keys) -> np.ndarray:
        readings = np.sort(self._readings(keys), axis=0)
        low, high = readings[(self.depth - 1) // 2], readings[self.depth // 2]
        return (low >> 1) + (high >> 1) + (low & high & 1)  # their mean, without overflow

    def _margins(self) -> Margins:
        margin, failure = self._margin(self._row_failure)
        return Margins(margin, margin, 1 - failure)

    def _margin(self, row_failure: float) -> tuple[int, float]:
        """An error that one row exceeds this rarely, and how rarely an estimate then does."""
        rank = max(math.floor(row_failure * self.width), 1)
        return self._noise(rank), self._failure(max(row_failure, rank / self.width))

    def _noise(self, rank: int) -> int:
        """The `rank`-th largest magnitude in a row, at its worst over the rows."""
        if rank not in self._noise_by_rank:
            at = self.width - rank
            rows = (int(np.partition(np.abs(row), at)[at]) for row in self._table)
            self._noise_by_rank[rank] = max(rows)
        return self._noise_by_rank[rank]

    def _count(self, key_type: KeyType, total: Any, nulls: int, mass: Any) -> None:
        super()._count(key_type, total, nulls, mass)
        self._noise_by_rank.clear()
