"""Bring a small result to the driver."""

from __future__ import annotations

import pyarrow as pa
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
