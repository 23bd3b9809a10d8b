"""Rows as Arrow: a small result on the driver, or a partition's batches in a task."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import pyarrow as pa
from pyspark import TaskContext
from pyspark.sql import DataFrame


def collect_arrow(frame: DataFrame) -> pa.Table:
    """The rows as an Arrow table, in which timestamps stay instants and longs stay longs."""
    if hasattr(type(frame), "toArrow"):
        return frame.toArrow()
    # PySpark 3.5 has the same, in private.
    if hasattr(type(frame), "_to_table"):
        return frame._to_table()[0]  # type: ignore[operator]
    from pyspark.sql.pandas.types import to_arrow_schema

    batches = frame._collect_as_arrow()  # type: ignore[operator]
    return (
        pa.Table.from_batches(batches) if batches else to_arrow_schema(frame.schema).empty_table()
    )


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
