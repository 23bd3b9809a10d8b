"""Detect a delimited file's layout from its head: delimiter, title, header and width.

The names that the user asked for are the best evidence: the header is the row that holds them.
"""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

from sparksketch.core.errors import InputError
from sparksketch.readers.text.beginning import Head
from sparksketch.readers.text.column_names import partition_named, positions_of
from sparksketch.readers.text.dialect import Dialect
from sparksketch.readers.text.records import csv_records, lines_of
from sparksketch.readers.text.request import DELIMITER_NAMES, Request

_COMMON_DELIMITERS = ",;\t|"
_EXCEL_DELIMITER_LINE = re.compile(r'"?sep=([^"\r\n])"?[,;\t]*\s*', re.IGNORECASE)
_TOTALS_LABEL = re.compile(r"(grand )?(totals?|sum):?", re.IGNORECASE)
_SAMPLED_RECORDS = 200


@dataclass(frozen=True)
class Layout:
    dialect: Dialect
    preamble: tuple[str, ...]  # every line above the first row of data, the header included
    header: str | None
    names: tuple[str, ...]
    width: int  # the cells in a row: one for each name, then any empty ones
    trim: bool

    def peculiarities(self, request: Request) -> list[str]:
        """What was detected that the format and the flags did not already say."""
        flags, delimiter = request.flags, self.dialect.delimiter
        header_line = len(self.preamble) - len(list(lines_of([self.header or ""]))) + 1
        findings = {
            f"delimiter {_name_of(delimiter)}": (
                delimiter != (flags.delimiter or _usual_delimiter(request))
            ),
            f"header on line {header_line}": (
                self.header is not None and header_line > (flags.skip_lines or 0) + 1
            ),
            "trailing delimiters": self.width > len(self.names),
            "spaces around cells (--no-trim keeps them)": self.trim and not flags.trim,
        }
        return [finding for finding, holds in findings.items() if holds]


@dataclass(frozen=True)
class _Row:
    text: str
    end_line: int
    cells: list[str]  # as written; none if the quotes are misplaced
    values: list[str]

    @cached_property
    def used_width(self) -> int:
        return max((index + 1 for index, value in enumerate(self.values) if value), default=0)


class _Reading:
    """The head as it would be under one delimiter."""

    def __init__(
        self, lines: list[str], dialect: Dialect, wanted: list[str], request: Request
    ) -> None:
        self.dialect = dialect
        self.rows = _sample(lines, dialect)
        self.wanted = wanted
        self.header: _Row | None = None
        if self.rows and request.flags.header is not False:
            is_placed = request.flags.header or request.flags.skip_lines is not None
            self.header = self.rows[0] if is_placed else self._find_header()
        self.body = self._rows_below(self.header)

    @cached_property
    def width(self) -> int:
        return _usual_width(self.body or self.rows)

    @cached_property
    def merit(self) -> tuple[int, bool]:
        """How many wanted names the header holds, and whether the rows make a table."""
        if self.header is None:
            agreeing = sum(len(row.cells) == self.width for row in self.rows)
            return 0, self.width > 1 and agreeing > 0.8 * len(self.rows)
        return self._names_in(self.header), self.width > 1 and self._fits(self.header)

    def _find_header(self) -> _Row:
        """The first row with the wanted names; only rows that cannot be data may lie above it."""
        candidates = []
        for row in self.rows:
            candidates.append(row)
            if not self._may_be_title(row):
                break
        # Of equals the first wins, so a row of data never replaces a header that would do.
        best = max(
            candidates, key=lambda row: (self._names_in(row), self._fits(row), row.used_width)
        )
        return best if self._names_in(best) else candidates[-1]

    def _may_be_title(self, row: _Row) -> bool:
        below = self._rows_below(row)
        if not below:
            return False
        width = max(other.used_width for other in below)
        is_sparse = row.used_width < width and sum(map(bool, row.values)) <= width / 2
        return is_sparse or row.text.startswith("#") or not self._fits(row)

    def _fits(self, header: _Row) -> bool:
        below = self._rows_below(header)
        if not below:
            return True
        width = _usual_width(below)
        used = Counter(row.used_width for row in below).most_common(1)[0][0]
        return header.used_width <= width and used <= len(header.cells)

    def _names_in(self, row: _Row) -> int:
        return sum(bool(positions_of(name, row.values)) for name in self.wanted)

    def _rows_below(self, above: _Row | None) -> list[_Row]:
        return [row for row in self.rows if above is None or row.end_line > above.end_line]


