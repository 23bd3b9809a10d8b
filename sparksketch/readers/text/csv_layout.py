"""Detect a delimited file's layout from its head: delimiter, title, header and width.

The names that the user asked for are the best evidence: the header is the row that holds them.
"""

from __future__ import annotations

import itertools
import re
import statistics
from dataclasses import dataclass
from functools import cached_property

from sparksketch.core.errors import InputError
from sparksketch.readers.text.blocks import LINE
from sparksketch.readers.text.column_names import positions_of
from sparksketch.readers.text.csv_rows import Delimited
from sparksketch.readers.text.dialect import Dialect
from sparksketch.readers.text.heads import Head
from sparksketch.readers.text.request import DELIMITER_NAMES, Request
from sparksketch.readers.text.weights import MISSING

_COMMON_DELIMITERS = ",;\t|"
_EXCEL_DELIMITER_LINE = re.compile(r'"?sep=([^"\r\n])"?[,;\t]* *(\r\n?|\n|\Z)', re.IGNORECASE)
_TOTALS_LABEL = re.compile(
    r"(.+ |sub-?)?totals?:?|(sum|totale?|(gesamt)?summe|gesamt)( \(.*\))?:?", re.IGNORECASE
)
_NUMBER = re.compile(r"[-+$€£]?\d[\d.,:/ -]*")
_SAMPLED_RECORDS, _LONGEST_PREAMBLE = 200, 20
_HEADER_ADVICE = (
    " (if that is not its header, pass --skip-lines or --delimiter, "
    "or --no-header and column numbers)"
)


@dataclass(frozen=True)
class _Row:
    text: str
    lines: range
    cells: list[str]  # as written; none if the quotes are misplaced
    values: list[str]

    @cached_property
    def used_width(self) -> int:
        return max((index + 1 for index, value in enumerate(self.values) if value), default=0)

    @property
    def is_wordy(self) -> bool:
        return not any(map(_NUMBER.fullmatch, self.values))


class _Reading:
    """The head as it would be under one delimiter."""

    def __init__(self, text: str, dialect: Dialect, head: Head) -> None:
        request, self.dialect = head.request, dialect
        self.rows = _sample(text, dialect, head.is_whole)
        asked, folders = (*request.columns, *request.mentioned), list(head.file.partitions)
        self.wanted = [name for name in asked if not positions_of(name, folders)]
        self.header: _Row | None = None
        self.is_placed = request.flags.header is not None or request.flags.skip_lines is not None
        if self.rows and request.flags.header is not False:
            self.header = self.rows[0]
            if not self.is_placed:
                self.header = self._below_preamble(self._fuller(self._first_header()))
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
        is_table = self.width > 1 and self._fits(self.header)
        is_list = is_table and self.header.text in self.wanted  # as in --key a,b
        return self._names_in(self.header) + is_list, is_table

    def rival(self) -> _Row | None:
        """Another row that could be the header: it has the wanted names, and heads a table."""
        if self.header is None or self.is_placed or not self._names_in(self.header):
            return None
        pairs = itertools.pairwise(self.body)
        row = next((row for above, row in pairs if above.lines.stop < row.lines.start), self.header)
        if self._could_replace(self.header, row):
            return row
        named = (r for r in self.body[:_LONGEST_PREAMBLE] if self._could_replace(self.header, r))
        return next(filter(self._heads_numbers, named) if self.header.is_wordy else named, None)

    def _below_preamble(self, header: _Row) -> _Row:
        """`Account,12345` may stand above `Account,Amount`, which has more names or no number."""
        below = self._rows_below(header)[:_LONGEST_PREAMBLE] if self._names_in(header) else []
        for position, row in enumerate(below):
            if self._could_replace(header, row):
                has_more = self._names_in(row) > self._names_in(header) and self._heads_numbers(row)
                follows_data = position > 0 and not any(r.is_wordy for r in below[:position])
                if has_more or not (header.is_wordy or follows_data):
                    return row
        return header

    def _could_replace(self, header: _Row, row: _Row) -> bool:
        is_header = row.is_wordy and row.used_width > 1 and row.text != header.text
        return is_header and self._names_in(row) >= self._names_in(header)

    def _heads_numbers(self, row: _Row) -> bool:
        """Whether it has a word above a column of numbers."""
        columns = zip(row.values, *(below.values for below in self._rows_below(row)), strict=False)
        return any(
            name.lower() not in ("", *MISSING)
            and not _NUMBER.fullmatch(name)
            and any(cells)
            and all(map(_NUMBER.fullmatch, filter(None, cells)))
            for name, *cells in columns
        )

    def _fuller(self, header: _Row) -> _Row:
        """Filters and headings over several columns have gaps; the header below them has none."""
        below = self._rows_below(header)
        width = _usual_used_width(below)
        full = next((row for row in below if all(row.values[:width])), header)
        has_gap = not all(header.values[1:width])
        is_better = full.is_wordy and self._names_in(full) >= self._names_in(header)
        return full if self.wanted and has_gap and is_better else header

    def _first_header(self) -> _Row:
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
        is_narrow = header.used_width <= _usual_width(below)
        return is_narrow and _usual_used_width(below) <= len(header.cells)

    def _names_in(self, row: _Row) -> int:
        return sum(bool(positions_of(name, row.values)) for name in self.wanted)

    def _rows_below(self, above: _Row | None) -> list[_Row]:
        return [row for row in self.rows if above is None or row.lines.start > above.lines.start]


