"""Look at each file's head, for its layout and for where the wanted columns are in it."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, replace

from sparksketch.readers.text import charsets, csv_layout, json_layout, lines
from sparksketch.readers.text.column_names import missing_column, position_of, positions_of
from sparksketch.readers.text.files import File, describe
from sparksketch.readers.text.heads import Head, Opener
from sparksketch.readers.text.layout import Layout
from sparksketch.readers.text.request import Request

ASSUMED_WESTERN = "not UTF-8, so Windows-1252 is assumed; --encoding names another"
_DETECTORS = {"json": json_layout.detect, "text": lines.detect}
FUNCTIONS_WITHOUT_BRACKETS = "current_date", "current_time", "current_timestamp", "current_user"


@dataclass
class Source:
    """One file, and all that was detected of it."""

    number: int
    file: File
    packing: str | None
    encoding: str
    is_assumed: bool  # the encoding
    is_divisible: bool  # once it is unpacked
    layout: Layout
    columns: list[int | str]  # for each wanted one, its position or the name of a partition

    @property
    def family(self) -> tuple[str, ...]:
        """Files that have the same one write numbers alike."""
        return self.layout.delimiter, *self.layout.names


def detect(files: list[File], opener: Opener, request: Request) -> tuple[list[Source], Request]:
    """The files that have rows; and the request, with the mentioned columns among its keys."""
    sources: list[Source] = []
    remarks: dict[str, list[File]] = defaultdict(list)
    for file in files:
        head = Head(file, opener, request)
        if not sources and request.format == "text" and _wants_json(head):
            request = head.request = replace(request, format="json")
            remarks["detected JSON"].append(file)
        if (layout := _DETECTORS.get(request.format, csv_layout.detect)(head)) is None:
            continue
        if not sources:
            request = _with_mentioned(request, [*layout.names, *file.partitions], file)
        has_lines = "\n" in head.text and charsets.keeps_line_breaks(head.encoding)
        found = head.packing, head.encoding, head.is_assumed, layout.is_divisible and has_lines
        sources.append(Source(len(sources), file, *found, layout, _located(request, layout, file)))
        if layout.remarks:
            remarks[f"detected {', '.join(layout.remarks)}"].append(file)
        if head.encoding != (request.flags.encoding or charsets.UTF_8):
            remark = ASSUMED_WESTERN if head.is_assumed else f"detected {head.encoding.upper()}"
            remarks[remark].append(file)
    for remark, alike in remarks.items():
        request.notify(f"{describe(alike)}: {remark}")
    if not sources:
        request = _with_mentioned(request, list(request.columns), File("the empty input"))
    if lacking := [source for source in sources if source.layout.unseen]:
        layouts = json_layout.pooled([source.layout for source in sources], request.columns)
        for source in lacking:
            source.layout = layouts[source.number]
            source.columns = _located(request, source.layout, source.file)
    return sources, request


def _wants_json(head: Head) -> bool:
    """Whether more is asked of a text file than its lines, and it holds JSON."""
    request = head.request
    asked = {*request.columns, *request.mentioned}.difference(FUNCTIONS_WITHOUT_BRACKETS)
    known = ["line", "value", *head.file.partitions]
    wants_fields = not request.flags.tokens and not all(positions_of(n, known) for n in asked)
    return wants_fields and json_layout.looks_like_json(head.text)


def _with_mentioned(request: Request, names: list[str], file: File) -> Request:
    def is_another_column(name: str) -> bool:
        if not (found := positions_of(name, names)):
            return name.lower() not in FUNCTIONS_WITHOUT_BRACKETS
        return request.weight is None or found != positions_of(request.weight, names)

    if not (request.keys or request.mentioned):
        raise missing_column(None, names, file)
    others = (name for name in request.mentioned if name not in request.columns)
    return replace(request, keys=(*request.keys, *filter(is_another_column, others)))


def _located(request: Request, layout: Layout, file: File) -> list[int | str]:
    def place(wanted: str) -> int | str:
        folder = position_of(wanted, partitions := list(file.partitions), file)
        if (position := layout.position(wanted, file, may_come_later=folder is None)) is not None:
            return position
        if folder is None:
            raise missing_column(wanted, layout.names, file, layout.advice)
        return partitions[folder]

    if not request.columns:
        raise missing_column(None, layout.names, file)
    return list(map(place, request.columns))
