"""What a pass learns of its input beside the rows. Like a sketch, it merges."""

from __future__ import annotations

from collections import Counter
from enum import Enum, auto
from typing import Any, NamedTuple

from sparksketch.readers.text import charsets

_EXCERPT_CHARACTERS = 160


class Fact(Enum):
    """Each is counted by what follows it in `note`."""

    ROWS = auto()
    BAD_ROW = auto()  # the problem: a predicate, then perhaps "; " and its remedy
    STOP = auto()  # why the rest of a file cannot be read, even to skip it
    UNREAD = auto()  # why a file's bytes could not be had, and whether its store was at fault
    INDIVISIBLE = auto()  # the file's number
    RETYPED = auto()
    WESTERN = auto()  # the file's number; whether bytes beyond ASCII look like Windows-1252
    KIND = auto()  # the column's number; the kind of JSON value
    CELL = auto()  # the number of a column that SQL may take for numbers; the kind of cell
    MARK = auto()  # the layout; the decimal mark that a weight proves, or its doubtful separator
    CURRENCY = auto()  # the sign
    PLACES = auto()  # that a weight needs
    MISSING = auto()  # weights such as NA
    ROUNDED = auto()


FAULTS = {Fact.BAD_ROW, Fact.STOP, Fact.UNREAD, Fact.INDIVISIBLE, Fact.RETYPED}


class Example(NamedTuple):
    file: int
    start: int  # of the range
    line: int  # the lines before it in the range
    text: str


class Findings:
    def __init__(self) -> None:
        self.counts: Counter[tuple[Any, ...]] = Counter()
        self.examples: dict[tuple[Any, ...], Example] = {}  # the first of each
        self.lines: dict[tuple[int, int], int] = {}  # in each range

    def note(self, fact: tuple[Any, ...], example: Example, count: int = 1) -> None:
        self.counts[fact] += count
        self.examples[fact] = min(self.examples.get(fact, example), example)

    def merge(self, other: Findings) -> Findings:
        for fact, example in other.examples.items():
            self.note(fact, example, other.counts[fact])
        self.lines.update(other.lines)
        return self

    def of(self, *start: Any) -> dict[tuple[Any, ...], Example]:
        """The rest of each fact that starts so, with its example."""
        known = self.examples.items()
        return {fact[len(start) :]: seen for fact, seen in known if fact[: len(start)] == start}

    def line_of(self, example: Example) -> int:
        above = (n for at, n in self.lines.items() if (example.file, 0) <= at < example[:2])
        return sum(above) + example.line + 1


def bad_row(place: str, problem: str, text: str) -> str:
    fault, _, remedy = problem.partition("; ")
    remedies = f"{remedy}, or pass" if remedy else "pass"
    return (
        f"{place}: this row {fault}: '{text}' "
        f"({remedies} --skip-bad-rows to leave out and count such rows)"
    )


def excerpt(row: str) -> str:
    """The start of `row`, or the surroundings of its first bad byte."""
    bad = charsets.BAD_BYTE.search(row := row.rstrip("\r\n"))
    start = max(bad.start() - _EXCERPT_CHARACTERS // 2, 0) if bad else 0
    part = row[start : start + _EXCERPT_CHARACTERS].replace("\udcff\\x", "\\x")
    shown = charsets.encoded(part).decode(errors="backslashreplace")
    return "..." * (start > 0) + shown + "..." * (len(row) > start + _EXCERPT_CHARACTERS)