def detect(head: Head) -> Delimited | None:
    """The file's layout; None if it has no rows."""
    flags, text, skipped = head.request.flags, head.text, head.skipped
    delimiters = flags.delimiter or _COMMON_DELIMITERS
    if declared := _EXCEL_DELIMITER_LINE.match(head.start):
        delimiters = flags.delimiter or declared[1]
        text, skipped = (text, skipped) if skipped else (text[declared.end() :], 1)
    if not head.is_whole:
        text = text[: max(map(text.rfind, "\r\n")) + 1]
    dialects = (Dialect(delimiter, flags.quotes or "doubled") for delimiter in delimiters)
    reading = _choose([_Reading(text, dialect, head) for dialect in dialects], head)
    if not reading.rows:
        if head.is_whole:
            return None
        raise InputError(f"{head.file} has no complete row in the start that is examined")

    header, names = reading.header, _names(reading)
    above = range(skipped + header.lines.start, skipped + header.lines.stop) if header else None
    layout = Delimited(names, above.stop if above else skipped, reading.dialect, flags)
    sound = [row for row in reading.body if row.used_width <= len(names) <= len(row.cells)]
    layout.width = _usual_width(sound) if len(sound) > len(reading.body) / 2 else len(names)
    padded = filter(None, [header, *reading.body[:20]])
    layout.trim = all(map(_is_padded, padded)) if flags.trim is None else flags.trim
    if header is not None:
        _refuse_doubtful_header(header, reading.rival(), head)
        layout.advice = _HEADER_ADVICE
        layout.header = header.text if len(names) > 1 and not flags.header else None
    _warn_of_totals(reading, head)
    header_line = above.start + 1 if above else 0
    detected = {
        f"delimiter {_name_of(layout.delimiter)}": (
            layout.delimiter != (flags.delimiter or _usual_delimiter(head.request))
        ),
        f"header on line {header_line}": header_line > head.skipped + 1,
        "trailing delimiters": layout.width > len(names),
        "spaces around cells (--no-trim keeps them)": layout.trim and not flags.trim,
        "stray spaces around some cells, which stay (--trim drops them)": (
            flags.trim is None and not layout.trim and _has_stray_spaces(reading, names, head)
        ),
    }
    layout.remarks = [remark for remark, holds in detected.items() if holds]
    return layout


def _choose(readings: list[_Reading], head: Head) -> _Reading:
    best = max(reading.merit for reading in readings)
    rivals = {reading.dialect.delimiter: reading for reading in readings if reading.merit == best}
    usual = _usual_delimiter(head.request)
    _, makes_table = best
    # Without a header, "a;1,5" has two good readings, and the name .csv favours neither.
    is_open = head.request.flags.header is False and usual == ","
    if makes_table and len(rivals) > 1 and (is_open or usual not in rivals):
        choices = " or ".join(f"--delimiter {_name_of(delimiter)}" for delimiter in rivals)
        raise InputError(f"{head.file} can be divided into columns in several ways; pass {choices}")
    return rivals.get(usual) or next(iter(rivals.values()))


def _refuse_doubtful_header(header: _Row, rival: _Row | None, head: Head) -> None:
    request = head.request
    if rival:
        raise InputError(
            f"{head.file}: its header may be {header.text[:160]!r} or {rival.text[:160]!r}; "
            f"pass --skip-lines {header.lines.start} or --skip-lines {rival.lines.start}"
        )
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


def _warn_of_totals(reading: _Reading, head: Head) -> None:
    """Only a warning, since "Total" may well be a key."""
    last = _sample(head.last_line(), reading.dialect, True)
    for which, rows in (("the last", last), ("a", reading.body)):
        for row in rows:
            if any(map(_TOTALS_LABEL.fullmatch, row.values)):
                told = f"{which} row looks like totals, but is counted: {row.text[:160]!r}"
                head.request.notify(f"{head.file}: {told}")
                return


def _names(reading: _Reading) -> list[str]:
    if (header := reading.header) is None:
        return [str(position + 1) for position in range(reading.width)]
    # Unnamed cells at the header's end are columns too, as far as the rows have them.
    width = max(1, header.used_width, min(len(header.cells), reading.width))
    return header.values[:width]


def _sample(text: str, dialect: Dialect, is_whole: bool) -> list[_Row]:
    rows, start = [], 0
    for record, cells in dialect.records(text, is_whole):
        lines = range(start, start := start + len(LINE.findall(record)))
        if not dialect.is_blank(record):
            values = [(dialect.value(cell, True) or "").strip() for cell in cells or []]
            rows.append(_Row(record.rstrip("\r\n"), lines, cells or [], values))
        if len(rows) == _SAMPLED_RECORDS:
            break
    return rows


def _usual_used_width(rows: list[_Row]) -> int:
    return statistics.mode([row.used_width for row in rows] or [0])


def _usual_width(rows: list[_Row]) -> int:
    return statistics.mode([len(row.cells) for row in rows if row.cells] or [1])


def _has_stray_spaces(reading: _Reading, names: list[str], head: Head) -> bool:
    """In a wanted column, where they would make two keys of one."""
    asked = (*head.request.keys, *head.request.mentioned)
    wanted = [position for name in asked for position in positions_of(name, names)]
    cells = (row.cells[at] for row in reading.body for at in wanted if at < len(row.cells))
    return any(cell != cell.strip(" ") and not cell.strip(" ").startswith('"') for cell in cells)


def _is_padded(row: _Row) -> bool:
    later_cells = [cell for cell in row.cells[1:] if cell]
    return bool(later_cells) and all(cell.startswith(" ") for cell in later_cells)


def _usual_delimiter(request: Request) -> str:
    return "\t" if request.format == "tsv" else ","


def _name_of(delimiter: str) -> str:
    return DELIMITER_NAMES.get(delimiter, repr(delimiter))
