"""Decide a delimited file's layout from its head. The header is the row with the wanted names."""

from __future__ import annotations

import re
import statistics
from collections.abc import Sequence
from itertools import pairwise, takewhile
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sparksketch.cli.text import amounts, totals
from sparksketch.cli.text.blocks import TEXT, line_breaks
from sparksketch.cli.text.csv_rows import MISPLACED_QUOTE, STAND_IN, Delimited
from sparksketch.cli.text.dialect import Dialect
from sparksketch.cli.text.findings import TOTALS, excerpt
from sparksketch.cli.text.head import Head
from sparksketch.cli.text.later_headers import ANOTHER_TABLE, LaterHeaders
from sparksketch.cli.text.names import missing_column, positions_of
from sparksketch.cli.text.request import DELIMITER_NAMES
from sparksketch.core.errors import InputError

_COMMON_DELIMITERS = ",;\t|"
_EXCEL_DELIMITER_LINE = re.compile(r'"?sep=([^"\r\n])"?[,;\t]* *[\r\n]*', re.IGNORECASE)
_NUMBER_OR_DATE = re.compile(r"[-+$€£ ]*\d[\d.,:/ %-]*")
_CENTS = re.compile(r"^\W*[\d.]+,\d\d\W*$")  # after a decimal comma
_RULER = re.compile(r"[-:= ]*(---|===)[-:= ]*")
_LONGEST_PREAMBLE, _MOST_HEADER_ROWS = 50, 4
_ADVICE = (
    "if that is not its header, pass --skip-lines or --delimiter, or --no-header and column numbers"
)


class _Row(NamedTuple):
    text: str
    lines: range  # in the file, from 0
    cells: list[str]  # none if its quotes are misplaced

    @property
    def used_width(self) -> int:
        return max((index + 1 for index, cell in enumerate(self.cells) if cell), default=0)

    @property
    def has_number(self) -> bool:
        return any(map(_NUMBER_OR_DATE.fullmatch, self.cells))


class _SplitHead:
    """The head as it would be under one delimiter."""

    def __init__(self, head: Head, text: str, skipped: int, dialect: Dialect) -> None:
        flags, self.dialect = head.request.flags, dialect
        self.rows = _rows(text, skipped, dialect, head.is_whole)
        self._wanted = head.request.sought_in(head.file)
        self.headers = [] if flags.header is False or not self.rows else [0]
        """The positions of the rows that may be the header."""
        if self.headers and flags.header is None and flags.skip_lines is None:
            self.headers = self._candidates()

    @property
    def merit(self) -> tuple[int, bool]:
        """How many wanted names the header holds, and whether it heads several columns."""
        if not self.headers:
            width = _usual([len(row.cells) for row in self.rows])
            agreeing = sum(len(row.cells) == width for row in self.rows)
            return 0, width > 1 and agreeing > 0.8 * len(self.rows)
        header = self.rows[self.headers[0]]
        is_table = len(header.cells) > 1 and self._fits(self.headers[0])
        is_list = is_table and header.text in self._wanted  # as in --key a,b
        return self._names_in(header) + is_list, is_table

    def _candidates(self) -> list[int]:
        first_rows = range(min(len(self.rows), _LONGEST_PREAMBLE))
        names = {at: self._names_in(self.rows[at]) for at in first_rows}
        credible = [at for at in first_rows if names[at] and not self._lies_in_table(at)]
        if not credible:
            full = next(filter(self._is_full, first_rows), 0)
            # With no name to look for, a row with gaps may be a title or the header itself.
            doubtful = [] if self._wanted else list(filter(self._fits, range(full)))
            return [*doubtful, full]
        named = [at for at in credible if names[at] == max(map(names.__getitem__, credible))]
        first, *others = [at for at in named if self._fits(at)] or named
        header = self.rows[first]
        rivals = (
            at
            for at in others
            if not self.rows[at].has_number and self.rows[at].text != header.text
            if header.has_number or (self._follows_gap(at) and len(header.cells) > 1)
        )
        return [first, *rivals]

    def _lies_in_table(self, at: int) -> bool:
        """Then a wanted name in it is a value; unless it has two, or words above numbers."""
        row, above = self.rows[at], at
        if not row.has_number and (self._names_in(row) > 1 or _rows_of_words(self.rows[at:])):
            return False
        while above > 0 and not self._follows_gap(above):
            above -= 1
            if self._is_full(above):
                return True
        return False

    def is_part_of_header(self, at: int) -> bool:
        """Of the row above one that is."""
        return self._is_full(at) and not (self.rows[at].has_number or self._follows_gap(at + 1))

    def _is_full(self, at: int) -> bool:
        """Titles, filters and headings over several columns have gaps."""
        row, width = self.rows[at], self._width_below(at)
        is_comment = row.text.startswith("#") and not self._names_in(row)
        return self._fits(at) and all(row.cells[1:width]) and not is_comment

    def _fits(self, at: int) -> bool:
        """Whether it is as wide as the rows below."""
        usual = _usual([len(row.cells) for row in self.rows[at + 1 :] or self.rows[at:]])
        return self._width_below(at) <= self.rows[at].used_width <= usual

    def _width_below(self, at: int) -> int:
        return _usual([row.used_width for row in self.rows[at + 1 :] or self.rows[at:]])

    def _follows_gap(self, at: int) -> bool:
        return self.rows[at - 1].lines.stop < self.rows[at].lines.start

    def _names_in(self, row: _Row) -> int:
        return sum(bool(positions_of(name, row.cells)) for name in self._wanted)


