"""Look at each file's head, for its layout and for where the wanted columns are in it."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import cast

from sparksketch.cli.text import csv_layout, json_layout, logs
from sparksketch.cli.text.blocks import UTF_8, keeps_line_breaks
from sparksketch.cli.text.files import InputFile
from sparksketch.cli.text.head import Head, Opener
from sparksketch.cli.text.json_rows import Json
from sparksketch.cli.text.layout import Layout
from sparksketch.cli.text.lines import Plain
from sparksketch.cli.text.names import missing_column, position_of, positions_of
from sparksketch.cli.text.request import FUNCTIONS_WITHOUT_BRACKETS, Request
from sparksketch.cli.text.survey import Family
from sparksketch.core.errors import InputError


@dataclass
class SourceFile:
    """One file, and all that its head has shown."""

    number: int
    file: InputFile
    packing: str | None
    encoding: str
    is_divisible: bool
    layout: Layout
    columns: list[int | str]  # for each wanted one, its position or the name of a partition

    @property
    def family(self) -> Family:
        return self.layout.delimiter, *self.layout.names


def detect(
    files: list[InputFile], opener: Opener, request: Request
) -> tuple[list[SourceFile], Request]:
    """The files that have rows; and the request, with the mentioned columns among its keys."""
    sources: list[SourceFile] = []
    remarks: dict[str, list[InputFile]] = defaultdict(list)
    for file in files:
        head = Head(file, opener, request)
        may_be_json = not sources and request.format == "text" and _wants_fields(head)
        if may_be_json and json_layout.looks_like_json(head.text):
            request = head.request = replace(request, format="json")
            remarks["JSON"].append(file)
        if (layout := _layout_of(head)) is None:
            continue
        if not sources:
            request = _with_mentioned(request, [*layout.names, *file.partitions], file)
        has_lines = "\n" in head.text and keeps_line_breaks(head.encoding)
        is_divisible = layout.is_divisible and has_lines and not head.packing
        columns = _located(request, layout, file)
        sources.append(
            SourceFile(
                len(sources), file, head.packing, head.encoding, is_divisible, layout, columns
            )
        )
        if layout.remarks:
            remarks[", ".join(layout.remarks)].append(file)
        if head.encoding != (request.flags.encoding or UTF_8):
            remarks[head.encoding.upper()].append(file)
    for remark, (first, *others) in remarks.items():
        more = f" and {len(others):,} more" if others else ""
        request.notify(f"{first}{more}: detected {remark}")
    if not sources:
        request = _with_mentioned(request, list(request.columns), InputFile("the empty input"))
    if any(source.layout.unseen for source in sources):
        layouts = json_layout.pooled([cast(Json, s.layout) for s in sources], request.columns)
        for source, layout in zip(sources, layouts, strict=True):
            source.layout, source.columns = layout, _located(request, layout, source.file)
    return sources, request


def _layout_of(head: Head) -> Layout | None:
    """None if it has no rows. A log is plain text too, unless one of its fields is asked for."""
    request = head.request
    if request.format == "json":
        return json_layout.detect(head)
    if request.format != "text":
        is_zeeks = head.first_line.startswith("#separator ")
        return (is_zeeks and logs.detect(head)) or csv_layout.detect(head)
    if _wants_fields(head) and (log := logs.detect(head)):
        return log
    if request.weight is not None and head.text:
        raise InputError("text has no column for --weight", "for a table, pass --format csv or tsv")
    return Plain(head.skipped, bool(request.flags.tokens)) if head.text else None


def _wants_fields(head: Head) -> bool:
    """Whether more is asked of a text file than its lines."""
    sought = head.request.sought_in(head.file)
    has_others = not all(positions_of(name, ["line"]) for name in sought)
    return has_others and not head.request.flags.tokens


def _with_mentioned(request: Request, names: list[str], file: InputFile) -> Request:
    def is_column(name: str) -> bool:
        return bool(positions_of(name, names)) or name.lower() not in FUNCTIONS_WITHOUT_BRACKETS

    if not (request.keys or request.mentioned):
        raise missing_column(None, names, file)
    others = (name for name in request.mentioned if name not in request.keys)
    return replace(request, keys=(*request.keys, *filter(is_column, others)))


def _located(request: Request, layout: Layout, file: InputFile) -> list[int | str]:
    partitions = list(file.partitions)

    def place(wanted: str) -> int | str:
        folder = position_of(wanted, partitions, file)
        position = position_of(wanted, layout.names, file)
        if position is not None:
            return position
        if folder is not None:
            return partitions[folder]
        if isinstance(layout, Json):
            return layout.add_unseen(wanted)
        raise missing_column(wanted, layout.names, file, layout.advice)

    if not request.columns:
        raise missing_column(None, layout.names, file)
    return list(map(place, request.columns))
