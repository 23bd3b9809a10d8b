"""The columns that the two stages of a grouped aggregate pass between them.

Beside its `by` columns, a partial state is a stored sketch in `state`; or, for a handful of rows,
the counts of their distinct keys, which are smaller than a sketch and far quicker to make.
"""

from __future__ import annotations

from collections.abc import Sequence

import pyarrow as pa
from pyspark.sql import DataFrame, types

from sparksketch.core.arrays import struct, to_arrow
from sparksketch.core.key_types import KeyType
from sparksketch.core.keys import Keys
from sparksketch.spark.engine.columns import Part, distinct_names


def by_columns(parts: Sequence[Part]) -> dict[str, Sequence[Part]]:
    return {f"by{i}": [part] for i, part in enumerate(parts)}


def by_names(names: Sequence[str]) -> list[str]:
    return [name for name in names if name.startswith("by")]


def by_table(rows: pa.Table) -> pa.Table:
    return rows.select(by_names(rows.column_names))


def group_keys(rows: pa.Table) -> Keys:
    """Always a struct, in which null is a value like any other."""
    return Keys.of(struct([to_arrow(column) for column in by_table(rows).columns]))


def merged_schema(rows: DataFrame) -> types.StructType:
    by = [types.StructField(name, rows.schema[name].dataType) for name in by_names(rows.columns)]
    return types.StructType(by).add("state", types.BinaryType())


def partial_schema(rows: DataFrame, key_type: KeyType) -> types.StructType:
    canonical = types.LongType() if key_type.is_word else types.BinaryType()
    schema = merged_schema(rows).add("keys", types.ArrayType(canonical))
    return schema.add("counts", types.ArrayType(types.LongType())).add("nulls", types.LongType())


def with_users_names(result: DataFrame, by: Sequence[Part], *others: str) -> DataFrame:
    return result.toDF(*distinct_names([*(part.name for part in by), *others]))


def extended(by: pa.Table, **columns: pa.Array) -> pa.RecordBatch:
    arrays = [*(pa.concat_arrays(column.chunks) for column in by.columns), *columns.values()]
    return pa.record_batch(arrays, [*by.column_names, *columns])
