"""The bound from a shuffle of fingerprints, for where no key stands out among buckets.

It is as if each fingerprint had a bucket of its own. The usual pass then counts the keys of the
heaviest by value, so a collision costs only time.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sparksketch import kernels
from sparksketch.core.batch import Batch
from sparksketch.core.key_columns import KeyColumns
from sparksketch.core.keys import NO_KEYS, Keys
from sparksketch.kernels.buffers import int64_array, true_rows
from sparksketch.sketch_state import Counts
from sparksketch.spark.engine import fold, merge_tree
from sparksketch.spark.engine.digest import Digest
from sparksketch.spark.planner import bucket_states, runs
from sparksketch.spark.planner.bucket_states import Counting
from sparksketch.spark.planner.buckets import NothingStandsOut
from sparksketch.spark.planner.candidates import (
    CANONICAL_IS_IN_ORDER,
    NO_CANDIDATES,
    Bound,
    Candidates,
    FirstPass,
)
from sparksketch.spark.planner.query import Query

MASK = ~np.uint64(0)
"""The bits of a key's hash that are its fingerprint."""

_FEWEST_SLICES = 16
_RUN_BYTES = 16
_MOST_TIES_COUNTED = 1 << 12  # of more, only as many are counted as break the tie
_SMALLEST_KEYS = 1 << 12  # beside four for each key that is wanted


class Fingerprints(Bound):
    """For a plain query with whole weights, whose `first` pass has seen so many `rows`."""

    name = "fingerprints"

    def __init__(self, query: Query, first: FirstPass, seen: Digest, rows: int, most: int) -> None:
        scan, slices = query.scan, max(-(-rows // runs.SLICE_ROWS), _FEWEST_SLICES)
        most = min(most, merge_tree.intake(scan.spark) // (2 * _RUN_BYTES))  # two states must fit
        scatter = functools.partial(runs.scatter, slices, MASK)
        gather = functools.partial(runs.gather, most, query.goal.most_keys)
        fan_in = merge_tree.fan_in(scan.spark, _RUN_BYTES * most)
        with scan.one_pass(f"fingerprints for {query.purpose}"):
            digest, heaviest = fold.unwrapped(scan.shuffled(scatter, gather, fan_in) or gather([]))
        seen.confirm(digest)
        order = np.argsort(-heaviest.sums)
        self._hashes, self._sums = heaviest.hashes[order], heaviest.sums[order]
        self._query, self._seen, self._floor = query, seen, heaviest.floor
        self._tied_at: int | None = None  # the score whose tie a pass has tried to break
        self._smallest = NO_CANDIDATES
        super().__init__(first, np.array([self._sums.max(initial=0)]))

    def levels(self, thresholds: np.ndarray, k: int | None) -> np.ndarray:
        """With `k`, that of the k-th run. It is one more if the keys that tie there are many."""
        [level] = thresholds.tolist()
        if k and k <= len(self._sums):
            level = max(level, int(self._sums[k - 1]))
        are_many = level <= self._floor
        if self._query.goal.ties == "any":  # some of them always do, while the smallest may not
            are_many |= np.count_nonzero(self._sums == level) > _MOST_TIES_COUNTED
        if are_many and level >= max(self._floor, 1) and self._may_break_ties:
            self._tied_at = level
            return np.array([level + 1])
        if level <= self._floor:
            raise NothingStandsOut(self.first)
        return np.array([level])

    def count(self, levels: np.ndarray) -> Candidates:
        [level], query, smallest = levels.tolist(), self._query, 0
        chosen = np.count_nonzero(self._sums >= level)
        if self._tied_at == level - 1 and query.goal.ties == "any":
            chosen += query.goal.most_keys
        elif self._tied_at == level - 1:
            smallest = _SMALLEST_KEYS + 4 * query.goal.most_keys
        most_bytes = bucket_states.most_counted_bytes(query.scan)
        wanted = _ChosenFingerprints(self._hashes[:chosen], MASK)
        start = functools.partial(_CountingAlsoSmallest, wanted, most_bytes, smallest)
        state = bucket_states.run(query.scan, start, most_bytes // 4, f"verifying {query.purpose}")
        self._seen.confirm(state.digest)
        counts = Counts.of(state.counts, self.first.totals[0])
        self._smallest = Candidates.of(state.smallest.keys, state.smallest.weights)
        return Candidates.of(counts.keys, counts.units).union(self._smallest)

    def breaks_tie(self, candidates: Candidates, score: int) -> bool:
        goal = self._query.goal
        if score != self._tied_at:
            return False
        # Every key up to the last of the smallest was counted, so any other that ties is larger.
        tied = candidates if goal.ties == "any" else self._smallest
        ahead = np.count_nonzero(candidates.scores > score)
        return bool(ahead + np.count_nonzero(tied.scores == score) >= goal.most_keys)

    @property
    def _may_break_ties(self) -> bool:
        ties, kind = self._query.goal.ties, self.first.totals[0].key_type.kind
        is_in_order = kind in CANONICAL_IS_IN_ORDER
        return self._tied_at is None and (ties == "any" or (ties == "smallest" and is_in_order))


class _ChosenFingerprints(NamedTuple):
    hashes: np.ndarray
    mask: np.uint64

    def rows(self, keys: pa.Array, columns: KeyColumns) -> np.ndarray:
        if not len(self.hashes):
            return np.empty(0, np.int64)
        ours = columns.hashes & self.mask
        return kernels.find_keys(int64_array(ours), ours, int64_array(self.hashes), self.hashes)[0]


class _CountingAlsoSmallest(Counting):
    """And exact counts of so many of the `smallest` keys."""

    def __init__(self, chosen: _ChosenFingerprints, most_bytes: int, most_keys: int) -> None:
        super().__init__(chosen, most_bytes)
        self.smallest, self._most_keys = Batch(NO_KEYS, np.empty(0, np.int64)), most_keys

    def _absorb(self, keys: pa.Array, columns: KeyColumns, units: np.ndarray, scale: int) -> None:
        super()._absorb(keys, columns, units, scale)
        if self._most_keys:
            self._keep_smallest(Batch(Keys.of(keys), units))

    def _combine(self, other: _CountingAlsoSmallest) -> None:  # type: ignore[override]
        super()._combine(other)
        self._keep_smallest(other.smallest)

    def _keep_smallest(self, rows: Batch) -> None:
        if len(rows) and len(self.smallest) == self._most_keys:
            last = self.smallest.keys.values[-1]
            rows = rows.take(true_rows(pc.less_equal(rows.keys.values, last)))
        if len(rows):
            both = Batch.concat([self.smallest, rows]).distinct()
            self.smallest = both.take(both.keys.order()[: self._most_keys])
            self._require_room(self.smallest.keys.values.nbytes)
