"""What reading a range has shown besides its rows, and what that means for the user."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import NamedTuple

from sparksketch.cli.text import totals
from sparksketch.cli.text.files import InputFile
from sparksketch.cli.text.request import Flags
from sparksketch.core.errors import InputError

_EXCERPT_BYTES = 160


class Kind(Enum):
    BAD_ROW = auto()  # a stop, unless such rows are to be skipped
    STOP = auto()
    NOTICE = auto()
    TOTALS = auto()  # a label, near the end of a range
    SUBTOTAL = auto()  # a cell such as `East Total`, in a row that was left out
    CURRENCY = auto()
    VALUE = auto()  # in a JSON field that no head has
    CUT_IN_QUOTES = auto()
    FRACTION = auto()  # in a column of whole numbers, or while the decimal mark is open


class Finding(NamedTuple):
    kind: Kind
    what: str = ""  # of a fault, a predicate about the row
    remedy: str = ""
    column: int = -1

    def error_about(self, subject: str) -> InputError:
        return InputError(f"{subject} {self.what}", self.remedy)


TOTALS = Finding(
    Kind.TOTALS,
    "has a label of totals",
    "pass --totals skip to leave out all such rows, or --totals keep",
)
ENDS_IN_TOTAL = Finding(
    Kind.SUBTOTAL,
    "has a cell that ends in 'Total', which may be a subtotal's label or a name",
    "pass --totals keep, and leave out the totals with --where",
)
FIRST_GROUPS_TOTAL = Finding(Kind.SUBTOTAL)  # it shows that such cells are labels in this file


@dataclass
class Report:
    """Of the range that begins at `start` in the file with this number."""

    number: int
    start: int
    file: InputFile
    lines: int = 0
    rows: int = 0
    found: dict[Finding, Found] = field(default_factory=dict)
    cells: dict[int, Counter[str]] = field(default_factory=dict)  # beside a `FRACTION`, by column

    def note(self, finding: Finding, line: int, record: bytes, times: int = 1) -> None:
        first = Found(finding, self, line, excerpt(record))
        self.found.setdefault(finding, first).times += times


@dataclass
class Found:
    """A range's rows with one finding. Lines and rows count in the range, until put `in_order`."""

    finding: Finding
    report: Report
    line: int  # of the first, from 0
    text: str
    times: int = 0
    rows_below: int = 0  # of a label of totals

    @property
    def place(self) -> str:
        return f"{self.report.file}, line {self.line + 1:,}"

    def raise_if_fault(self, flags: Flags) -> None:
        kind, fault, remedy, _ = self.finding
        if kind is Kind.BAD_ROW and not flags.skip_bad_rows:
            skipping = "pass --skip-bad-rows to leave out and count such rows"
            raise self.error(fault, f"{remedy}, or {skipping}" if remedy else skipping)
        if kind is Kind.STOP or (kind is Kind.TOTALS and self.rows_below < totals.WATCHED_ROWS):
            raise self.error(fault, remedy)

    def error(self, fault: str, remedy: str) -> InputError:
        told = f"this row {fault}: '{self.text}'" if self.text else f"it {fault}"
        return InputError(f"{self.place}: {told}", remedy)


def in_order(reports: Sequence[Report]) -> Iterator[Found]:
    """As they stand in the input. Only the first fault is sure: it may mislead later ranges."""
    lines_above: Counter[int] = Counter()
    rows_below: Counter[int] = Counter()
    for report in reports:
        rows_below[report.number] += report.rows
    for report in sorted(reports, key=lambda report: (report.number, report.start)):
        rows_below[report.number] -= report.rows
        for found in sorted(report.found.values(), key=lambda found: found.line):
            line = lines_above[report.number] + found.line
            yield replace(found, line=line, rows_below=rows_below[report.number] + found.rows_below)
        lines_above[report.number] += report.lines


def undecodable(encoding: str, kind: Kind = Kind.STOP) -> Finding:
    examples = "windows-1252, windows-1250, shift_jis or mac_roman"
    remedy = f"name the file's encoding, such as --encoding {examples}"
    return Finding(kind, f"is not valid {encoding.upper()}", remedy)


def excerpt(record: bytes) -> str:
    """Its start, or the surroundings of its first bad byte."""
    record, start = record.rstrip(b"\r\n"), 0
    try:
        record.decode()
    except UnicodeDecodeError as error:
        start = max(error.start - _EXCERPT_BYTES // 2, 0)
    shown = record[start : start + _EXCERPT_BYTES].decode(errors="backslashreplace")
    return ("..." if start else "") + shown + ("..." if record[start + _EXCERPT_BYTES :] else "")
