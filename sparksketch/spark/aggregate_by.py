"""A sketch for each group, as a column to store."""

from __future__ import annotations

from typing import Any

from pyspark.sql import DataFrame

from sparksketch.core.errors import ParameterError
from sparksketch.core.sketch import Sketch
from sparksketch.spark import columns
from sparksketch.spark.aggregate import checked_sketch
from sparksketch.spark.frame_scan import select_rows
from sparksketch.spark.groups import layout
from sparksketch.spark.groups.final import merge_groups
from sparksketch.spark.groups.partial import PartialStates
from sparksketch.spark.sources import as_frame


def aggregate_by(df: Any, by: Any, key: Any, sketch: Sketch, weight: Any = None) -> DataFrame:
    """The `by` columns and a binary column `sketch`, with a row for each group, null ones too.

    Each partition summarises its groups before the shuffle. The result is lazy, like `groupBy`'s.
    """
    if checked_sketch(sketch).total or sketch.nulls:
        raise ParameterError("the sketch must be empty, or every group would repeat what it holds")
    sketch.to_bytes()  # one that cannot be stored is refused now
    frame = as_frame(df)
    groups = columns.find_keys(frame, by)
    rows, [selection] = select_rows(frame, [(key, weight)], layout.by_columns(groups))
    template, key_type = sketch.empty(), selection.key_type
    sketch._check_key_type(key_type)

    partial = rows.mapInArrow(
        lambda batches: PartialStates(template, key_type).of(batches),
        layout.partial_schema(rows, key_type),
    )
    return layout.with_users_names(merge_groups(partial, template, key_type), groups, "sketch")