def detect(head: Head) -> Delimited | None:
    """The file's layout; None if it has no rows."""
    flags, reading = head.request.flags, _best_reading(head)
    if not reading.rows:
        if head.is_whole:
            return None
        raise InputError(f"{head.file} has no complete row in the start that is examined")
    header, body = _header_and_body(head, reading)
    width = _usual([len(row.cells) for row in body or reading.rows if row.cells])
    names = [str(position + 1) for position in range(width)]
    if header:  # unnamed cells at its end are columns too, as far as the rows have them
        names = header.cells[: max(header.used_width, min(len(header.cells), width), 1)]
    sound = [len(row.cells) for row in body if row.used_width <= len(names) <= len(row.cells)]
    width = _usual(sound) if len(sound) > len(body) / 2 else len(names)
    watched = body[: totals.WATCHED_ROWS]
    subtotals = frozenset(f"{cell} Total" for row in watched for cell in row.cells)
    if not flags.totals:
        _refuse_totals(head, reading.dialect, watched, subtotals)
    if header and not flags.header:
        _refuse_second_table(head, header, body)

    above = reading.rows[: len(reading.rows) - len(body)]
    skipped = above[-1].lines.stop if above else reading.rows[0].lines.start
    layout = Delimited(names, skipped, reading.dialect, width, flags)
    if flags.totals == "skip":  # each file's layout travels to the tasks
        layout.first_subtotals = subtotals
    remarks = []
    if layout.delimiter != (flags.delimiter or _usual_delimiter(head)):
        remarks.append(f"delimiter {_name_of(layout.delimiter)}")
    if header and header.lines.start > head.skipped:
        remarks.append(f"header on line {header.lines.start + 1}")
    if width > len(names):
        remarks.append("trailing delimiters")
    if header and len(names) > 1 and not flags.header:
        layout.later_headers = LaterHeaders(reading.dialect, names, _number_columns(body))
    layout.remarks = remarks
    # Few who write 1.234 for a thousand and more separate cells with commas, and it shows.
    cells = (cell for row in body for cell in row.cells)
    layout.favours_point = layout.delimiter == "," and not any(map(_CENTS.search, cells))
    return layout


def _rows_of_words(rows: Sequence[_Row]) -> int:
    """How many at the top have a word in each column of numbers, or words there alone, as units."""
    width = _usual([len(row.cells) for row in rows])
    columns = list(zip(*(row.cells for row in rows if len(row.cells) == width), strict=True))
    for count in range(1, _MOST_HEADER_ROWS):
        tops = [column[:count] for column in columns if amounts.are_numbers(column[count:])]
        words = sum(amounts.is_word(cell) for top in tops for cell in top)
        filled = sum(bool(amounts.amount_of(cell)) for row in rows[:count] for cell in row.cells)
        if words and words in (count * len(tops), filled):
            return count if all(len(row.cells) == width for row in rows[:count]) else 0
    return 0


def _best_reading(head: Head) -> _SplitHead:
    flags, text, skipped = head.request.flags, head.text, head.skipped
    delimiters = flags.delimiter or _COMMON_DELIMITERS
    if declared := _EXCEL_DELIMITER_LINE.fullmatch(head.first_line):
        delimiters = flags.delimiter or declared[1]
        if not skipped:
            text, skipped = text[declared.end() :], 1
    if not delimiters.isascii():
        text, delimiters = text.replace(delimiters, STAND_IN), STAND_IN
    if not head.is_whole:
        text = text[: max(map(text.rfind, "\r\n")) + 1]
    readings = [
        _SplitHead(head, text, skipped, Dialect(delimiter, flags.quotes or "doubled"))
        for delimiter in delimiters
    ]
    best = max(reading.merit for reading in readings)
    rivals = {reading.dialect.delimiter: reading for reading in readings if reading.merit == best}
    usual, (_, makes_table) = _usual_delimiter(head), best
    # Without a header, "a;1,5" has two good readings, and the name .csv favours neither.
    is_open = flags.header is False and usual == ","
    if makes_table and len(rivals) > 1 and (is_open or usual not in rivals):
        choices = " or ".join(f"--delimiter {_name_of(delimiter)}" for delimiter in rivals)
        raise InputError(
            f"{head.file} can be divided into columns in several ways", f"pass {choices}"
        )
    return rivals.get(usual) or next(iter(rivals.values()))


