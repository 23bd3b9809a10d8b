"""Tell the three kinds of data apart."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from pyspark.sql import DataFrame

from sparksketch.core.errors import InputError, ParameterError
from sparksketch.spark.frame_scan import FrameScan
from sparksketch.spark.parquet.source import ParquetSource
from sparksketch.spark.rdd_scan import RddScan
from sparksketch.spark.scan import Scan


def open_scan(data: Any, *wanted: tuple[Any, Any]) -> Scan:
    """`data` with a selection for each (key, weight), all checked."""
    if isinstance(data, ParquetSource):
        return data._scan(wanted)
    if hasattr(type(data), "treeReduce"):
        return RddScan(data, wanted)
    return FrameScan(as_frame(data, ["a DataFrame", "an RDD"]), wanted)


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
