"""The k keys with the largest scores, where no score exceeds a key's weights above zero.

A net sum is such a score, and so is the change between two sides without negative weights. The
keys that samples suggest are counted exactly, and a `Ceiling` bounds all others. If that proves
nothing, a second pass counts every key that the ceilings leave a chance.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from sparksketch import insides
from sparksketch.core.batch import Batch
from sparksketch.core.errors import CountOverflowError, LimitError
from sparksketch.core.keys import Keys
from sparksketch.core.sketch import Self
from sparksketch.core.table import HashedTable
from sparksketch.frequency.exact_counts import ExactCounts
from sparksketch.insides import Counts, Totals
from sparksketch.spark.engine.digest import Digest
from sparksketch.spark.engine.fold import Job
from sparksketch.spark.engine.jobs import is_workers_fault
from sparksketch.spark.engine.scan import Scan

_SAMPLED_ROWS, _SIGHTINGS, _MOST_GUESSED = 200_000, 3, 4096
_BUCKETS_PER_SUSPECT = 32  # so that at most one light key in 32² passes both rows
_FEWEST_BUCKETS, _MOST_BUCKETS = 1 << 16, 1 << 21


class Ceiling(HashedTable):
    """A Count-Min of the weights above zero."""

    _flips_signs = False
    has_negative = False

    def heights(self, keys: Keys) -> np.ndarray:
        return self._lowest_readings(keys)

    def level(self, rank: int) -> int:
        """What at most `rank` - 1 buckets exceed, in the better row."""
        return int(np.partition(self._table, -rank)[:, -rank].min())

    def _absorb(self, batch: Batch) -> None:
        self.has_negative |= batch.has_negative
        weights = np.maximum(batch.weights, 0) if batch.has_negative else batch.weights
        super()._absorb(Batch(batch.keys, weights))

    def _combine(self, other: Self) -> None:
        super()._combine(other)
        self.has_negative |= other.has_negative


class Sides(NamedTuple):
    """Distinct keys, with a row of exact counts for each scan; all in one scale."""

    keys: Keys
    units: np.ndarray
    totals: list[Totals]


def find(
    scans: Sequence[Scan], k: int, score: Callable[[np.ndarray], np.ndarray], purpose: str
) -> Sides | None:
    """Every key that reaches the k-th score, which is above zero. None if it takes a `groupBy`."""
    if all(scan.small_bytes is not None for scan in scans):
        return None
    try:
        return _proved(scans, k, score, purpose)
    except (CountOverflowError, LimitError):
        return None
    except Exception as error:
        if is_workers_fault(error) and all(scan.as_frame() is not None for scan in scans):
            return None
        raise


def _proved(
    scans: Sequence[Scan], k: int, score: Callable[[np.ndarray], np.ndarray], purpose: str
) -> Sides | None:
    guessed = ExactCounts(Keys.concat([_guess(scan, purpose) for scan in scans]))
    blank = Ceiling(min(max(16 * _BUCKETS_PER_SUSPECT * k, _FEWEST_BUCKETS), _MOST_BUCKETS), 2, 0)
    passes = [scan.fold([Job(blank), Job(guessed), Job(Digest())], purpose) for scan in scans]
    ceilings, watched, digests = zip(*passes, strict=True)
    if len(scans) > 1 and any(ceiling.has_negative for ceiling in ceilings):
        return None
    scale = max(digest.totals.scale for digest in digests)
    factors = [10 ** (scale - digest.totals.scale) for digest in digests]

    def largest(counted: Sequence[ExactCounts]) -> tuple[Sides, int]:
        sides = _aligned(counted, digests, scale)
        scores = score(sides.units)
        kth = int(np.partition(scores, -k)[-k]) if len(scores) >= k else 0
        rows = np.flatnonzero(scores >= kth)
        return Sides(sides.keys.take(rows), sides.units[:, rows], sides.totals), kth

    def highest(tables: Sequence[Ceiling], rank: int) -> int:
        return max(
            table.level(rank) * factor for table, factor in zip(tables, factors, strict=True)
        )

    rests = [insides.without(c, Counts.of(w, d.totals)) for c, w, d in passes]
    sides, kth = largest(watched)  # which brings them to the common scale
    if kth > highest(rests, 1):
        return sides

    least = max(kth, highest(ceilings, blank.width // _BUCKETS_PER_SUSPECT) + 1)

    def may_reach(keys: Keys) -> Any:
        pairs = zip(ceilings, factors, strict=True)
        return np.logical_or.reduce([c.heights(keys) >= -(-least // factor) for c, factor in pairs])

    counted = []
    for scan, first in zip(scans, digests, strict=True):
        suspects, digest = scan.fold(
            [Job(ExactCounts(), keep=may_reach), Job(Digest())], f"verifying {purpose}"
        )
        first.confirm(digest)
        counted.append(suspects)
    sides, kth = largest(counted)
    return sides if kth >= least else None


def _guess(scan: Scan, purpose: str) -> Keys:
    with scan.described(f"guessing {purpose}"):
        sample = scan.sample(_SAMPLED_ROWS)
    if sample is None or not len(sample.batch):
        return Keys.concat([])
    sizes = np.abs(sample.batch.weights.astype(float))
    numbers, firsts = sample.batch.keys.number()
    sums = np.bincount(numbers, sizes)
    heaviest = np.argsort(-sums)[:_MOST_GUESSED]
    return sample.batch.keys.take(firsts[heaviest[sums[heaviest] >= _SIGHTINGS * sizes.mean()]])


def _aligned(counted: Sequence[ExactCounts], digests: Sequence[Digest], scale: int) -> Sides:
    totals = [
        digest.totals._replace(
            units=digest.totals.units * 10 ** (scale - digest.totals.scale), scale=scale
        )
        for digest in digests
    ]
    counts = [Counts.of(sketch, seen) for sketch, seen in zip(counted, totals, strict=True)]
    keys = Keys.concat([side.keys for side in counts])
    keys = keys.take(keys.number()[1])
    units = np.zeros((len(counts), len(keys)), np.int64)
    for row, side in zip(units, counts, strict=True):
        rows, positions = side.keys.find_in(keys)
        row[positions] = side.units[rows]
    return Sides(keys, units, totals)
