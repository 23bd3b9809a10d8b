"""What the columns of groups and keys mean, beyond their types."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from pyspark.sql import DataFrame

from sparksketch.core.errors import InputError
from sparksketch.spark.engine import columns
from sparksketch.spark.engine.arrow import nullable
from sparksketch.spark.engine.columns import SESSION_NOTE, WINDOW_NOTE, Part
from sparksketch.spark.engine.groups.checkpoint import Group
from sparksketch.spark.engine.jobs import is_connect
from sparksketch.spark.internals.lineage import Lineage


def find(frame: DataFrame, wanted: Any) -> list[Part]:
    """As `columns.find_keys`. A session's window is a label, once `groupBy` has joined it up."""
    return [
        _as_label(frame, part) if SESSION_NOTE in part.notes else part
        for part in columns.find_keys(frame, wanted)
    ]


def of_stream(rows: DataFrame, by: Sequence[Part]) -> list[Group]:
    """For the columns by0, by1 and so on."""
    groups = []
    for position, part in enumerate(by):
        kind, is_window = str(columns.key_type(part.name, part.type)), WINDOW_NOTE in part.notes
        lineage = None if is_connect(rows.sparkSession) else Lineage(rows, f"by{position}")
        window = lineage.window if lineage and is_window else None
        source = lineage.source if lineage else None
        groups.append(Group(kind, part.name, source, is_window, *window or ()))
    return groups


def _as_label(frame: DataFrame, part: Part) -> Part:
    selected = frame.select(part.column.alias("session"))
    if is_connect(frame.sparkSession) or Lineage(selected, "session").is_computed:
        raise InputError(
            f"only groupBy joins up the sessions in {part.name!r}; use F.window, or a session's "
            "id, or the start and the end of sessions that groupBy has made"
        )
    # With its note, our own groupBy would join those that overlap. A cast leaves it behind.
    return part._replace(column=part.column.cast(nullable(part.type)))
