"""Roll up a column of stored sketches."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame, types

from sparksketch.core.errors import InputError, SketchError
from sparksketch.spark.engine import columns, fold, merge_tree
from sparksketch.spark.engine.arrow import arrow_safe, partition_index, schema_of
from sparksketch.spark.engine.groups import layout, shuffle
from sparksketch.spark.engine.groups.folding import Folder, merge_stored
from sparksketch.spark.engine.jobs import described
from sparksketch.spark.internals.audit import announce_read
from sparksketch.spark.questions.argument_types import ColumnOrName, Columns, Table
from sparksketch.spark.sources.opening import as_frame, find_groups

_ASSUMED_SKETCH_BYTES = 16 << 20  # the true size is not known before the column is read


def merge_by(
    df: Table,
    by: Columns,
    column: ColumnOrName = "sketch",
    *,
    names: Mapping[str, str] | None = None,
) -> DataFrame:
    """The `by` columns and the merged sketch of each group. Null sketches are passed over.

    >>> visits = spark.createDataFrame([(1, "a"), (1, "a"), (1, "b"), (2, "c")], ["site", "page"])
    >>> stored = ss.aggregate_by(visits, ["site", "page"], "page", ss.HyperLogLog())
    >>> merged = ss.merge_by(stored, "site")
    >>> sorted((site, ss.from_bytes(sketch).total) for site, sketch in merged.collect())
    [(1, 3), (2, 1)]
    """
    frame = as_frame(df)
    columns.refuse_aggregate(frame, column, "the column to merge")
    groups, stored = find_groups(frame, by), _sketch_column(frame, column)
    states = arrow_safe(columns.project(frame, {**layout.by_columns(groups), "state": [stored]}))
    folder = Folder(schema_of(states))
    blobs = states.mapInArrow(shuffle.scattering(frame.sparkSession, folder), shuffle.BLOBS)
    merged = shuffle.finishing(blobs, folder, layout.beside_by(states.schema, layout.STATE))
    return layout.as_the_user_had(merged, groups, layout.result_names(groups, [stored.name], names))


def collect_sketch(df: Table, column: ColumnOrName = "sketch") -> Any:
    """All the sketches of a column, merged on the executors into one on the driver.

    >>> visits = spark.createDataFrame([(1, "a"), (1, "a"), (1, "b"), (2, "c")], ["site", "page"])
    >>> stored = ss.aggregate_by(visits, "site", "page", ss.HyperLogLog())
    >>> ss.collect_sketch(stored).estimate().value
    3
    """
    frame = as_frame(df)
    stored = _sketch_column(frame, column)
    spark, sketches = frame.sparkSession, frame.select(stored.column.alias("state"))
    announce_read(sketches, f"a read of {stored.name}")
    states = sketches.mapInArrow(_merge_all, merge_tree.STATE_SCHEMA)
    with described(spark, f"merging {stored.name}"):
        merged = merge_tree.reduce_frame(states, merge_tree.fan_in(spark, _ASSUMED_SKETCH_BYTES))
    if isinstance(merged, SketchError):
        raise type(merged)(f"in the column {stored.name!r}: {merged}")
    if merged is None:
        raise InputError(f"the column {stored.name!r} holds no sketch")
    return merged[0]


def _sketch_column(frame: DataFrame, column: Any) -> columns.Part:
    part = columns.find(frame, column)
    if not isinstance(part.type, types.BinaryType):
        raise InputError(
            f"the column {part.name!r} has type {part.type.simpleString()}, but sketches are binary"
        )
    return part


def _merge_all(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    state: fold.State
    try:
        sketch = merge_stored(None, (s.as_py() for batch in batches for s in batch["state"]))
        state = None if sketch is None else [sketch]
    except SketchError as error:
        state = error
    yield merge_tree.state_row(partition_index(), state)
