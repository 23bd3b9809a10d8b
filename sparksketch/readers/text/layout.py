"""What every format tells the reader: how one file's text divides into records and cells."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import pyarrow as pa

from sparksketch.readers.text.blocks import LINE
from sparksketch.readers.text.column_names import position_of
from sparksketch.readers.text.files import File

Outcome = list[list[Any]] | str
"""The wanted cells of each row in a record; or the problem that makes it a bad one."""
Parsed = tuple[list[pa.Array], bytes]
"""The wanted columns of the rows at a block's start, and the bytes of those rows."""

WEIGHT = "weight"  # among a column's kinds, it makes the column's values be kept as text


class Indivisible(Exception):
    """A range's meaning depends on the bytes before it, so one task must read the file."""


class Retyped(Exception):
    """A value does not fit the type that its column was taken to have."""


class Layout:
    """Each range has its own copy, which may keep state."""

    separators = b"\r\n"  # a block may end after any of these
    is_divisible = True
    remarks: Sequence[str] = ()  # what was detected that the name and the flags did not say
    advice = ""  # for a column that is not there
    delimiter = ""
    unseen: Sequence[int] = ()  # the positions of names that the head does not have
    # These are set for each range.
    positions: Sequence[int] = ()  # in `names`, of the wanted cells
    kinds: list[set[str]]  # of the JSON values that each wanted column is known to hold
    is_whole: bool  # whether the range is all of the file

    def __init__(self, names: Iterable[str], skipped: int) -> None:
        self.names, self.skipped = list(names), skipped  # the lines above the first row

    def position(self, wanted: str, file: File, may_come_later: bool = False) -> int | None:
        """In `names`. With `may_come_later`, a format without a header takes any name."""
        return position_of(wanted, self.names, file)

    def quickly(self, block: bytes) -> Parsed | None:
        """Parse valid UTF-8 with pyarrow, if that is sure to agree with `records`."""
        return None

    def records(self, text: str, is_last: bool) -> Iterator[tuple[str, Outcome]]:
        """Consecutive stretches of the text, up to one that needs more of it."""
        for line in LINE.finditer(text):
            yield line[0], self.outcome(line[0].rstrip("\r\n").removeprefix("\ufeff"))

    def outcome(self, line: str) -> Outcome:
        raise NotImplementedError

    def array(self, column: int, cells: list[Any]) -> pa.Array:
        return pa.array(cells, pa.large_string())

    def first_record(self, window: bytes) -> int:
        """Guess where a record starts, in bytes that start at some line. Reading checks it."""
        return 0
