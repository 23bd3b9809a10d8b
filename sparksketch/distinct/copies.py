"""Distinct counts made of independent copies, each of which sees every key."""

from __future__ import annotations

import functools
import math
from abc import abstractmethod
from typing import ClassVar

import numpy as np

from sparksketch.core import hashing
from sparksketch.core.batch import Batch
from sparksketch.core.codec import Reader, Writer
from sparksketch.core.estimate import Estimate
from sparksketch.core.grouped_copies import GroupedCopies, Interval
from sparksketch.core.sketch import Self
from sparksketch.distinct.base import DistinctSketch


class CopiedSketch(GroupedCopies, DistinctSketch):
    """Each copy scores keys by a hash of its own, and keeps the record; 0 until a key comes."""

    seed: int
    _best_score: ClassVar[int]
    _most_copies = 2**16

    @property
    def nbytes(self) -> int:
        return 8 * self.copies

    def estimate(self, confidence: float = 0.99) -> Estimate:
        self._flush()
        interval = self._interval(confidence)
        if not self._total:
            return Estimate(0, 0, 0, 1.0)
        value, lower, upper = (min(max(count, 1), self._total) for count in interval)
        return Estimate(round(value), math.floor(lower), math.ceil(upper), float(confidence))

    @abstractmethod
    def _interval(self, confidence: float) -> Interval:
        """From the records alone. `estimate` keeps it between one key and the units of weight."""

    @abstractmethod
    def _top_scores(self, fingerprints: np.ndarray, salts: np.ndarray) -> np.ndarray:
        """For each salt, the highest score of any key, in 1..`_best_score`."""

    @functools.cached_property
    def _records(self) -> np.ndarray:
        return np.zeros(self.copies, np.int64)

    def _absorb(self, batch: Batch) -> None:
        fingerprints = batch.distinct().keys.fingerprints(self.seed)
        salts = hashing.random_words(self.seed, "copies", self.copies)
        self._records = np.maximum(self._records, self._top_scores(fingerprints, salts))

    def _combine(self, other: Self) -> None:
        self._records = np.maximum(self._records, other._records)

    def _write(self, out: Writer) -> None:
        out.table(self._records)

    def _read(self, source: Reader) -> None:
        self._records = source.table(self.copies)
        low, high = (1, self._best_score) if self._total else (0, 0)
        source.require(
            low <= self._records.min() and self._records.max() <= high, "a record is out of range"
        )
