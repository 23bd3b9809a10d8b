"""Point queries on a hashed table, with bounds read off the table itself.

The error in one row's reading of a key is what the other keys put in its bucket, and that bucket
is a random one. So the error exceeds the row's r-th largest counter with probability at most
r / width. This bound needs no norm of the stream, is never looser than the textbook's, and on
skewed data is far tighter: it is the residual, or tail, bound.
"""

from __future__ import annotations

import itertools
import math
from abc import abstractmethod
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import numpy as np

from sparksketch.core import checks, statistics
from sparksketch.core.arrays import to_arrow
from sparksketch.core.batch import PIECE_ROWS
from sparksketch.core.errors import ParameterError
from sparksketch.core.key_types import KeyType
from sparksketch.core.keys import Keys
from sparksketch.core.table import HashedTable
from sparksketch.frequency.base import FrequencySketch, Margins
from sparksketch.report.frames import Origin
from sparksketch.report.hitters import HeavyHitters, Item


class PointTable(HashedTable, FrequencySketch):
    """Estimates a key's weight as the median of the rows' readings."""

    def __init__(self, width: int, depth: int, seed: int) -> None:
        super().__init__(width, depth, seed)
        self._noise_by_rank: dict[int, int] = {}

    @property
    def delta(self) -> float:
        """The probability that an estimate is outside its bounds."""
        return self._failure(self._row_failure)

    def heavy_in(self, domain: Any, phi: float) -> HeavyHitters:
        """The heavy keys among `domain`, which is tried in batches and may be a lazy `range`.

        `delta` is spread over the domain, so that all the bounds hold together.
        """
        share = checks.share("phi", phi)
        least, whole, risk = self._threshold(share)
        cutoff, miss = self._cutoff(least, share)
        if cutoff <= 0 and whole:
            raise ParameterError(
                f"phi={phi} is too small for this sketch, whose error is as large as a heavy key; "
                "raise phi, or use a smaller epsilon"
            )
        tried, found = 0, []
        for keys in map(self._query, in_batches(domain)):
            tried += len(keys)
            found.append(keys.take(np.flatnonzero(np.abs(self._values(keys)) >= max(cutoff, 1))))
        heavy = Keys.concat(found)
        heavy = heavy.take(heavy.number()[1])
        margins = self._margins_at(self._row_failure_for(self.delta / 2 / max(tried, 1)))
        estimates = self._estimates(self._values(heavy), margins)
        items = [Item(key, *e[:3]) for key, e in zip(heavy.to_python(), estimates, strict=True)]
        confidence = max(1 - risk - miss - tried * (1 - margins.confidence), 0.0)
        origin = Origin(self._key_type)
        return HeavyHitters(
            items, self.total, self.nulls, False, confidence, origin, self._amount(whole)
        )

    @abstractmethod
    def _threshold(self, phi: Fraction) -> tuple[int, int, float]:
        """A weight that every heavy key reaches, the norm behind it, and the risk it is off."""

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
        return self._margins_at(self._row_failure)

    def _margins_at(self, row_failure: float) -> Margins:
        margin, failure = self._margin(row_failure)
        return Margins(margin, margin, 1 - failure)

    def _margin(self, row_failure: float) -> tuple[int, float]:
        """An error that one row exceeds this rarely, and how rarely an estimate then does."""
        rank = max(math.floor(row_failure * self.width), 1)
        return self._noise(rank), self._failure(max(row_failure, rank / self.width))

    def _cutoff(self, least: int, phi: Fraction) -> tuple[int, float]:
        """An estimate that all of the 1 / phi keys with weight `least` reach, and the risk."""
        margin, failure = self._margin(self._row_failure_for(self.delta * float(phi) / 4))
        return least - margin, failure / float(phi)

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


def in_batches(domain: Any) -> Iterator[Any]:
    """A collection of keys, which may be lazy, in pieces that are lists or arrays."""
    if isinstance(domain, range):
        for start in range(0, len(domain), PIECE_ROWS):
            part = domain[start : start + PIECE_ROWS]
            yield part.start + part.step * np.arange(len(part))
    elif isinstance(domain, Iterator | set | frozenset):
        remaining = iter(domain)
        yield from iter(lambda: list(itertools.islice(remaining, PIECE_ROWS)), [])
    else:
        array = to_arrow(domain)
        yield from (array[at : at + PIECE_ROWS] for at in range(0, len(array), PIECE_ROWS))
