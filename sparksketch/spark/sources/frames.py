"""The general route for DataFrames: the needed columns reach Python as Arrow batches."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import pyarrow as pa
from pyspark.errors import AnalysisException
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from sparksketch.core.batch import PIECE_ROWS
from sparksketch.core.errors import InputError
from sparksketch.spark.engine import columns, fold, merge_tree
from sparksketch.spark.engine.arrow import gathered, optional_column, partition_index
from sparksketch.spark.engine.groups import layout
from sparksketch.spark.engine.scan import Fill, Scan, Selection

_MOST_GATHERED_BYTES = 32 << 20


class FrameScan(Scan):
    prefers_sql = True

    def __init__(
        self, frame: DataFrame, wanted: Sequence[tuple[Any, Any]], by: Sequence[Any] = ()
    ) -> None:
        self.by = columns.find_keys(frame, by) if by else []
        self.rows, selections = select_rows(frame, wanted, layout.by_columns(self.by))
        super().__init__(frame.sparkSession, selections)

    def as_frame(self) -> DataFrame:
        return self.rows

    def reduce(self, fill: Fill, fan_in: int) -> fold.State:
        count = len(self.selections)

        def fill_partition(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
            partition = partition_index()
            rows = (
                [(table[f"key{i}"], optional_column(table, f"weight{i}")) for i in range(count)]
                for table in gathered(batches, PIECE_ROWS, _MOST_GATHERED_BYTES)
            )
            yield merge_tree.state_row(partition, fill(partition, rows))

        states = self.rows.mapInArrow(fill_partition, merge_tree.STATE_SCHEMA)
        return merge_tree.reduce_frame(states, fan_in)


def select_rows(
    frame: DataFrame,
    wanted: Sequence[tuple[Any, Any]],
    besides: Mapping[str, Sequence[columns.Part]],
) -> tuple[DataFrame, list[Selection]]:
    """The columns key0, weight0, key1 and so on; an unweighted key has no weight column."""
    projection = dict(besides)
    selections = []
    for i, (key, weight) in enumerate(wanted):
        parts = projection[f"key{i}"] = columns.find_keys(frame, key)
        if weight_part := columns.find_weight(frame, weight):
            projection[f"weight{i}"] = [weight_part]
        selections.append(selection_of([(part.name, part.type) for part in parts]))
    if len(wanted) > 1:
        _refuse_generators(frame, [part for parts in projection.values() for part in parts])
    return columns.project(frame, projection), selections


def selection_of(parts: Sequence[tuple[str, Any]]) -> Selection:
    """From the name and the Spark type of each of a key's columns."""
    names, part_types = zip(*parts, strict=True)
    column_type = columns.combined_type(names, part_types)
    name = ", ".join(names)
    return Selection(name, columns.key_type(name, column_type), column_type)


def _refuse_generators(frame: DataFrame, parts: Sequence[columns.Part]) -> None:
    """One selection's explode() would repeat the rows of all the others."""
    try:
        frame.select(F.struct(*(part.column for part in parts))).schema  # noqa: B018
    except AnalysisException:
        raise InputError(
            "keys that share a scan must each give one value for a row; "
            "apply explode() and the like to the DataFrame first"
        ) from None
