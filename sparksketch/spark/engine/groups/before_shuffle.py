"""Before the shuffle: turn a partition's rows into partial states, in bounded memory."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa

from sparksketch import insides, kernels
from sparksketch.core.arrays import to_arrow
from sparksketch.core.batch import Batch
from sparksketch.core.key_types import KeyType
from sparksketch.core.keys import Keys
from sparksketch.core.sketch import Sketch, negative_weight
from sparksketch.core.weights import check_room, ones, to_units
from sparksketch.kernels.buffers import int64_array
from sparksketch.spark.engine.arrow import gathered, optional_column, partition_index
from sparksketch.spark.engine.groups import layout

_WINDOW_ROWS, _WINDOW_BYTES = 1 << 19, 24 << 20
_ROWS_WORTH_A_SKETCH = 64  # in one window
_MOST_OPEN_SKETCHES, _MOST_OPEN_BYTES = 20_000, 64 << 20


class PartialStates:
    """Keeps a sketch open for each busy group, and emits them all when they outgrow their room."""

    def __init__(self, template: Sketch, key_type: KeyType) -> None:
        self._template = template
        self._canonical = pa.int64() if key_type.is_word else pa.binary()
        self._streams = itertools.count(partition_index() << 32)  # coins differ for every state
        self._open: dict[bytes, tuple[pa.Table, Sketch]] = {}
        self._open_bytes = 0

    def of(self, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for window in gathered(batches, _WINDOW_ROWS, _WINDOW_BYTES):
            groups = layout.group_keys(window)
            numbers, firsts = groups.number()
            is_small = np.bincount(numbers)[numbers] < _ROWS_WORTH_A_SKETCH
            is_small &= self._can_count(window)
            if len(rows := np.flatnonzero(is_small)):
                yield self._count(window.take(int64_array(rows)), numbers[rows])
            if len(rows := np.flatnonzero(~is_small)):
                rows = rows[_sorting_order(numbers[rows], len(firsts))]
                starts = np.flatnonzero(np.diff(numbers[rows], prepend=-1))
                names = groups.take(rows[starts]).values.to_pylist()
                yield from self._sketch(window.take(int64_array(rows)), starts, names)
        yield from self._flush()

    def _can_count(self, window: pa.Table) -> bool:
        """Whether counts stand for rows exactly. Summed decimals may need fewer places."""
        weights = optional_column(window, "weight0")
        return self._template.sums_rows and (weights is None or pa.types.is_integer(weights.type))

    def _sketch(
        self, window: pa.Table, starts: np.ndarray, names: list[bytes]
    ) -> Iterator[pa.RecordBatch]:
        """Feed each group's run of rows to its sketch."""
        by = layout.by_table(window)
        for name, start, stop in zip(names, starts, [*starts[1:], len(window)], strict=True):
            if name not in self._open:
                row = by.take(int64_array(np.array([start])))  # a slice would hold the window
                self._open[name] = row, insides.for_partition(self._template, next(self._streams))
            else:
                self._open_bytes -= self._open[name][1].nbytes
            sketch, run = self._open[name][1], window.slice(start, stop - start)
            self._open_bytes += sketch.update(run["key0"], optional_column(run, "weight0")).nbytes
            if len(self._open) >= _MOST_OPEN_SKETCHES or self._open_bytes >= _MOST_OPEN_BYTES:
                yield from self._flush()

    def _flush(self) -> Iterator[pa.RecordBatch]:
        if self._open:
            rows, sketches = zip(*self._open.values(), strict=True)
            self._open, self._open_bytes = {}, 0
            yield layout.extended(
                pa.concat_tables(rows),
                state=pa.array([sketch.to_bytes() for sketch in sketches], pa.binary()),
                keys=pa.array([[]] * len(rows), pa.list_(self._canonical)),
                counts=pa.array([[]] * len(rows), pa.list_(pa.int64())),
                nulls=int64_array(np.zeros(len(rows), np.int64)),
            )

    def _count(self, window: pa.Table, numbers: np.ndarray) -> pa.RecordBatch:
        """The distinct keys of many small groups with their counts, without a loop over groups."""
        _, firsts, groups = np.unique(numbers, return_index=True, return_inverse=True)
        keys, weights = to_arrow(window["key0"]), optional_column(window, "weight0")
        units = ones(len(keys)) if weights is None else to_units(to_arrow(weights), False)[0]
        present = keys.is_valid().to_numpy(zero_copy_only=False)
        rows = np.flatnonzero(present & (units != 0))
        batch = Batch(Keys.of(keys.take(int64_array(rows))), units[rows])
        if batch.has_negative and not self._template.signed:
            raise negative_weight(type(self._template).__name__)
        check_room(batch.mass)

        cells = groups[rows] << 32 | batch.keys.number()[0]
        cells, samples, slots = np.unique(cells, return_index=True, return_inverse=True)
        offsets = pa.array(np.searchsorted(cells >> 32, np.arange(len(firsts) + 1)), pa.int32())
        distinct = batch.keys.values.take(int64_array(samples)).cast(self._canonical)
        counts = int64_array(kernels.sum_by(slots, batch.weights, len(cells)))
        return layout.extended(
            layout.by_table(window).take(int64_array(firsts)),
            state=pa.nulls(len(firsts), pa.binary()),
            keys=pa.ListArray.from_arrays(offsets, distinct),
            counts=pa.ListArray.from_arrays(offsets, counts),
            nulls=int64_array(np.bincount(groups[~present], minlength=len(firsts))),
        )


def _sorting_order(numbers: np.ndarray, limit: int) -> np.ndarray:
    # NumPy sorts 16-bit integers by radix, ten times as fast as wider ones.
    return np.argsort(numbers.astype(np.uint16) if limit <= 1 << 16 else numbers, kind="stable")
