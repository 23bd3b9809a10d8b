"""A sketch for each group, as a column to store."""

from __future__ import annotations

from collections.abc import Mapping

from pyspark.sql import DataFrame

from sparksketch.core.errors import ParameterError
from sparksketch.core.sketch import Sketch
from sparksketch.spark.engine.groups import layout
from sparksketch.spark.questions.aggregate import checked_sketch
from sparksketch.spark.questions.argument_types import ColumnOrName, Columns, OutputMode, Table
from sparksketch.spark.questions.grouped import Grouped


def aggregate_by(
    df: Table,
    by: Columns,
    key: Columns,
    sketch: Sketch,
    weight: ColumnOrName | None = None,
    *,
    output_mode: OutputMode = "append",
    names: Mapping[str, str] | None = None,
) -> DataFrame:
    """The `by` columns and a binary column `sketch`, with a row for each group, null ones too.

    The result is lazy, like `groupBy`'s. Of a stream it is a stream: give `writeStream` the same
    `output_mode`, "append" for each window once it has closed or "update" whenever it changes.
    `names` gives the result's own columns other names.

    >>> visits = spark.createDataFrame([(1, "a"), (1, "a"), (1, "b"), (2, "c")], ["site", "page"])
    >>> stored = ss.aggregate_by(visits, "site", "page", ss.CountMin())
    >>> sorted((site, ss.from_bytes(sketch).total) for site, sketch in stored.collect())
    [(1, 3), (2, 1)]
    """
    if checked_sketch(sketch).total or sketch.nulls:
        raise ParameterError("the sketch must be empty, or every group would repeat what it holds")
    sketch.to_bytes()  # one that cannot be stored is refused now
    grouped = Grouped(df, by, key, weight, output_mode)
    named = layout.result_names(grouped.scan.by, ["sketch"], names)
    # Checkpoints of release 1.1 have timeouts only where their groups have a watermark.
    states = grouped.folded(sketch, [layout.STATE], always_times_out=False)
    return layout.as_the_user_had(states, grouped.scan.by, named)
