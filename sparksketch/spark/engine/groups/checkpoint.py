"""What a stream's checkpoint knows of its query, and whether another may go on from it."""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import pyarrow as pa
from pyspark import TaskContext

from sparksketch.core.errors import InputError, NewerFormatError
from sparksketch.core.key_types import key_type_of

VERSION = 2


class Group(NamedTuple):
    """One of the `by` columns. What is not known of it is None, and differs from nothing."""

    type: str
    name: str | None = None
    source: str | None = None  # what it was before any renaming
    is_window: bool = False
    length: int | None = None  # of a window, in microseconds, as are the next two
    slide: int | None = None
    offset: int | None = None

    @classmethod
    def of_label(cls, label: pa.ChunkedArray) -> Group:
        """What one group's own value shows."""
        kind = str(key_type_of(label.type))
        if not (is_window(label.type) and len(label)):
            return cls(kind)
        start, end = (edge[0].value for edge in label.flatten())
        return cls(kind, length=None if None in (start, end) else end - start)

    def differences(self, now: Group) -> Iterator[str]:
        is_renamed = self.source is not None and self.source == now.source
        if self.name and self.name.lower() != str(now.name).lower() and not is_renamed:
            yield f"the group {self.name!r} is now {now.name!r}"
        if self.type != now.type:
            yield f"the group {now.name!r} had the type {self.type}, and now has {now.type}"
        for fact in ("length", "slide", "offset"):
            before, after = getattr(self, fact), getattr(now, fact)
            if None not in (before, after) and before != after:
                yield f"the {fact} of {now.name!r} was {before / 1e6} s, and is now {after / 1e6} s"


class StreamQuery(NamedTuple):
    """All that gives the states their meaning."""

    groups: Sequence[Group]
    sketch: str
    key_type: str | None = None
    is_weighted: bool | None = None

    @classmethod
    def from_bytes(cls, data: bytes) -> StreamQuery:
        stored: dict[str, Any] = json.loads(data)
        if (version := stored.pop("version")) > VERSION:
            raise NewerFormatError(f"{_checkpoint()} has version {version}; upgrade sparksketch")
        return cls([Group(**group) for group in stored.pop("groups")], **stored)

    def to_bytes(self) -> bytes:
        groups = [group._asdict() for group in self.groups]
        return json.dumps(self._asdict() | {"groups": groups, "version": VERSION}).encode()

    def require_same(self, stored: StreamQuery) -> None:
        if differences := "; ".join(stored._differences(self)):
            raise InputError(
                f"{_checkpoint()} is another query's: {differences}. Restart with the query as it "
                "was, or give this one a new checkpointLocation"
            )

    def _differences(self, now: StreamQuery) -> Iterator[str]:
        if len(self.groups) != len(now.groups):
            before, after = ([g.name or g.type for g in query.groups] for query in (self, now))
            yield f"its groups were {before}, and are now {after}"
        else:
            for group, other in zip(self.groups, now.groups, strict=True):
                yield from group.differences(other)
        if self.sketch != now.sketch:
            yield f"its sketch was {self.sketch}, and is now {now.sketch}"
        if self.key_type not in (None, now.key_type):
            yield f"its key had the type {self.key_type}, and now has {now.key_type}"
        if self.is_weighted not in (None, now.is_weighted):
            yield "its rows had weights" if self.is_weighted else "its rows had no weights"


def is_window(kind: pa.DataType) -> bool:
    is_pair = pa.types.is_struct(kind) and kind.num_fields == 2
    return is_pair and all(pa.types.is_timestamp(field.type) for field in kind)


def _checkpoint() -> str:
    """Spark tells a task the checkpoint's id, but not its path."""
    context = TaskContext.get()
    identity = context and context.getLocalProperty("sql.streaming.queryId")
    return f"the checkpoint whose `metadata` file has the id {identity}"
