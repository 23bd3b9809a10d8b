"""The columns of grouped work.

Beside by0, by1 and so on, a table of *rows* has `key0` and perhaps `weight0`, and one of *states*
has a stored sketch in `state`.
"""

from __future__ import annotations

from collections.abc import Sequence

import pyarrow as pa
from pyspark.sql import DataFrame, types
from pyspark.sql import functions as F

from sparksketch.report.text import distinct_names
from sparksketch.spark.engine.arrow import nullable
from sparksketch.spark.engine.columns import Part

STATE = types.StructField("state", types.BinaryType())


def by_columns(parts: Sequence[Part]) -> dict[str, Sequence[Part]]:
    return {f"by{i}": [part] for i, part in enumerate(parts)}


def by_names(names: Sequence[str]) -> list[str]:
    return [name for name in names if name.startswith("by")]


def by_table(table: pa.Table) -> pa.Table:
    return table.select(by_names(table.column_names))


def beside_by(rows: types.StructType, *fields: types.StructField) -> types.StructType:
    """The `by` columns of `rows`, without their notes, and then these."""
    by = (types.StructField(name, rows[name].dataType) for name in by_names(rows.names))
    return types.StructType([*by, *fields])


def as_the_user_had(result: DataFrame, parts: Sequence[Part], *others: str) -> DataFrame:
    """With the names and the types of `parts` for its first columns, and then these names."""
    casts = {
        field.name: F.col(field.name).cast(nullable(part.type))
        for field, part in zip(result.schema, parts, strict=False)
        if field.dataType != part.type and isinstance(part.type, types.StructType | types.ArrayType)
    }
    for name, part in zip(result.columns, parts, strict=False):
        if isinstance(part.type, types.FloatType | types.DoubleType):
            casts[name] = F.col(name) + F.lit(0).cast(part.type)  # -0.0 is 0.0, as in a groupBy
    names = distinct_names([*(part.name for part in parts), *others])
    return (result.withColumns(casts) if casts else result).toDF(*names)
