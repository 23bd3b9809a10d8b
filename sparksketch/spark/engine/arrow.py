"""Rows as Arrow: a small result on the driver, or a partition's batches in a task."""

from __future__ import annotations

import inspect
from collections.abc import Iterable, Iterator

import pyarrow as pa
from pyspark import TaskContext
from pyspark.sql import DataFrame, types
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import to_arrow_schema


def collect_arrow(frame: DataFrame) -> pa.Table:
    """The rows as an Arrow table, in which timestamps stay instants and longs stay longs."""
    # Not `toArrow`, whose last cast refuses a null struct that has a NOT NULL field.
    if hasattr(type(frame), "_to_table"):
        return frame._to_table()[0]  # type: ignore[operator]
    batches = frame._collect_as_arrow()  # type: ignore[operator]
    return pa.Table.from_batches(batches) if batches else schema_of(frame).empty_table()


def schema_of(frame: DataFrame) -> pa.Schema:
    takes_zone = "timezone" in inspect.signature(to_arrow_schema).parameters
    return to_arrow_schema(frame.schema, **{"timezone": "UTC"} if takes_zone else {})  # type: ignore[arg-type]


def carriable(frame: DataFrame, *only: str) -> DataFrame:
    """With nested keys in a type that Arrow takes: Spark's fields may repeat or be NOT NULL."""

    def loosened(kind: types.DataType) -> types.DataType:
        if isinstance(kind, types.StructType):
            fields = (types.StructField(f"_{i}", loosened(f.dataType)) for i, f in enumerate(kind))
            return types.StructType(list(fields))
        if isinstance(kind, types.ArrayType):
            return types.ArrayType(loosened(kind.elementType))
        return kind

    casts = {
        field.name: F.col(field.name).cast(loose)
        for field in frame.schema
        if (loose := loosened(field.dataType)) != field.dataType
        and field.name in (only or [field.name])
    }
    return frame.withColumns(casts) if casts else frame


def partition_index() -> int:
    context = TaskContext.get()
    return context.partitionId() if context else 0


def optional_column(table: pa.Table, name: str) -> pa.ChunkedArray | None:
    return table[name] if name in table.column_names else None


def gathered(batches: Iterable[pa.RecordBatch], rows: int, nbytes: int) -> Iterator[pa.Table]:
    """Spark's small batches, joined into tables of up to `rows` rows or about `nbytes` bytes."""
    held: list[pa.RecordBatch] = []
    held_rows = held_bytes = 0
    for batch in batches:
        if held and (held_rows + len(batch) > rows or held_bytes >= nbytes):
            yield pa.Table.from_batches(held)
            held, held_rows, held_bytes = [], 0, 0
        held.append(batch)
        held_rows += len(batch)
        held_bytes += batch.get_total_buffer_size()
    if held_rows:
        yield pa.Table.from_batches(held)
