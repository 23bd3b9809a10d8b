"""What the tasks do in the shuffle of fingerprints.

Each sorts its keys' fingerprints, and sends a blob to each *slice* of their range. There, equal
ones meet in a *run*, whose weights above zero add up to no less than any of its keys' counts.
"""

from __future__ import annotations

import itertools
import pickle
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from pyspark import cloudpickle

from sparksketch.core.batch import Rows
from sparksketch.core.errors import SketchError
from sparksketch.core.key_columns import KeyColumns
from sparksketch.spark.engine import fold, workers
from sparksketch.spark.engine.digest import Digest
from sparksketch.spark.engine.slices import Blob, each_slice
from sparksketch.spark.planner.bucket_states import BucketState

SLICE_ROWS = 1 << 20
_WINDOW_ROWS = 1 << 21  # that a task sorts at a time
_STATES = -1  # the slice that takes each task's checksum, or its error


class Runs(NamedTuple):
    hashes: np.ndarray
    sums: np.ndarray | None = None  # None if each is one

    @classmethod
    def of(cls, parts: Sequence[Runs]) -> Runs:
        """In order; and distinct, unless there are no `sums`."""
        hashes = np.concatenate([part.hashes for part in parts])
        if all(part.sums is None for part in parts):
            hashes.sort()
            return cls(hashes)
        order = np.argsort(hashes)
        hashes, sums = hashes[order], np.concatenate([part.weights for part in parts])[order]
        starts = _starts(hashes)
        return cls(hashes[starts], np.add.reduceat(sums, starts))

    @property
    def weights(self) -> np.ndarray:
        return np.ones(len(self.hashes), np.int64) if self.sums is None else self.sums

    def summed(self) -> Runs:
        """Of those in order: each hash once."""
        if self.sums is not None:
            return self
        starts = _starts(self.hashes)
        return Runs(self.hashes[starts], np.diff(starts, append=len(self.hashes)))

    def repeated(self) -> Runs:
        """As `summed`, but it may leave out those that sum to one, which is far quicker."""
        if self.sums is not None:
            return self
        again = Runs(self.hashes[1:][self.hashes[1:] == self.hashes[:-1]]).summed()
        return Runs(again.hashes, again.weights + 1)

    def to_bytes(self, rows: slice) -> bytes:
        parts = [self.hashes[rows], *(() if self.sums is None else [self.sums[rows]])]
        return b"".join([np.int64(len(parts)).tobytes(), *(part.data for part in parts)])

    @classmethod
    def from_bytes(cls, data: bytes) -> Runs:
        words = np.frombuffer(data, np.int64)
        hashes, *sums = words[1:].reshape(words[0], -1)
        return cls(hashes.view(np.uint64), *sums)


class HeaviestRuns:
    """Up to `most` runs. No other exceeds the `floor`, and of those that tie there it keeps few."""

    def __init__(self, most: int, most_tied: int) -> None:
        self._most, self._most_tied, self.floor = most, most_tied, 0
        self.hashes, self.sums = np.empty(0, np.uint64), np.empty(0, np.int64)

    def add(self, hashes: np.ndarray, sums: np.ndarray) -> None:
        """Runs that it has not seen."""
        heavier = np.flatnonzero(sums > self.floor)
        hashes, sums = np.append(self.hashes, hashes[heavier]), np.append(self.sums, sums[heavier])
        if len(sums) > self._most:
            self.floor = max(self.floor, int(np.sort(sums)[-self._most - 1]))
            tied = np.flatnonzero(sums == self.floor)[: self._most_tied]
            kept = np.append(np.flatnonzero(sums > self.floor), tied)[: self._most]
            hashes, sums = hashes[kept], sums[kept]
        self.hashes, self.sums = hashes, sums

    def merge(self, other: HeaviestRuns) -> HeaviestRuns:
        self.add(other.hashes, other.sums)
        self.floor = max(self.floor, other.floor)
        return self


class _Collecting(BucketState):
    def __init__(self, mask: np.uint64) -> None:
        super().__init__(refused_by=None)
        self._mask = mask
        self.parts: list[Runs] = []

    def _absorb(self, keys: pa.Array, columns: KeyColumns, units: np.ndarray, scale: int) -> None:
        are_ones = units.strides == (0,) and units[0] == 1
        self.parts.append(Runs(columns.hashes & self._mask, None if are_ones else units.clip(0)))

    def _combine(self, other: _Collecting) -> None:
        pass


def scatter(slices: int, mask: np.uint64, batches: Iterable[Rows]) -> Iterator[Blob]:
    collected = _Collecting(mask)
    try:
        for rows in batches:
            collected.add(rows)
            if sum(len(part.hashes) for part in collected.parts) >= _WINDOW_ROWS:
                yield from _blobs(collected.parts, slices)
        yield from _blobs(collected.parts, slices)
    except SketchError as error:
        yield Blob(_STATES, True, cloudpickle.dumps(error))
    else:
        yield Blob(_STATES, True, cloudpickle.dumps([collected.digest]))
    workers.prepare_for_next_task()


def gather(most: int, most_tied: int, blobs: Iterable[Blob]) -> fold.State:
    """From whole slices, one after another: the checksum that was sent here, and `HeaviestRuns`."""
    digest, heaviest = Digest(), HeaviestRuns(most, most_tied)
    for number, own in each_slice(blobs):
        if number != _STATES:
            runs = _in_order(Runs.from_bytes(blob.data) for blob in own)
            runs = runs.repeated() if heaviest.floor else runs.summed()
            heaviest.add(runs.hashes, runs.weights)
            continue
        for blob in own:
            state = fold.merge([digest], pickle.loads(blob.data))
            if isinstance(state, SketchError):
                return state
    workers.prepare_for_next_task()
    return [digest, heaviest]


def _blobs(parts: list[Runs], slices: int) -> Iterator[Blob]:
    """It empties the `parts`."""
    if not parts:
        return
    runs = Runs.of(parts)
    parts.clear()
    if runs.sums is None and 2 * np.count_nonzero(np.diff(runs.hashes)) < len(runs.hashes):
        runs = runs.summed()
    lowest = np.arange(slices, dtype=np.uint64) * np.uint64((2**64 - 1) // slices)
    edges = np.append(np.searchsorted(runs.hashes, lowest), len(runs.hashes)).tolist()
    for number, (start, stop) in enumerate(itertools.pairwise(edges)):
        if start < stop:
            yield Blob(number, False, runs.to_bytes(slice(start, stop)))


def _in_order(parts: Iterable[Runs]) -> Runs:
    """A slice has few distinct hashes, but a busy key's may come any number of times."""
    waiting: list[Runs] = []
    rows = 0
    for part in parts:
        waiting.append(part)
        rows += len(part.hashes)
        if rows >= _WINDOW_ROWS:
            waiting, rows = [Runs.of(waiting).summed()], 0
    return Runs.of(waiting)


def _starts(in_order: np.ndarray) -> np.ndarray:
    is_new = np.ones(len(in_order), bool)
    np.not_equal(in_order[1:], in_order[:-1], out=is_new[1:])
    return np.flatnonzero(is_new)
