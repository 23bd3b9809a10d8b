"""Read CSV and TSV, checking the whole of every row whichever cells are wanted.

pyarrow lets an unclosed quote swallow the later rows, and makes `ab` of `"a"b`. So it is given
only blocks whose quotes are all in their places.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from sparksketch.core.arrays import to_arrow
from sparksketch.core.errors import InputError
from sparksketch.kernels.buffers import byte_views
from sparksketch.readers.text import charsets
from sparksketch.readers.text.blocks import LINE
from sparksketch.readers.text.dialect import BLANKS, Dialect
from sparksketch.readers.text.findings import excerpt
from sparksketch.readers.text.layout import Layout, Outcome, Parsed
from sparksketch.readers.text.request import Flags

_MISPLACED_QUOTE = (
    "has a misplaced or unclosed quote; "
    'pass --quotes backslash if quotes are written \\", --quotes none if they are plain text'
)
_QUOTE, _CR, _LF = b'"\r\n'
_ONE, _LAST = np.uint64(1), np.uint64(63)
# Before 20, pyarrow writes past a buffer's end on a row with too many cells (apache/arrow#45497).
_OVERRUNS = pa.cpp_version_info.major < 20


class Delimited(Layout):
    width: int  # the cells in a row: one for each name, then any empty ones
    trim: bool
    header: str | None = None  # if a row that equals it is a bad one

    def __init__(self, names: Sequence[str], skipped: int, dialect: Dialect, flags: Flags) -> None:
        super().__init__(names, skipped)
        self._dialect, self._flags, self.delimiter = dialect, flags, dialect.delimiter

    def records(self, text: str, is_last: bool) -> Iterator[tuple[str, Outcome]]:
        for number, (record, cells) in enumerate(self._dialect.records(text, is_last)):
            if '"' in record and self._may_be_several(record):
                if number:  # so that the next block starts at its line
                    return
                raise InputError(
                    f"has lines that a quote joins, though each would be a row: '{excerpt(record)}'"
                    "; pass --quotes none if quotes are plain text, or else --quotes doubled"
                )
            yield record, self._checked(record, cells)

    def first_record(self, window: bytes) -> int:
        text = charsets.decoded(window)
        for line in islice(LINE.finditer(text if '"' in text else ""), 100):
            following = islice(self._dialect.records(text[line.start() :], False), 8)
            if not any(isinstance(self._checked(*record), str) for record in following):
                return len(charsets.encoded(text[: line.start()]))
        return 0

    def _checked(self, record: str, cells: list[str] | None) -> Outcome:
        dialect, columns = self._dialect, len(self.names)
        if dialect.is_blank(record):
            return []
        if cells is None:
            return _MISPLACED_QUOTE
        if len(cells) > self.width and dialect.quotes == "backslash":
            cells = _rejoined(cells, self.delimiter)
        if self._flags.ragged:
            cells += [""] * (columns - len(cells))
        has_extra = any(dialect.value(cell, True) for cell in cells[columns:])
        if has_extra or (len(cells) != self.width and not self._flags.ragged):
            empty = f" and {self.width - columns} empty" * (self.width > columns)
            remedy = "check --delimiter" if has_extra else "pass --ragged if rows may be uneven"
            return f"does not have exactly {columns} cell{'s' * (columns > 1)}{empty}; {remedy}"
        if record.strip("\ufeff\r\n") == self.header:
            return "repeats the header; pass --header if it is data"
        return [[dialect.value(cells[position], self.trim) for position in self.positions]]

    def _may_be_several(self, record: str) -> bool:
        """Ditto marks; or in TSV, any quotes between which whole rows lie."""
        lines = LINE.findall(record)
        if len(lines) < 2 or self.width < 2 or self._flags.quotes:
            return False
        rows = [line.rstrip("\r\n").split(self.delimiter) for line in lines]
        is_ditto = ('"', '"') in zip(rows[0], rows[-1], strict=False)
        return all(len(row) == self.width for row in rows) and (is_ditto or self.delimiter == "\t")

    def quickly(self, block: bytes) -> Parsed | None:
        is_quoted = self._dialect.quotes != "none" and b'"' in block
        if not self.delimiter.isascii() or (is_quoted and self.trim):
            return None
        if is_quoted and not (block := self._well_quoted(block)):
            return None
        if _OVERRUNS and self._has_long_row(block, is_quoted):
            return None
        empties = range(len(self.names), self.width)
        try:
            table = self._table(block, is_quoted, {*self.positions, *empties})
        except pa.ArrowInvalid:
            return None
        columns = [to_arrow(table[str(position)]) for position in self.positions]
        if any(
            table[str(position)].null_count < len(table) for position in empties
        ) or self._may_have_other_rows(block, columns):
            return None
        if self.trim:
            trimmed = (pc.ascii_trim(column, " ") for column in columns)
            columns = [pc.if_else(pc.equal(column, ""), None, column) for column in trimmed]
        return columns, block

    def _table(self, block: bytes, is_quoted: bool, positions: set[int]) -> pa.Table:
        names = [str(position) for position in range(self.width)]
        wanted = {names[position]: pa.large_string() for position in positions}
        return pyarrow.csv.read_csv(
            pa.BufferReader(block),
            pyarrow.csv.ReadOptions(
                use_threads=False, block_size=len(block) + 1, column_names=names
            ),
            pyarrow.csv.ParseOptions(delimiter=self.delimiter, quote_char=is_quoted and '"'),
            pyarrow.csv.ConvertOptions(
                check_utf8=False,
                include_columns=list(wanted),
                column_types=wanted,
                null_values=[""],
                strings_can_be_null=True,
                quoted_strings_can_be_null=False,
            ),
        )

    def _well_quoted(self, block: bytes) -> bytes:
        """The block's whole records, if quotes open and close cells by turns; otherwise nothing."""
        data = np.frombuffer(block + b"\n" * (64 - len(block) % 64), np.uint8)
        quotes, delimiters, crs, lfs = (
            np.packbits(data == byte, bitorder="little").view("<u8")  # a bit for each byte
            for byte in (_QUOTE, ord(self.delimiter), _CR, _LF)
        )
        breaks, inside = crs | lfs, _running_xor(quotes)
        is_doubled = self._dialect.quotes == "doubled"
        edges = breaks | delimiters | (quotes if is_doubled else breaks)
        after_edge = edges << _ONE | np.append(_ONE, edges[:-1] >> _LAST)
        before_edge = edges >> _ONE | np.roll(edges, -1) << _LAST
        misplaced = quotes & (inside & ~after_edge | ~inside & ~before_edge)
        if misplaced.any() or (not is_doubled and b"\\" in block):
            return b""
        if not (breaks & inside).any():
            return block
        ends = np.unpackbits((breaks & ~inside).view(np.uint8), bitorder="little")
        block = block[: ends.tobytes().rfind(1) + 1]
        return b"" if not self._flags.quotes and self._may_join_rows(block) else block

    def _has_long_row(self, block: bytes, is_quoted: bool) -> bool:
        kept = f"{self.delimiter}\r\n".encode() + b'"' * is_quoted
        marks = block.translate(None, bytes(set(range(256)) - set(kept)))
        if is_quoted:
            marks = b"".join(marks.replace(b'""', b"").split(b'"')[::2])
        return self.delimiter.encode() * self.width in marks

    def _may_have_other_rows(self, block: bytes, columns: list[pa.Array]) -> bool:
        """Blank rows, which the cells nearly always rule out; or the header again."""
        offsets, data = byte_views(columns[0])
        if not np.diff(offsets).all() or data.take(offsets[:-1]).min(initial=255) <= ord(" "):
            blank = rf"(^|[\r\n])[{BLANKS}\x{ord(self.delimiter):02x}]+([\r\n]|$)"
            if pc.match_substring_regex(pa.scalar(block), blank).as_py():
                return True
        if not self.header or (header := charsets.encoded(self.header)) not in block:
            return False
        return block.startswith(header) or b"\n" + header in block or b"\r" + header in block

    def _may_join_rows(self, block: bytes) -> bool:
        """Whether a line ends inside quotes, and has the width of a row as the next one does."""
        data = np.frombuffer(block + b"\n", np.uint8)
        ends = np.flatnonzero(data == (_LF if b"\n" in block else _CR))
        quotes, delimiters = (
            np.searchsorted(np.flatnonzero(data == byte), np.append(ends, len(data)))
            for byte in (_QUOTE, ord(self.delimiter))
        )
        is_full = np.diff(delimiters, prepend=0) == self.width - 1
        return bool((is_full[:-1] & is_full[1:] & (quotes[:-1] % 2 == 1)).any())


def _running_xor(words: np.ndarray) -> np.ndarray:
    """Of all the bits up to each: within a word by doubling, and then across words."""
    for shift in np.array([1, 2, 4, 8, 16, 32], np.uint64):
        words = words ^ words << shift
    words[1:] ^= -np.bitwise_xor.accumulate(words[:-1] >> _LAST)
    return words


def _rejoined(cells: list[str], delimiter: str) -> list[str]:
    """With `\\,` as a comma. Only a row that needs it is read so: Spark's own `a\\,b` is two."""
    joined = cells[:1]
    for cell in cells[1:]:
        if (len(joined[-1]) - len(joined[-1].rstrip("\\"))) % 2:
            joined[-1] = joined[-1][:-1] + delimiter + cell
        else:
            joined.append(cell)
    return joined
