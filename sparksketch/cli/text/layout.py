"""What every format tells the reader: how one file's text divides into records and cells."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from sparksketch.cli.text.blocks import lines_of
from sparksketch.cli.text.findings import Finding


class Field(NamedTuple):
    """A column that is wanted of a file."""

    number: int  # among the table's columns
    name: str
    type: pa.DataType  # as the file has it, which only in JSON may be other than text
    is_weight: bool = False
    is_known: bool = True  # whether a head or a flag gave that type
    position: int = 0  # in the names of one file's layout


class Parsed(NamedTuple):
    """The rows at a block's start."""

    columns: list[pa.Array]
    block: bytes  # as much as they take
    lines: int  # its line breaks


class Records:
    """Texts without their line breaks. Those that are no rows are dropped, each for a reason."""

    def __init__(self, texts: pa.Array) -> None:
        self.texts, self.positions = texts, np.arange(len(texts))
        self.found: dict[Finding, np.ndarray] = {}  # the first positions of those that show each

    def note(self, flags: np.ndarray, finding: Finding) -> None:
        if flags.any():
            earlier = self.found.get(finding, self.positions[:0])
            self.found[finding] = np.append(earlier, self.positions[flags])

    def drop(self, flags: np.ndarray, finding: Finding | None = None) -> None:
        if finding:
            self.note(flags, finding)
        if flags.any():
            self.texts, self.positions = self.texts.filter(pa.array(~flags)), self.positions[~flags]


class Layout:
    """Each range has its own copy, which may keep state."""

    separators = b"\r\n"  # a block may end after any of these
    is_divisible = True
    remarks: Sequence[str] = ()  # what was detected that the name and the flags did not say
    advice = ""  # for a column that is not there
    delimiter = ""  # of CSV
    favours_point = False  # as the decimal mark
    unseen: Sequence[int] = ()  # the positions of names that the head does not have

    def __init__(self, names: Iterable[str], skipped: int) -> None:
        self.names, self.skipped = list(names), skipped  # the lines above the first row

    def kinds_at(self, position: int) -> set[str]:
        """Of the values that the head has in a column."""
        return {"text"}

    def quickly(self, block: bytes, fields: list[Field]) -> Parsed | None:
        """None unless all its records are plainly rows."""
        return None

    def split(self, block: bytes, is_last: bool) -> pa.Array:
        """The whole records at its start, as binary, with their line breaks."""
        return lines_of(block)

    def columns(self, records: Records, fields: list[Field]) -> list[pa.Array]:
        """Afterwards, `records.positions` has an entry for each of their rows."""
        raise NotImplementedError

    def first_record(self, window: bytes) -> int:
        """Guess where a record starts, in bytes that start at some line. Reading checks it."""
        return 0

    def last_totals(self, block: bytes) -> tuple[int, int] | None:
        """Where its last row with a label of totals starts, and how many rows follow that."""
        return None
