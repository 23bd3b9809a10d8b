"""A sketch for each group, as a column to store."""

from __future__ import annotations

from typing import Any

from pyspark.sql import DataFrame

from sparksketch import insides
from sparksketch.core.errors import ParameterError
from sparksketch.core.sketch import Sketch
from sparksketch.spark.engine import columns
from sparksketch.spark.engine.arrow import schema_of
from sparksketch.spark.engine.groups import layout, shuffle, streams
from sparksketch.spark.engine.groups.folding import Folder
from sparksketch.spark.engine.scan import Scan
from sparksketch.spark.questions.aggregate import checked_sketch
from sparksketch.spark.sources.opening import is_stream, open_scan, open_stream


def aggregate_by(
    df: Any, by: Any, key: Any, sketch: Sketch, weight: Any = None, *, output_mode: str = "append"
) -> DataFrame:
    """The `by` columns and a binary column `sketch`, with a row for each group, null ones too.

    The result is lazy, like `groupBy`'s. Of a stream it is a stream: give `writeStream` the same
    `output_mode`, "append" for each window once it has closed or "update" whenever it changes.
    """
    if checked_sketch(sketch).total or sketch.nulls:
        raise ParameterError("the sketch must be empty, or every group would repeat what it holds")
    sketch.to_bytes()  # one that cannot be stored is refused now
    if output_mode not in streams.OUTPUT_MODES:
        raise ParameterError(
            f"output_mode must be append or update, not {output_mode!r}; "
            "for a complete table, upsert the updates in foreachBatch"
        )
    if is_stream(df):
        stream = open_stream(df, (key, weight), columns.as_list(by))
        states = streams.aggregated(stream.rows, folder_for(stream, sketch), output_mode)
        return layout.as_the_user_had(states, stream.by, "sketch")
    scan = open_scan(df, (key, weight), by=columns.as_list(by))
    folder = folder_for(scan, sketch)
    blobs = scan.mapped(shuffle.scattering(scan.spark, folder), shuffle.BLOBS)
    states = shuffle.finishing(blobs, folder, layout.beside_by(scan.schema, layout.STATE))
    return layout.as_the_user_had(states, scan.by, "sketch")


def folder_for(scan: Scan, sketch: Sketch) -> Folder:
    insides.check_key_type(sketch, scan.key_type)
    return Folder(schema_of(scan.schema), sketch.empty(), scan.key_type)
