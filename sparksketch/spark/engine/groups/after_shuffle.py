"""After the shuffle: merge each group's states as they stream by, one group in memory at a time."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame

from sparksketch import insides
from sparksketch.core.arrays import to_arrow
from sparksketch.core.batch import Batch
from sparksketch.core.key_types import UNKNOWN, KeyType
from sparksketch.core.keys import Keys
from sparksketch.core.sketch import Sketch, from_bytes
from sparksketch.kernels.buffers import int64_array
from sparksketch.spark.engine.groups import layout

_OUTPUT_BYTES = 16 << 20


def merge_groups(
    states: DataFrame, template: Sketch | None = None, key_type: KeyType = UNKNOWN
) -> DataFrame:
    """One row for each group. States that are counts need the `template` and their `key_type`."""
    by = layout.by_names(states.columns)
    merge = functools.partial(_merge_sorted, template=template, key_type=key_type)
    in_order = states.repartition(*by).sortWithinPartitions(*by)
    return in_order.mapInArrow(lambda batches: merge(batches), layout.merged_schema(states))


def merge_stored(sketch: Sketch | None, stored: Iterable[bytes | None]) -> Sketch | None:
    """Add stored sketches to one, or to none, passing over nulls."""
    for data in stored:
        if data is not None:
            sketch = from_bytes(data) if sketch is None else sketch.merge(from_bytes(data))
    return sketch


def _merge_sorted(
    batches: Iterable[pa.RecordBatch], template: Sketch | None, key_type: KeyType
) -> Iterator[pa.RecordBatch]:
    # A batch's last group may go on in the next, so it is held back.
    held_name, held_row, held = None, None, None
    for batch in filter(len, batches):
        table = pa.Table.from_batches([batch])
        groups = layout.group_keys(table)
        starts = groups.number()[1]
        if held_row is not None and held_name != groups.values[0].as_py():
            yield _rows(held_row, [_stored(held)])
            held = None
        by = layout.by_table(table).take(int64_array(starts))
        states = table["state"].to_pylist()
        counts = _Counts(table, key_type) if template else None

        done: list[bytes | None] = []
        emitted = pending_bytes = 0
        for start, stop in zip(starts.tolist(), [*starts[1:].tolist(), len(table)], strict=True):
            if start:
                done.append(_stored(held))
                pending_bytes += len(done[-1] or b"")
                held = None
            if pending_bytes > _OUTPUT_BYTES:
                yield _rows(by.slice(emitted, len(done)), done)
                done, emitted, pending_bytes = [], emitted + len(done), 0
            held = merge_stored(held, states[start:stop])
            if template and counts:
                held = insides.feed(held or template.empty(), counts.of(start, stop))
        if done:
            yield _rows(by.slice(emitted, len(done)), done)
        held_name, held_row = groups.values[-1].as_py(), by.slice(len(starts) - 1)
    if held_row is not None:
        yield _rows(held_row, [_stored(held)])


class _Counts:
    """The counted keys of a batch of partial states, as one array that groups take slices of."""

    def __init__(self, states: pa.Table, key_type: KeyType) -> None:
        keys, counts = to_arrow(states["keys"]), to_arrow(states["counts"])
        values = keys.flatten().cast(pa.int64() if key_type.is_word else pa.large_binary())
        self._keys, self._counts = Keys(key_type, values), counts.flatten().to_numpy()
        self._offsets = [0, *np.cumsum(keys.value_lengths().to_numpy()).tolist()]
        self._nulls = [0, *np.cumsum(states["nulls"].to_numpy()).tolist()]

    def of(self, start: int, stop: int) -> Batch:
        first, last = self._offsets[start], self._offsets[stop]
        nulls = self._nulls[stop] - self._nulls[start]
        return Batch(self._keys.slice(first, last), self._counts[first:last], 0, nulls)


def _stored(sketch: Sketch | None) -> bytes | None:
    return None if sketch is None else sketch.to_bytes()


def _rows(by: pa.Table, states: list[bytes | None]) -> pa.RecordBatch:
    return layout.extended(by, state=pa.array(states, pa.binary()))
