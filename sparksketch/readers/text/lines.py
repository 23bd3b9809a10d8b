"""Read plain text, whose lines or words are keys; and the logs of web servers, by their fields."""

from __future__ import annotations

import re
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from sparksketch.core.errors import InputError
from sparksketch.readers.text.blocks import LINE
from sparksketch.readers.text.column_names import positions_of
from sparksketch.readers.text.files import File
from sparksketch.readers.text.heads import Head
from sparksketch.readers.text.layout import Indivisible, Layout, Outcome, Parsed

_QUOTED = r'"([^"\\]*(?:\\.[^"\\]*)*)"'
_COMBINED = re.compile(
    rf"(\S+ +\S+ .+?) \[([^]\[]+)\] {_QUOTED} (\d{{3}}|-) (\d+|-)(?: {_QUOTED} {_QUOTED})?(?!\S)"
)
_ADDRESS = (
    r"\d{1,3}(?:\.\d{1,3}){3}(?::\d+)?|[\da-fA-F]*:[\da-fA-F:]*:[\da-fA-F.]*(?<!\d\d:\d\d:\d\d)"
)
# grep, docker and colours leave no space before the address.
_GLUED = r"(?<!::ffff:)(?<=[:|m])(?=\d{1,3}(?:\.\d{1,3}){3})"
# What stands before the time: any prefix, the client, its ident and its user. The surest is first.
_CLIENTS = [
    re.compile(rf"(.*?) *(?:(?<!\S)|{_GLUED})((?:(?:{_ADDRESS}), )*(?:{_ADDRESS})) (-) (.+)"),
    re.compile(rf"()(?![\d.]+:\d+ )({_ADDRESS}) (\S+) (.+)"),  # with a port, it is the server's
    re.compile(r"(.*?) *(?<!\S)(\S+) (-) (.+)"),
    re.compile(rf"(.*?) *(?<!\S)({_ADDRESS}) (\S+) (.+)"),
    re.compile(r"()(\S+) +(\S+) (.+)"),
]
_REQUEST = re.compile(r"([A-Z-]+) (([^ ?]*)(?:\?(\S*))?)(?: (\S+))?")
_COMBINED_NAMES = "prefix ip ident user time request status bytes referer user_agent"
_REQUEST_NAMES = "method url path query protocol"
_RARE_BLANK = r"[\x1c-\x1f\x85]|[^\PZ ]"
_CELL = re.compile(r'"(?:[^"\\]|""|\\.)*"(?!\S)|\S+')
_FIELDS = re.compile(r"#fields[:\t](.*)", re.IGNORECASE)


class Plain(Layout):
    advice = " (it is read as text; for a table, pass --format csv, tsv or json)"

    def __init__(self, skipped: int, has_tokens: bool) -> None:
        super().__init__(["token" if has_tokens else "line"], skipped)
        self._has_tokens, self.separators = has_tokens, b"\r\n" + b" \t" * has_tokens

    def position(self, wanted: str, file: File, may_come_later: bool = False) -> int | None:
        return 0 if positions_of(wanted, [*self.names, "value"]) else None  # as Spark calls a line

    def quickly(self, block: bytes) -> Parsed | None:
        if self._has_tokens:
            # Not utf8_split_whitespace, which at times leaves the last blanks in a word.
            text = pc.replace_substring_regex(
                pa.array([block], pa.large_string()), _RARE_BLANK, " "
            )
            keys = pc.ascii_split_whitespace(text).flatten()
            keys = keys.filter(pc.not_equal(keys, ""))
        else:
            lines = block.replace(b"\r\n", b"\n").replace(b"\r", b"\n").removesuffix(b"\n")
            keys = pc.split_pattern(pa.array([lines], pa.large_string()), "\n").flatten()
            keys = pc.if_else(pc.equal(keys, ""), None, keys)
        return [keys] * len(self.positions), block

    def outcome(self, line: str) -> Outcome:
        keys = line.split() if self._has_tokens else [line]
        return [[key or None] * len(self.positions) for key in keys]


class Combined(Layout):
    """Apache's and nginx's common and combined formats, after any prefix, and before any more."""

    remarks = ("the combined log format",)

    def outcome(self, line: str) -> Outcome:
        if not (found := _COMBINED.match(line)):
            return "is not in the combined log format" if line.strip() else []
        start, *fields = found.groups()
        client = next(filter(None, (form.fullmatch(start) for form in _CLIENTS)))
        request = _REQUEST.fullmatch(fields[1])
        parts = request.groups() if request else [None] * 5
        return _wanted([*client.groups(), *fields, *parts, line], self)


class Fielded(Layout):
    """The W3C's format, as of IIS and CloudFront. A later `#Fields` may name other columns."""

    remarks = ("a #Fields header",)
    _order: list[str] | None = None

    def outcome(self, line: str) -> Outcome:
        if (fields := _FIELDS.match(line)) and fields[1].split() != self.names[:-1]:
            if not self.is_whole:
                raise Indivisible
            self._order = fields[1].split()
        elif fields:
            self._order = None
        if line.startswith("#") or not line.strip():
            return []
        width = len(self._order or self.names[:-1])
        cells: list[Any] = line.split("\t" if "\t" in line else None)
        if '"' in line:
            joined = cells if "\t" in line else _CELL.findall(line)
            cells = list(map(_unquoted, joined if len(joined) == width else cells))
        if len(cells) != width:
            return "does not have a cell for each name in #Fields"
        if self._order:
            cells = [*map(dict(zip(self._order, cells, strict=True)).get, self.names[:-1])]
        return _wanted([*cells, line], self)


def _unquoted(cell: str) -> str:
    is_quoted = len(cell) > 1 and cell[0] == cell[-1] == '"'
    return cell[1:-1].replace('""', '"') if is_quoted else cell


def _wanted(cells: list[Any], layout: Layout) -> Outcome:
    return [[None if cells[at] in ("-", "") else cells[at] for at in layout.positions]]


def detect(head: Head) -> Layout | None:
    """A log is plain text too, unless one of its fields is asked for."""
    request, lines = head.request, LINE.findall(head.text[: 1 << 16])[:200]
    plain = Plain(head.skipped, bool(request.flags.tokens))
    log: Layout | None = None
    if fields := next(filter(None, map(_FIELDS.match, lines)), None):
        log = Fielded([*fields[1].split(), "line"], head.skipped)
    elif 2 * sum(bool(_COMBINED.match(line)) for line in lines) > len(lines):
        log = Combined([*_COMBINED_NAMES.split(), *_REQUEST_NAMES.split(), "line"], head.skipped)
    if log and not request.flags.tokens:
        known = [*plain.names, "value", *head.file.partitions]
        asked = [*request.columns, *(n for n in request.mentioned if positions_of(n, log.names))]
        if not all(positions_of(name, known) for name in asked):
            return log
    if request.weight is not None and lines:
        raise InputError("text has no column for --weight; for a table, pass --format csv or tsv")
    return plain if lines else None
