"""Cast two sides' key columns as Spark does to compare them, under the session's settings."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from pyspark.errors import AnalysisException
from pyspark.sql import Column, DataFrame, SparkSession, types
from pyspark.sql import functions as F

from sparksketch.spark.engine import columns


def as_compared(frames: Sequence[DataFrame], keys: Sequence[Any]) -> list[list[Column]]:
    """Each side's columns. Those that Spark cannot compare, or not by a cast, stay as they are."""
    sides = [columns.find_keys(frame, key) for frame, key in zip(frames, keys, strict=True)]
    if len(sides[0]) != len(sides[1]):
        return [[part.column for part in side] for side in sides]
    kinds = [_common(frames[0].sparkSession, a.type, b.type) for a, b in zip(*sides, strict=True)]
    return [
        [p.column.cast(kind or p.type).alias(p.name) for p, kind in zip(side, kinds, strict=True)]
        for side in sides
    ]


def _common(
    spark: SparkSession, ours: types.DataType, theirs: types.DataType
) -> types.DataType | None:
    a, b = (F.lit(None).cast(kind) for kind in (ours, theirs))

    def type_of(column: Column) -> types.DataType | None:
        try:
            return spark.range(0).select(column).schema[0].dataType
        except AnalysisException:
            return None

    if type_of(a == b) is None:
        return None
    wider, others = (
        type_of(F.coalesce(a, b)),
        [t for t in (ours, theirs) if not isinstance(t, types.StringType)],
    )
    if len(others) == 1 and (wider is None or isinstance(wider, types.StringType)):
        # Without ANSI mode, text widens everything; but in a comparison it is what gets parsed.
        return types.DoubleType() if isinstance(others[0], types.DecimalType) else others[0]
    return wider
