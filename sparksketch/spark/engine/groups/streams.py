"""Sketches for the groups of a stream, which Spark's state store keeps until their windows close.

A checkpoint is stored data. Its key is a group's canonical form, and its value is `_STATE`: the
group's own columns as an Arrow stream, and its stored sketch. Neither may change.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyspark import TaskContext
from pyspark.sql import DataFrame, types

from sparksketch.core.arrays import struct
from sparksketch.core.errors import InputError
from sparksketch.core.keys import Keys
from sparksketch.spark.engine.arrow import as_stream, carriable, gathered, partition_index, table_as
from sparksketch.spark.engine.groups import layout
from sparksketch.spark.engine.groups.folding import Folder, merge_stored
from sparksketch.spark.engine.groups.partials import WINDOW_BYTES, WINDOW_ROWS

OUTPUT_MODES = ("append", "update")
_STATE = "by binary, state binary"
_WATERMARK = "spark.watermarkDelayMs"
_NEVER = 1 << 62


def aggregated(rows: DataFrame, folder: Folder, output_mode: str) -> DataFrame:
    """The `by` columns and `state`. A row is late, and a window closes, as in `groupBy`."""
    names = layout.by_names(rows.columns)
    timed = next((name for name in names if _WATERMARK in rows.schema[name].metadata), None)
    if timed is None and output_mode == "append":
        raise InputError(
            "in append mode a group is emitted when its window closes; call withWatermark on the "
            'stream and group by F.window of that column, or pass output_mode="update"'
        )
    partial = types.StructType()
    for name in ("group", "by", "state"):
        partial.add(name, "binary")
    # With this note Spark takes `end` for the event time, and drops what has come too late.
    notes = {_WATERMARK: rows.schema[timed].metadata[_WATERMARK]} if timed else {}
    partial.add("closes", "long").add("end", "timestamp", metadata=notes)

    def summarise(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        context = TaskContext.get()
        trigger = int((context and context.getLocalProperty("streaming.sql.batchId")) or 0)
        folder.flip_coins_of(trigger << 16 ^ partition_index())
        for window in gathered(batches, WINDOW_ROWS, WINDOW_BYTES):
            yield from (_keyed(states, timed) for states in folder.fold(folder.prepared(window)))

    def merge(_: Any, frames: Iterable[pd.DataFrame], state: Any) -> Iterator[pd.DataFrame]:
        by, stored = map(bytes, state.get) if state.exists else (None, None)
        closes = 0  # in milliseconds, as the watermark is
        if not state.hasTimedOut:
            sketch = merge_stored(None, [stored])
            for frame in filter(len, frames):
                sketch = merge_stored(sketch, frame["state"])
                by, closes = frame["by"].iloc[0], int(frame["closes"].iloc[0])
            stored = sketch.to_bytes() if sketch else None
        is_closed = timed is not None and closes <= state.getCurrentWatermarkMs()
        if is_closed:
            state.remove()
        else:
            state.update((by, stored))
            if closes < _NEVER:
                state.setTimeoutTimestamp(max(closes - 1, 1))  # it fires once this is passed
        if is_closed if output_mode == "append" else not state.hasTimedOut:
            yield pd.DataFrame({"by": [by], "state": [stored]})

    def restore(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for batch in filter(len, batches):
            by = pa.concat_tables(pa.ipc.open_stream(b).read_all() for b in batch["by"].to_pylist())
            yield from table_as(
                by.append_column("state", batch["state"]), folder.states_schema
            ).to_batches()

    # Spark refuses another mode in `writeStream` with a plan, in which this is all that we can say.
    merge.__name__ = "give_aggregate_by_the_same_output_mode_as_writeStream"
    carried = carriable(rows)
    merged = (
        carried.mapInArrow(summarise, partial)
        .groupBy("group")
        .applyInPandasWithState(
            merge, _STATE, _STATE, output_mode, "EventTimeTimeout" if timed else "NoTimeout"
        )
    )
    return merged.mapInArrow(restore, layout.beside_by(carried.schema, layout.STATE))


def _keyed(states: pa.RecordBatch, timed: str | None) -> pa.RecordBatch:
    by = states.select(layout.by_names(states.schema.names))
    ends = states[timed] if timed else pa.nulls(len(states), pa.timestamp("us", "UTC"))
    ends = ends.flatten()[1] if pa.types.is_struct(ends.type) else ends
    milliseconds = pc.divide(pc.add(ends.cast(pa.int64()), 999), 1000)
    columns = {
        "group": Keys.of(struct(by.columns)).values.cast(pa.binary()),
        "by": pa.array([as_stream(by.slice(row, 1)) for row in range(len(by))], pa.binary()),
        "state": states["state"],
        "closes": milliseconds.fill_null(_NEVER),
        "end": ends,
    }
    return pa.record_batch(list(columns.values()), list(columns))
