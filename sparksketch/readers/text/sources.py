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
        if (layout := _DETECTORS.get(request.format, csv_layout.detect)(head)) is None:
            continue
        if not sources:
            request = _with_mentioned(request, [*layout.names, *file.partitions], file)
        columns = [_located(wanted, layout, file) for wanted in request.columns]
        has_lines = "\n" in head.text and charsets.keeps_line_breaks(head.encoding)
        found = head.packing, head.encoding, head.is_assumed, layout.is_divisible and has_lines
        sources.append(Source(len(sources), file, *found, layout, columns))
        if layout.remarks:
            remarks[f"detected {', '.join(layout.remarks)}"].append(file)
        if head.encoding != (request.flags.encoding or charsets.UTF_8):
            remark = ASSUMED_WESTERN if head.is_assumed else f"detected {head.encoding.upper()}"
            remarks[remark].append(file)
    for remark, alike in remarks.items():
        request.notify(f"{describe(alike)}: {remark}")
    if not sources:
        request = _with_mentioned(request, list(request.mentioned), File("the empty input"))
    return sources, request


def _with_mentioned(request: Request, names: list[str], file: File) -> Request:
    words = (word for word in request.mentioned if not positions_of(word, request.columns))
    if not (keys := request.keys + tuple(word for word in words if positions_of(word, names))):
        raise missing_column(None, names, file)
    return replace(request, keys=keys)


def _located(wanted: str, layout: Layout, file: File) -> int | str:
    folder = position_of(wanted, partitions := list(file.partitions), file)
    if (position := layout.position(wanted, file, may_come_later=folder is None)) is not None:
        return position
    if folder is None:
        raise missing_column(wanted, layout.names, file, layout.advice)
    return partitions[folder]
