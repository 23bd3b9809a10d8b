"""Bound the bytes in the Arrow batches that Spark makes.

Spark 3.5 ends a batch by its rows alone, and so does every Spark's RDD of batches. So a long row is
followed by empty ones, which fill its batch sooner, and which Python drops.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame, types
from pyspark.sql import functions as F

from sparksketch.core.sizes import BATCH_BYTES
from sparksketch.spark.engine.arrow import Work
from sparksketch.spark.engine.settings import batch_rows

T = TypeVar("T")

MOST_BYTES = BATCH_BYTES // 2  # two may be gathered into one

_PADDING = "padding"  # a column: null for a short row, 0 for a long one, and more for the empty
_SHORTEST_PADDED = 256  # or else a large batch size would multiply ordinary rows


def sizes_in_sql(frame: DataFrame) -> dict[str, str]:
    """About the bytes in a row, of each column that has strings or arrays. Names must be plain."""
    sizes = {field.name: _size(field.name, field.dataType) for field in frame.schema}
    return {name: size for name, size in sizes.items() if size}


def padded(frame: DataFrame) -> DataFrame:
    """Pass each of its batches through `unpadded`."""
    sizes = sizes_in_sql(frame)
    rows = batch_rows(frame.sparkSession) if sizes else 0
    if rows <= 0:
        return frame
    count = f"({' + '.join(sizes.values())}) div {max(MOST_BYTES // rows, _SHORTEST_PADDED)}"
    numbers = f"explode_outer(if({count} > 0, sequence(0, int({count})), NULL)) AS {_PADDING}"
    emptied = {name: F.expr(f"if({_PADDING} > 0, NULL, {name})") for name in sizes}
    return frame.selectExpr("*", numbers).withColumns(emptied)


def unpadded(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    for batch in batches:
        if _PADDING not in batch.schema.names:
            yield batch
            continue
        rows, padding = batch.select(batch.schema.names[:-1]), batch[_PADDING]
        if padding.null_count < len(batch):
            rows = rows.filter(pc.or_kleene(padding.is_null(), pc.invert(padding.cast(pa.bool_()))))
        if len(rows):
            yield rows


def map_in_arrow(frame: DataFrame, work: Work, schema: types.StructType | str) -> DataFrame:
    return padded(frame).mapInArrow(lambda batches: work(unpadded(batches)), schema)


def by_size(items: Iterable[T], size_of: Callable[[T], int], nbytes: int) -> Iterator[list[T]]:
    """Lists of consecutive items, each of which ends as soon as it has so many bytes."""
    some, size = [], 0
    for item in items:
        some.append(item)
        size += size_of(item)
        if size >= nbytes:
            yield some
            some, size = [], 0
    if some:
        yield some


def _size(value: str, kind: types.DataType) -> str:
    """Empty for a type of fixed width."""
    if isinstance(kind, types.StructType):
        fields = (_size(f"{value}.{field.name}", field.dataType) for field in kind)
        return " + ".join(size for size in fields if size)
    if isinstance(kind, types.ArrayType):
        if isinstance(kind.elementType, types.NumericType):
            return f"8 * greatest(size({value}), 0L)"
        value = f"cast({value} AS string)"
    elif not isinstance(kind, types.StringType | types.BinaryType):
        return ""
    return f"greatest(octet_length({value}), 0L)"
