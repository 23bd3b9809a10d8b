"""A sketch for each group, as a column to store."""

from __future__ import annotations

from typing import Any

from pyspark.sql import DataFrame

from sparksketch import insides
from sparksketch.core.errors import ParameterError
from sparksketch.core.sketch import Sketch
from sparksketch.spark.engine import columns
from sparksketch.spark.engine.arrow import carriable
from sparksketch.spark.engine.groups import layout
from sparksketch.spark.engine.groups.after_shuffle import merge_groups
from sparksketch.spark.engine.groups.before_shuffle import PartialStates
from sparksketch.spark.questions.aggregate import checked_sketch
from sparksketch.spark.sources.opening import open_frame


def aggregate_by(df: Any, by: Any, key: Any, sketch: Sketch, weight: Any = None) -> DataFrame:
    """The `by` columns and a binary column `sketch`, with a row for each group, null ones too.

    Each partition summarises its groups before the shuffle. The result is lazy, like `groupBy`'s.
    """
    if checked_sketch(sketch).total or sketch.nulls:
        raise ParameterError("the sketch must be empty, or every group would repeat what it holds")
    sketch.to_bytes()  # one that cannot be stored is refused now
    scan = open_frame(df, key, weight, columns.as_list(by))
    rows, template, key_type = carriable(scan.rows, "key0"), sketch.empty(), scan.key_type
    insides.check_key_type(sketch, key_type)

    partial = rows.mapInArrow(
        lambda batches: PartialStates(template, key_type).of(batches),
        layout.partial_schema(rows, key_type),
    )
    return layout.with_users_names(merge_groups(partial, template, key_type), scan.by, "sketch")
