"""Adaptive sampling: a distinct count that can also compare two sets of keys."""

from __future__ import annotations

import math

import numpy as np

from sparksketch.core import checks
from sparksketch.core.batch import Batch
from sparksketch.core.codec import Reader, Writer
from sparksketch.core.estimate import Estimate
from sparksketch.core.sketch import Self
from sparksketch.core.statistics import gamma_quantile, normal_margin
from sparksketch.distinct.base import DistinctSketch

_LEAST_CAPACITY, _MOST_CAPACITY = 16, 2**26
_HIGHEST_LEVEL = 60  # no more hashes than the least capacity end in so many zeros


class AdaptiveSampling(DistinctSketch):
    """Keeps the hashes that end in at least z zeros, and raises z whenever they are too many.

    Guarantee: exact up to `capacity` keys, barring a collision of 64-bit hashes; beyond that, a
    relative standard error of 1 to 1.4 over sqrt(capacity): about 2% by default. Two sketches
    sample the same keys, so they also estimate what their sets share; a small overlap of large sets
    is seen through few hashes, and gets wide bounds. Space: 8 bytes a hash, 33 kB by default.
    """

    _level = 0
    _hashes: np.ndarray = np.empty(0, np.int64)  # sorted, and never changed in place
    _parameter_names = ("capacity", "seed")

    def __init__(self, capacity: int = 4096, seed: int = 0) -> None:
        self.capacity = checks.whole("capacity", capacity, _LEAST_CAPACITY, _MOST_CAPACITY)
        self.seed = checks.seed(seed)

    def estimate(self, confidence: float = 0.99) -> Estimate:
        scaled = _scaled_up(len(self._hashes), self._level, confidence)
        if not self._level:
            return scaled
        value, lower, upper = map(float, scaled[:3])
        return self._clamped(value, lower, upper, self.capacity + 1, confidence)

    def intersection(self, other: AdaptiveSampling, confidence: float = 0.99) -> Estimate:
        """The number of keys that are in both sketches."""
        shared, _, _, level = self._overlap(other)
        return _scaled_up(shared, level, confidence)

    def difference(self, other: AdaptiveSampling, confidence: float = 0.99) -> Estimate:
        """The number of keys that are in this sketch and not in the other."""
        _, only_ours, _, level = self._overlap(other)
        return _scaled_up(only_ours, level, confidence)

    def jaccard(self, other: AdaptiveSampling, confidence: float = 0.99) -> Estimate:
        """The share of the keys in either sketch that are in both; 1 if both are empty."""
        deviations = normal_margin(confidence)
        shared, only_ours, only_theirs, level = self._overlap(other)
        either = shared + only_ours + only_theirs
        value = shared / either if either else 1.0
        if not level:
            return Estimate(value, value, value, 1.0)
        lower = _least_share(shared, either, deviations)
        upper = 1 - _least_share(either - shared, either, deviations)
        return Estimate(value, lower, upper, float(confidence))

    def _overlap(self, other: AdaptiveSampling) -> tuple[int, int, int, int]:
        """At the higher level: the hashes in both, in ours alone, in theirs alone; the level."""
        other = self._check_compatible(other)
        level = max(self._level, other._level)
        ours, theirs = _sampled(self._hashes, level), _sampled(other._hashes, level)
        shared = len(np.intersect1d(ours, theirs, assume_unique=True))
        return shared, len(ours) - shared, len(theirs) - shared, level

    def _largest_nbytes(self) -> int:
        return 8 * self.capacity

    def _absorb(self, batch: Batch) -> None:
        self._admit(batch.keys.fingerprints(self.seed).view(np.int64))

    def _combine(self, other: Self) -> None:
        self._level = max(self._level, other._level)
        self._admit(other._hashes)

    def _admit(self, offered: np.ndarray) -> None:
        hashes = np.concatenate([_sampled(part, self._level) for part in (self._hashes, offered)])
        hashes.sort()
        hashes = np.delete(hashes, np.flatnonzero(hashes[1:] == hashes[:-1]))
        while len(hashes) > self.capacity:
            self._level += 1
            hashes = _sampled(hashes, self._level)
        self._hashes = hashes

    def _write(self, out: Writer) -> None:
        out.count(self._level)
        out.integers(self._hashes)

    def _read(self, source: Reader) -> None:
        level, hashes = source.count(), source.integers()
        source.require(level <= _HIGHEST_LEVEL, "its level is too high")
        source.require(len(hashes) <= self.capacity, "it holds too many hashes")
        source.require((hashes[:-1] < hashes[1:]).all(), "its hashes are out of order")
        source.require(len(_sampled(hashes, level)) == len(hashes), "a hash is below its level")
        seen = self.capacity + 1 if level else len(hashes)
        source.require(0 < seen <= self._total or seen == self._total, "it contradicts its total")
        self._level, self._hashes = level, hashes


def _sampled(hashes: np.ndarray, level: int) -> np.ndarray:
    return hashes[hashes & ((1 << level) - 1) == 0]


def _scaled_up(sampled: int, level: int, confidence: float) -> Estimate:
    """The size of a set of which each key was sampled with probability 2^-level."""
    deviations = normal_margin(confidence)
    if not level:
        return Estimate(sampled, sampled, sampled, 1.0)
    # Poisson bounds hold even for a handful of hashes. They narrow as the sample nears the whole.
    narrowing = math.sqrt(1 - 0.5**level)
    below = (sampled - gamma_quantile(sampled, -deviations)) * narrowing
    above = (gamma_quantile(sampled + 1, deviations) - sampled) * narrowing
    lower, upper = math.floor((sampled - below) * 2**level), math.ceil((sampled + above) * 2**level)
    return Estimate(sampled << level, max(lower, sampled), upper, float(confidence))


def _least_share(hits: int, trials: int, deviations: float) -> float:
    """Wilson's lower bound on a proportion, corrected for continuity."""
    if not hits:
        return 0.0
    least, square = hits - 0.5, deviations**2
    spread = deviations * math.sqrt(least * (1 - least / trials) + square / 4)
    return (least + square / 2 - spread) / (trials + square)
