"""Tell the three kinds of data apart."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from pyspark.sql import DataFrame

from sparksketch.core.errors import InputError, ParameterError
from sparksketch.spark.engine.scan import Scan
from sparksketch.spark.sources.frames import FrameScan
from sparksketch.spark.sources.parquet import ParquetSource
from sparksketch.spark.sources.rdds import RddScan


def open_scan(data: Any, *wanted: tuple[Any, Any]) -> Scan:
    """`data` with a selection for each (key, weight), all checked."""
    if isinstance(data, ParquetSource):
        return data._scan(wanted)
    if hasattr(type(data), "treeReduce"):
        return RddScan(data, wanted)
    return FrameScan(as_frame(data, ["a DataFrame", "an RDD"]), wanted)


def open_frame(data: Any, key: Any, weight: Any = None, by: Sequence[Any] = ()) -> FrameScan:
    """As `open_scan`, for a question that only SQL answers."""
    return FrameScan(as_frame(data), [(key, weight)], by)


def as_frame(data: Any, accepted: Sequence[str] = ("a DataFrame",)) -> DataFrame:
    if isinstance(data, ParquetSource):
        return data.to_df()
    if not hasattr(type(data), "mapInArrow"):  # Connect's is no subclass of DataFrame in 3.5
        raise ParameterError(
            f"data must be {', '.join(accepted)} or ss.parquet(...), not {type(data).__name__}"
        )
    if data.isStreaming:
        raise InputError("a streaming DataFrame has no end; sketch each batch in foreachBatch")
    return data
