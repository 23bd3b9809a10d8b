"""Read CSV and TSV with pyarrow, checking the whole of every row whichever cells are wanted."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from sparksketch.cli.text import quotes, totals
from sparksketch.cli.text.blocks import TEXT, bytes_of, line_breaks, lines_of, matches, text
from sparksketch.cli.text.dialect import Dialect
from sparksketch.cli.text.findings import ENDS_IN_TOTAL, FIRST_GROUPS_TOTAL, Finding, Kind
from sparksketch.cli.text.later_headers import LaterHeaders
from sparksketch.cli.text.layout import Field, Layout, Parsed, Records
from sparksketch.cli.text.request import Flags
from sparksketch.core.arrays import to_arrow
from sparksketch.kernels.buffers import byte_views
from sparksketch.report.text import counted

MISPLACED_QUOTE = Finding(
    Kind.BAD_ROW,
    "has a misplaced or unclosed quote",
    'pass --quotes backslash if quotes are written \\", --quotes none if they are plain text',
)
STAND_IN = "\x1f"  # for a delimiter outside ASCII, which pyarrow does not take
_JOINED = Finding(
    Kind.STOP,
    "has lines that a quote joins, though each would be a row",
    "pass --quotes none if quotes are plain text, or else --quotes doubled",
)
_SKIPPED_TOTALS = Finding(Kind.NOTICE, "with a label of totals left out")
# Before 20, pyarrow writes past a buffer's end on a row with too many cells (apache/arrow#45497).
_OVERRUNS = pa.cpp_version_info.major < 20


class Delimited(Layout):
    later_headers: LaterHeaders | None = None  # unless such rows are data
    first_subtotals: frozenset[str] = frozenset()  # `East Total`, if the first rows have `East`
    _follows_gap = False  # of the next record

    def __init__(
        self, names: Sequence[str], skipped: int, dialect: Dialect, width: int, flags: Flags
    ) -> None:
        """A row has `width` cells: one for each name, then any empty ones."""
        super().__init__(names, skipped)
        self._dialect, self._width, self._flags = dialect, width, flags
        self.delimiter = flags.delimiter or dialect.delimiter

    def quickly(self, block: bytes, fields: list[Field]) -> Parsed | None:
        dialect, spans_lines = self._dialect, False
        if dialect.has_quotes(block):
            if dialect.quotes == "backslash" and (b"\\" in block or b'""' in block):
                return None
            block, spans_lines = quotes.plain_start(block, dialect.delimiter)
        if not block or self._follows_gap or self._needs_a_look(block):
            return None
        empties = range(len(self.names), self._width)
        try:
            columns = self._read(block, [*(field.position for field in fields), *empties])
        except pa.ArrowInvalid:  # a row has another number of cells
            return None
        columns, rest = columns[: len(fields)], columns[len(fields) :]
        if any(column.null_count < len(column) for column in rest):
            return None
        if _may_be_blank(columns[0]) and dialect.has_blank_row(block):
            return None
        lines = line_breaks(block)
        may_have_gap = lines + (block[-1] not in b"\r\n") > len(columns[0])
        is_suspect = spans_lines or (may_have_gap and self._watches_gaps)
        if self.later_headers and not is_suspect:
            is_suspect = self.later_headers.may_be_among(columns[0])
        if is_suspect and self._has_odd_record(block):
            return None
        return Parsed(columns, block, lines)

    def split(self, block: bytes, is_last: bool) -> pa.Array:
        if self.delimiter.isascii():
            return self._dialect.split(block, is_last)
        wide, narrow = self.delimiter.encode(), STAND_IN.encode()
        records = self._dialect.split(block.replace(wide, narrow), is_last)
        return pc.replace_substring(records, narrow, wide)

    def columns(self, records: Records, fields: list[Field]) -> list[pa.Array]:
        dialect, given = self._dialect, records.positions
        records.texts = pc.replace_substring(records.texts, self.delimiter, dialect.delimiter)
        are_blank = dialect.are_blank(records.texts)
        follow_gaps = np.append(self._follows_gap, are_blank)
        self._follows_gap = self._watches_gaps and bool(follow_gaps[-1])
        records.drop(are_blank)
        records.drop(~dialect.are_sound(records.texts), MISPLACED_QUOTE)
        records.drop(self._are_joined(records.texts), _JOINED)
        if self.later_headers:
            self.later_headers.drop(records, follow_gaps[given.searchsorted(records.positions)])
        if self._flags.totals == "skip":
            self._drop_totals(records)
        records.texts = dialect.as_rfc(records.texts)
        self._fit(records)
        if not len(records.texts):
            return [pa.array([], TEXT)] * len(fields)
        block = bytes_of(pc.binary_join_element_wise(records.texts, text(""), text("\n")))
        columns = self._read(block, [field.position for field in fields])
        return [pc.replace_substring(c, dialect.delimiter, self.delimiter) for c in columns]

    def first_record(self, window: bytes) -> int:
        """Not one that may follow a blank row: only the two together show a second table."""
        start = self._start_outside_quotes(window)
        first = self.split(window[start:], False)[:1]
        if self._dialect.are_blank(self._in_dialect(first)).all():
            return start
        return start + len(bytes_of(first))

    def last_totals(self, block: bytes) -> tuple[int, int] | None:
        if self._flags.totals or not _has_label(block):
            return None
        records = self.split(block, True)
        texts = self._in_dialect(records)
        labelled = np.flatnonzero(self._dialect.are_totals(texts))
        if not len(labelled):
            return None
        below = ~self._dialect.are_blank(texts[labelled[-1] + 1 :])
        return len(bytes_of(records[: labelled[-1]])), int(below.sum())

    def _drop_totals(self, records: Records) -> None:
        dialect = self._dialect
        are_totals = dialect.are_totals(records.texts, of_groups=True)
        are_of_groups = are_totals & ~dialect.are_totals(records.texts)
        are_first = np.zeros_like(are_totals)
        for row in np.flatnonzero(are_of_groups).tolist():
            cells = dialect.cells(records.texts[row].as_py())
            are_first[row] = not self.first_subtotals.isdisjoint(cells)
        records.note(are_of_groups, ENDS_IN_TOTAL)
        records.note(are_first, FIRST_GROUPS_TOTAL)
        records.drop(are_totals, _SKIPPED_TOTALS)

    def _in_dialect(self, records: pa.Array) -> pa.Array:
        return pc.replace_substring(_as_text(records), self.delimiter, self._dialect.delimiter)

    def _start_outside_quotes(self, window: bytes) -> int:
        lines = lines_of(window if self._dialect.has_quotes(window) else b"")
        for start in byte_views(lines)[0][:-1][:100].tolist():
            records = _as_text(self._dialect.split(window[start:], False)[:8])
            records = records.filter(pa.array(~self._dialect.are_blank(records)))
            are_rows = self._dialect.widths(records) == self._width
            if (are_rows & self._dialect.are_sound(records)).all():
                return int(start)
        return 0

    def _needs_a_look(self, block: bytes) -> bool:
        """Whether a record may be no row though pyarrow would take it for one."""
        if not self.delimiter.isascii() or (_OVERRUNS and self._has_long_row(block)):
            return True
        return self._flags.totals == "skip" and _has_label(block)

    @property
    def _watches_gaps(self) -> bool:
        return bool(self.later_headers and self.later_headers.number_columns)

    def _has_odd_record(self, block: bytes) -> bool:
        records = Records(_as_text(self._dialect.split(block, True)))
        if self._watches_gaps and self._dialect.are_blank(records.texts).any():
            return True
        if self.later_headers:
            self.later_headers.drop(records, np.zeros(len(records.texts), bool))
        return bool(records.found or self._are_joined(records.texts).any())

    def _are_joined(self, records: pa.Array) -> np.ndarray:
        """Ditto marks; or in TSV, any quotes between which whole rows lie."""
        if self._flags.quotes or self._width < 2:
            return np.zeros(len(records), bool)
        delimiter = self._dialect.delimiter
        lines = np.asarray(pc.count_substring_regex(records, r"\r\n?|\n")) + 1
        are_full = np.asarray(pc.count_substring(records, delimiter)) == lines * (self._width - 1)
        edge = rf"[\x{ord(delimiter):02x}\r\n]"
        are_dittos = matches(records, f'(^|{edge})"{edge}(?s:.*{edge})?"({edge}|$)')
        return (lines > 1) & are_full & (are_dittos | (delimiter == "\t"))

    def _fit(self, records: Records) -> None:
        """Leave only those that have `width` cells, of which none is beyond the names."""
        rfc_quotes = "none" if self._dialect.quotes == "none" else "doubled"
        dialect, columns = Dialect(self._dialect.delimiter, rfc_quotes), len(self.names)
        are_long = dialect.widths(records.texts) > self._width
        if self._dialect.quotes == "backslash" and are_long.any():  # Spark's own `a\,b` is two
            rejoined = map(dialect.rejoined, records.texts.filter(pa.array(are_long)).to_pylist())
            records.texts = pc.replace_with_mask(
                records.texts, pa.array(are_long), pa.array(rejoined, TEXT)
            )
        fault = f"does not have exactly {counted(columns, 'cell')}"
        if self._width > columns:
            fault += f" and {self._width - columns} empty"
        used = dialect.widths(pc.utf8_rtrim(records.texts, f"{dialect.delimiter} "))
        records.drop(used > columns, Finding(Kind.BAD_ROW, fault, "check --delimiter"))
        if not self._flags.ragged:
            uneven = Finding(Kind.BAD_ROW, fault, "pass --ragged if rows may be uneven")
            records.drop(dialect.widths(records.texts) != self._width, uneven)
            return
        texts, empties = records.texts, rf"(\x{ord(dialect.delimiter):02x} *)+$"
        are_long = pa.array(dialect.widths(texts) > self._width)
        cut = pc.if_else(are_long, pc.replace_substring_regex(texts, empties, ""), texts)
        missing = pa.array(self._width - dialect.widths(cut))
        padding = pc.binary_repeat(text(dialect.delimiter), missing)
        records.texts = pc.binary_join_element_wise(cut, padding, text(""))

    def _read(self, block: bytes, positions: list[int]) -> list[pa.Array]:
        names = [str(position) for position in range(self._width)]
        wanted = {names[position]: TEXT for position in positions}
        table = pyarrow.csv.read_csv(
            pa.BufferReader(block),
            pyarrow.csv.ReadOptions(
                use_threads=False, block_size=len(block) + 1, column_names=names
            ),
            pyarrow.csv.ParseOptions(
                delimiter=self._dialect.delimiter,
                quote_char=self._dialect.has_quotes(block) and '"',
            ),
            pyarrow.csv.ConvertOptions(
                check_utf8=False,
                include_columns=list(wanted),
                column_types=wanted,
                null_values=[""],
                strings_can_be_null=True,
                quoted_strings_can_be_null=False,
            ),
        )
        return [to_arrow(table[names[position]]) for position in positions]

    def _has_long_row(self, block: bytes) -> bool:
        is_quoted = self._dialect.has_quotes(block)
        kept = (self.delimiter + ('"\r\n' if is_quoted else "\r\n")).encode()
        marks = block.translate(None, bytes(set(range(256)) - set(kept)))
        return self.delimiter.encode() * self._width in b"".join(marks.split(b'"')[::2])


def _as_text(records: pa.Array) -> pa.Array:
    """Unchecked, which RE2 does not mind."""
    return pc.ascii_rtrim(records.view(TEXT), "\r\n")


def _has_label(block: bytes) -> bool:
    pattern = rf"{totals.ANY_LABEL}|(^|[\r\n]){totals.MARGIN}"
    return bool(matches(pa.array([block], pa.large_binary()).view(TEXT), pattern)[0])


def _may_be_blank(cells: pa.Array) -> bool:
    offsets, data = byte_views(cells)
    return not np.diff(offsets).all() or data.take(offsets[:-1]).min(initial=255) <= ord(" ")