def detect_layout(head: Head, request: Request) -> Layout | None:
    """The file's layout; None if it has no rows."""
    flags = request.flags
    skipped = flags.skip_lines or 0
    delimiters = flags.delimiter or _COMMON_DELIMITERS
    if head.lines and (declared := _EXCEL_DELIMITER_LINE.fullmatch(head.lines[0])):
        skipped, delimiters = max(skipped, 1), flags.delimiter or declared[1]
    _, lines = head.skipping(skipped)
    if not head.is_whole:
        lines = lines[:-1]
    wanted = [name for name in request.columns if not partition_named(name, head.file)]
    readings = [
        _Reading(lines, Dialect(delimiter, flags.quotes or "doubled"), wanted, request)
        for delimiter in delimiters
    ]
    reading = _choose(readings, head, request)
    if not reading.rows:
        if head.is_whole:
            return None
        raise InputError(f"{head.file} has no complete row in the start that is examined")

    header = reading.header
    if header is not None:
        _refuse_doubtful_header(header, head, request)
    if head.is_whole and header is not None:
        _warn_of_totals(lines, reading.dialect, head, request)
    names = _names(reading)
    padded = [row for row in reading.rows if row is header or row in reading.body[:20]]
    return Layout(
        reading.dialect,
        preamble=head.skipping(skipped + (header.end_line if header else 0))[0],
        header=header.text if header else None,
        names=names,
        width=_width(reading, len(names)),
        trim=all(map(_is_padded, padded)) if flags.trim is None else flags.trim,
    )


def _choose(readings: list[_Reading], head: Head, request: Request) -> _Reading:
    best = max(reading.merit for reading in readings)
    rivals = {reading.dialect.delimiter: reading for reading in readings if reading.merit == best}
    usual = _usual_delimiter(request)
    _, makes_table = best
    # Without a header, "a;1,5" has two good readings, and the name .csv favours neither.
    is_open = request.flags.header is False and usual == ","
    if makes_table and len(rivals) > 1 and (is_open or usual not in rivals):
        choices = " or ".join(f"--delimiter {_name_of(delimiter)}" for delimiter in rivals)
        raise InputError(f"{head.file} can be divided into columns in several ways; pass {choices}")
    return rivals.get(usual) or next(iter(rivals.values()))


def _refuse_doubtful_header(header: _Row, head: Head, request: Request) -> None:
    if not header.cells:
        raise InputError(
            f"{head.file}: the header has a misplaced quote: {header.text[:160]!r}; "
            "pass --quotes, --delimiter or --skip-lines"
        )
    numbers = {str(position + 1) for position in range(len(header.cells))}
    if request.flags.header is None and request.columns and numbers.issuperset(request.columns):
        raise InputError(
            f"{head.file}: pass --no-header if {request.columns[0]} is a column's number "
            f"and {header.text[:160]!r} is data, or --header if it is a column's name"
        )


def _warn_of_totals(lines: list[str], dialect: Dialect, head: Head, request: Request) -> None:
    """Only a warning, since "Total" may well be a key."""
    filled = (line for line in reversed(lines) if line.strip(f" \r\n{dialect.delimiter}"))
    last = next(filled, "").rstrip("\r\n")
    label = next(filter(None, map(dialect.text_of, dialect.cells(last) or [])), "")
    if _TOTALS_LABEL.fullmatch(label):
        request.notify(
            f"{head.file}: the last row looks like totals, but is counted: {last[:160]!r}"
        )


def _names(reading: _Reading) -> tuple[str, ...]:
    header = reading.header
    if header is None:
        return tuple(str(position + 1) for position in range(reading.width))
    # An unnamed last column is real if it usually holds data, else a trailing delimiter.
    usual = Counter(row.used_width for row in reading.body).most_common(1)
    return tuple(header.values[: max(1, header.used_width, *(width for width, _ in usual))])


def _width(reading: _Reading, columns: int) -> int:
    sound = [row for row in reading.body if row.used_width <= columns <= len(row.cells)]
    return _usual_width(sound) if len(sound) > len(reading.body) / 2 else columns


def _sample(lines: list[str], dialect: Dialect) -> list[_Row]:
    rows, end_line = [], 0
    for record in islice(csv_records(lines, dialect), _SAMPLED_RECORDS + _leading_blanks(lines)):
        text = record.rstrip("\r\n")
        end_line += 1 + len(re.findall(r"\r\n?|\n", text))
        if not re.fullmatch(dialect.empty_row, text):
            cells = dialect.cells(text) or []
            rows.append(_Row(text, end_line, cells, list(map(dialect.text_of, cells))))
    return rows


def _leading_blanks(lines: list[str]) -> int:
    filled = (index for index, line in enumerate(lines) if line.strip(" \r\n" + _COMMON_DELIMITERS))
    return next(filled, len(lines))


def _usual_width(rows: list[_Row]) -> int:
    widths = Counter(len(row.cells) for row in rows if row.cells)
    return widths.most_common(1)[0][0] if widths else 1


def _is_padded(row: _Row) -> bool:
    later_cells = [cell for cell in row.cells[1:] if cell]
    return bool(later_cells) and all(cell.startswith(" ") for cell in later_cells)


def _usual_delimiter(request: Request) -> str:
    return "\t" if request.format == "tsv" else ","


def _name_of(delimiter: str) -> str:
    return DELIMITER_NAMES.get(delimiter, repr(delimiter))