def _header_and_body(head: Head, reading: _SplitHead) -> tuple[_Row | None, list[_Row]]:
    request, rows = head.request, reading.rows
    if not reading.headers:
        return None, rows
    at, *rivals = reading.headers
    header = rows[at]
    if rivals:
        other = rows[rivals[0]]
        choices = f"--skip-lines {header.lines.start} or --skip-lines {other.lines.start}"
        raise InputError(
            f"{_quoted(head, header)} or line {other.lines.start + 1} may be the header",
            f"pass {choices}",
        )
    if not header.cells:
        remedy = f"{MISPLACED_QUOTE.remedy}, or --delimiter or --skip-lines"
        raise InputError(f"{_quoted(head, header)} {MISPLACED_QUOTE.what}", remedy)
    numbers = {str(position + 1) for position in range(len(header.cells))}
    if request.flags.header is None and request.columns and numbers.issuperset(request.columns):
        remedy = f"pass --no-header if {request.columns[0]} is a column's number, or else --header"
        raise InputError(f"{_quoted(head, header)} may be data", remedy)

    for name in request.sought_in(head.file):
        if not positions_of(name, header.cells):
            raise missing_column(name, header.cells, head.file, _ADVICE)

    # The wanted names may be in a later one of several header rows.
    first = at - len(list(takewhile(reading.is_part_of_header, reversed(range(at)))))
    if given := request.flags.header_rows:
        return header, rows[max(first + given, at + 1) :]
    is_ruled = any(_RULER.fullmatch("".join(row.cells)) for row in rows[at + 1 : at + 2])
    more = 1 if is_ruled else _rows_of_words(rows[at + 1 :])
    if more:
        known = at - first + 1
        choices = f"--header-rows {known + more}, or --header-rows {known} if it is data"
        raise InputError(
            f"{_quoted(head, rows[at + 1])} may be one more header row", f"pass {choices}"
        )
    return header, rows[at + 1 :]


def _refuse_totals(
    head: Head, dialect: Dialect, watched: list[_Row], subtotals: frozenset[str]
) -> None:
    are_totals = dialect.are_totals(pa.array([row.text for row in watched], TEXT))
    for row, is_labelled in zip(watched, are_totals, strict=True):
        if is_labelled or not subtotals.isdisjoint(row.cells):
            raise TOTALS.error_about(_quoted(head, row))


def _refuse_second_table(head: Head, header: _Row, body: list[_Row]) -> None:
    """It begins after a gap, with words below numbers."""
    for at, row in enumerate(body[1:], 1):
        if row.cells == header.cells or re.fullmatch(totals.ANY_LABEL, row.text):
            continue  # each has a rule of its own
        follows_gap = body[at - 1].lines.stop < row.lines.start and not row.has_number
        if follows_gap and _rows_of_words([row, *body[:at]]):
            raise ANOTHER_TABLE.error_about(_quoted(head, row))


def _number_columns(body: list[_Row]) -> list[int]:
    """None if the rows have gaps between them, since a later gap then tells nothing."""
    if any(row.lines.stop < below.lines.start for row, below in pairwise(body)):
        return []
    columns = zip(*(row.cells for row in body if row.cells), strict=False)
    return [position for position, cells in enumerate(columns) if amounts.are_numbers(cells)]


def _rows(text: str, line: int, dialect: Dialect, is_whole: bool) -> list[_Row]:
    """The first that are not blank."""
    records = dialect.split(text.encode(), is_whole).view(TEXT)
    texts = pc.ascii_rtrim(records, "\r\n")
    rows, filled = [], np.flatnonzero(~dialect.are_blank(texts))
    wanted = filled[: _LONGEST_PREAMBLE + totals.WATCHED_ROWS].tolist()
    breaks = [
        line_breaks(record.encode()) for record in records[: max(wanted, default=0) + 1].to_pylist()
    ]
    starts = np.cumsum([line, *breaks]).tolist()
    are_sound = dialect.are_sound(texts[: len(breaks)])
    for at in wanted:
        row = texts[at].as_py()
        lines = range(starts[at], starts[at] + line_breaks(row.encode()) + 1)
        rows.append(_Row(row, lines, dialect.cells(row) if are_sound[at] else []))
    return rows


def _quoted(head: Head, row: _Row) -> str:
    return f"{head.file}, line {row.lines.start + 1:,}: '{excerpt(row.text.encode())}'"


def _usual(widths: list[int]) -> int:
    return statistics.mode(widths or [1])


def _usual_delimiter(head: Head) -> str:
    return "\t" if head.request.format == "tsv" else ","


def _name_of(delimiter: str) -> str:
    return DELIMITER_NAMES.get(delimiter, repr(delimiter))
