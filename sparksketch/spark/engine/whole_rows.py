"""Bring rows of any type to the driver and back, as Arrow: not every value survives Python."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from sparksketch.spark.engine.arrow import as_stream

_ROWS_PER_BATCH = 10_000
# Spark's casts, or Arrow, refuse these types in a field that is declared never to be null.
_ALWAYS_NULLABLE = {"void", "variant", "interval"}


def packed(frame: DataFrame) -> Column:
    """The whole row as one value that Arrow can carry."""
    return F.struct("*").cast(_cast_target(frame.schema, for_arrow=True))


def _cast_target(kind: T.DataType, *, for_arrow: bool) -> T.DataType:
    """The type that Arrow can carry `kind` as, or else the type to cast it back to.

    For Arrow, fields are named by position, since names may repeat, and intervals are plain values.
    """

    def member(inner: T.DataType, nullable: bool) -> tuple[T.DataType, bool]:
        forced = inner.typeName() in _ALWAYS_NULLABLE
        return _cast_target(inner, for_arrow=for_arrow), nullable or forced

    if isinstance(kind, T.StructType):
        struct = T.StructType()
        for position, field in enumerate(kind):
            name = f"_{position}" if for_arrow else field.name
            struct.add(name, *member(field.dataType, field.nullable), field.metadata)
        return struct
    if isinstance(kind, T.ArrayType):
        return T.ArrayType(*member(kind.elementType, kind.containsNull))
    if isinstance(kind, T.MapType):
        key = _cast_target(kind.keyType, for_arrow=for_arrow)
        return T.MapType(key, *member(kind.valueType, kind.valueContainsNull))
    if for_arrow and isinstance(kind, T.YearMonthIntervalType):
        return T.IntegerType()
    if for_arrow and kind.typeName() == "interval":
        return T.StringType()
    return kind


def unpacked(frame: DataFrame, drawn: pa.Table) -> DataFrame:
    """A DataFrame like `frame`, from a table whose one column `row` was `packed`."""

    # Nested, so that it travels by value and the executors need not have this package.
    def unpack(stored: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for packed_batches in stored:
            for batch in packed_batches["batch"].to_pylist():
                yield from pa.ipc.open_stream(batch)

    batches = [(as_stream(batch),) for batch in drawn.to_batches(_ROWS_PER_BATCH)]
    carried = T.StructType().add("row", _cast_target(frame.schema, for_arrow=True), nullable=False)
    return (
        frame.sparkSession.createDataFrame(batches, "batch binary")
        .mapInArrow(unpack, carried)
        .select(F.col("row").cast(_cast_target(frame.schema, for_arrow=False)).alias("row"))
        .select("row.*")
    )
