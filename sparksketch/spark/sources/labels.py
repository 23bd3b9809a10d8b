"""What the columns of groups and keys mean, beyond their types."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from pyspark.sql import DataFrame, types

from sparksketch.core.errors import InputError
from sparksketch.spark.engine import columns
from sparksketch.spark.engine.arrow import nullable
from sparksketch.spark.engine.columns import SESSION_NOTE, WINDOW_NOTE, Part
from sparksketch.spark.engine.groups.checkpoint import Column
from sparksketch.spark.engine.scan import Selection
from sparksketch.spark.internals.lineage import lineage_of


def find(frame: DataFrame, wanted: Any) -> list[Part]:
    """As `columns.find_keys`. A session's window is a label, once `groupBy` has joined it up."""
    return [
        _as_label(frame, part) if SESSION_NOTE in part.notes else part
        for part in columns.find_keys(frame, wanted)
    ]


def of_stream(
    rows: DataFrame, by: Sequence[Part], key: Selection, weight: Part | None
) -> list[Column]:
    """The groups, the key and the weight, as a checkpoint is to know them."""

    def described(own_name: str, kind: Any, name: str, is_window: bool = False) -> Column:
        lineage = lineage_of(rows, own_name)
        column = Column(str(kind), name, lineage.source if lineage else None)
        if not is_window:
            return column
        windows = list(lineage.windows) if lineage else []
        if len(windows) == 1 and windows[0]:
            column = column._replace(**windows[0]._asdict())
        return column._replace(lengths=sorted({window.length for window in windows if window}))

    groups = [
        described(
            f"by{i}", columns.key_type(part.name, part.type), part.name, WINDOW_NOTE in part.notes
        )
        for i, part in enumerate(by)
    ]
    keyed = described("key0", key.key_type, key.name)
    if key.key_type.kind == "struct":  # whose source would only name our own columns
        keyed = keyed._replace(source=None)
    if weight is None:
        return [*groups, keyed, Column("none")]
    places = f" of {weight.type.scale} places" if isinstance(weight.type, types.DecimalType) else ""
    kind = f"{columns.key_type(weight.name, weight.type)}{places}"
    return [*groups, keyed, described("weight0", kind, weight.name)]


def _as_label(frame: DataFrame, part: Part) -> Part:
    lineage = lineage_of(frame.select(part.column.alias("session")), "session")
    if lineage.is_computed if lineage else part.name not in frame.columns:
        raise InputError(
            f"only groupBy joins up the sessions in {part.name!r}; use F.window, or a session's "
            "id, or the sessions that groupBy has made"
        )
    # With its note, our own groupBy would join those that overlap. A cast leaves it behind.
    return part._replace(column=part.column.cast(nullable(part.type)))
