"""Read a range of a file as Arrow columns, and check it in the same pass.

A range's ends are guesses at where records start. The first range does start at one, and so does
each next one if the range before it ends outside quotes. If one does not, the pass is void.
"""

from __future__ import annotations

import codecs
import copy
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import IO, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sparksketch.cli.text import amounts, totals, unpacking
from sparksketch.cli.text.blocks import (
    BLOCK_BYTES,
    LONGEST_RECORD,
    TEXT,
    Blocks,
    as_utf_8,
    bytes_of,
    is_utf_8,
    line_breaks,
    lines_of,
)
from sparksketch.cli.text.findings import TOTALS, Finding, Kind, Report, undecodable
from sparksketch.cli.text.head import HEAD_BYTES, Opener
from sparksketch.cli.text.layout import Field, Records
from sparksketch.cli.text.request import Flags
from sparksketch.cli.text.sources import SourceFile
from sparksketch.cli.text.survey import Marks
from sparksketch.core.errors import InputError
from sparksketch.core.sizes import keep_freed_pages
from sparksketch.kernels.buffers import byte_views

FIRST_BLOCK_BYTES = HEAD_BYTES
WINDOW_BYTES = 1 << 15
_SPACES = " \t\u00a0"
_MAY_BE_SPACE = np.isin(np.arange(256), list(_SPACES.encode()))
_TRIMMED = Finding(Kind.NOTICE, "with spaces around a cell dropped (--no-trim keeps them)")
_ZERO_BYTE = Finding(
    Kind.BAD_ROW, "begins with a zero byte, as in UTF-16", "save the whole file in one encoding"
)

RowsByFinding = dict[Finding, np.ndarray]


class OutputColumn(NamedTuple):
    """A column of the table, from the wanted one with this `number`."""

    name: str
    number: int
    type: pa.DataType  # if the files have text instead, that is parsed


class ReadPlan(NamedTuple):
    """All that the heads and the flags have decided."""

    fields: list[Field]
    outputs: list[OutputColumn]
    marks: Marks
    flags: Flags


class Range(NamedTuple):
    source: SourceFile
    start: int
    stop: int

    def chunks(self, opener: Opener) -> Iterator[bytes]:
        with opener(self.source.file) as stream:
            if self.source.packing:
                yield from unpacking.unpacked(stream, self.source.packing)
                return
            start, stop = self._boundary(stream, self.start), self._boundary(stream, self.stop)
            if start > stop:
                raise _CutInQuotes
            stream.seek(start)
            while start < stop:
                if not (chunk := stream.read(min(stop - start, unpacking.CHUNK_BYTES))):
                    raise EOFError("it is shorter than when it was listed")
                start += len(chunk)
                yield chunk

    def _boundary(self, stream: IO[bytes], offset: int) -> int:
        """The same for the range that ends here and for the one that starts here."""
        size = self.source.file.size
        if offset == 0 or offset >= size:
            return min(offset, size)
        stream.seek(offset - 1)
        if len(stream.readline(LONGEST_RECORD)) == LONGEST_RECORD:
            raise _CutInQuotes
        start = stream.tell()
        window = stream.read(max(min(size - start, WINDOW_BYTES), 0))
        lines = window[: window.rfind(b"\n") + 1]
        return min(start + self.source.layout.first_record(lines), size)


class _CutInQuotes(Exception):
    """Or in the header, or in a line: a range's meaning depends on the bytes before it."""


class _Ended(Exception):
    """The range's report has why."""


class RangeReader:
    """A block that is plainly rows is parsed at once. Any other is first split into records."""

    def __init__(self, part: Range, plan: ReadPlan) -> None:
        self._range, self._source, self._plan = part, part.source, plan
        self._layout = copy.copy(part.source.layout)
        places = zip(plan.fields, self._source.columns, strict=True)
        self._fields = [f._replace(position=at) for f, at in places if isinstance(at, int)]
        self._last_blocks: deque[tuple[bytes, int, int]] = deque()  # with the lines and rows above
        self.report = Report(part.source.number, part.start, part.source.file)

    def columns(self, chunks: Iterable[bytes]) -> Iterator[list[pa.Array]]:
        """It raises no fault of the input. The `report` has those."""
        source = self._source
        text = as_utf_8(unpacking.limited(chunks, source.file.size), source.encoding)
        self._blocks, size = Blocks(text, self._layout.separators), FIRST_BLOCK_BYTES
        try:
            self._skip(self._layout.skipped if self._range.start == 0 else 0)
            while block := self._blocks.peek(size):
                yield self._quickly(block) or self._carefully(block)
                size = min(2 * size, BLOCK_BYTES)
            self._note_last_totals()
        except _Ended:
            pass
        except _CutInQuotes:
            self._note(Finding(Kind.CUT_IN_QUOTES))
        except InputError as error:
            self._note(Finding(Kind.STOP, error.cause, error.remedy))
        except UnicodeError:
            self._note(undecodable(source.encoding))
        except unpacking.DAMAGE as error:
            self._note(Finding(Kind.STOP, f"cannot be read: {unpacking.cause_of(error)}"))
        self.report.lines = self._blocks.lines

    @property
    def _ends_file(self) -> bool:
        return self._range.stop >= self._source.file.size

    def _skip(self, lines: int) -> None:
        while self._blocks.lines < lines and (block := self._blocks.peek(WINDOW_BYTES)):
            skipped = bytes_of(lines_of(block)[: lines - self._blocks.lines])
            self._blocks.pass_over(len(skipped), line_breaks(skipped))
        if self._blocks.lines < lines and not self._ends_file:
            raise _CutInQuotes

    def _quickly(self, block: bytes) -> list[pa.Array] | None:
        """None also where a finding needs the number of its line."""
        is_plain = block.isascii() or (is_utf_8(block) and codecs.BOM_UTF8 not in block)
        if not is_plain or b"\0" in block:
            return None
        if not (parsed := self._layout.quickly(block, self._parsed_fields)):
            return None
        columns, found = self._converted(parsed.columns)
        if any(f.kind is Kind.BAD_ROW or f not in self.report.found for f in found):
            return None
        for finding, rows in found.items():
            self.report.found[finding].times += len(rows)
        return self._accepted(columns, parsed.block, parsed.lines)

    def _carefully(self, block: bytes) -> list[pa.Array]:
        """At least one record, however many blocks it spans."""
        # Its doubles fall just past the limits on a record, which are powers of two.
        size = 17 << max(len(block).bit_length() - 4, 0)
        while True:
            is_last = self._blocks.is_last(block)
            stored = self._layout.split(block, is_last and self._ends_file)
            if len(stored):
                break
            if is_last:
                raise _CutInQuotes
            size *= 2
            block = self._blocks.peek(size)
        used = bytes_of(stored)
        records = self._decoded(stored, used)
        cells = self._layout.columns(records, self._parsed_fields)
        columns, found = self._converted(cells)
        in_records = records.found | {f: records.positions[rows] for f, rows in found.items()}
        for finding, positions in in_records.items():
            line = line_breaks(bytes_of(stored[: positions[0]]))
            self._note(finding, line, stored[positions[0]].as_py(), len(positions))
        kinds = {finding.kind for finding in in_records}
        has_bad_row = Kind.BAD_ROW in kinds and not self._plan.flags.skip_bad_rows
        if has_bad_row or kinds & {Kind.STOP, Kind.FRACTION}:
            raise _Ended
        is_good = np.ones(len(records.positions), bool)
        for finding, rows in found.items():
            is_good[rows] &= finding.kind is not Kind.BAD_ROW
        columns = [column.filter(pa.array(is_good)) for column in columns]
        return self._accepted(columns, used, line_breaks(used))

    def _decoded(self, stored: pa.Array, block: bytes) -> Records:
        records = Records(stored)
        if not is_utf_8(block):  # unless the encoding is known, all such rows would be lost
            kind = Kind.BAD_ROW if self._plan.flags.encoding else Kind.STOP
            are_bad = ~np.fromiter(map(is_utf_8, stored.to_pylist()), bool)
            records.drop(are_bad, undecodable(self._source.encoding, kind))
        records.texts = pc.ascii_rtrim(records.texts.view(TEXT), "\r\n")
        if b"\0" in block:
            records.drop(np.asarray(pc.starts_with(records.texts, "\0")), _ZERO_BYTE)
        if codecs.BOM_UTF8 in block:  # where files were joined, too
            records.texts = pc.utf8_ltrim(records.texts, "\ufeff")
        return records

    @property
    def _parsed_fields(self) -> list[Field]:
        """A file's rows count even if only its folders' names are wanted."""
        return self._fields or [Field(-1, "", TEXT)]

    def _converted(self, parsed: list[pa.Array]) -> tuple[list[pa.Array], RowsByFinding]:
        """The table's columns, from the file's."""
        source, plan, found = self._source, self._plan, RowsByFinding()
        wanted = {field.number: cells for field, cells in zip(self._fields, parsed, strict=False)}
        for number, at in enumerate(source.columns):
            if isinstance(at, str):
                value = pa.scalar(source.file.partitions[at], TEXT)
                wanted[number] = pa.repeat(value, len(parsed[0]))
            elif at in self._layout.unseen and wanted[number].null_count < len(parsed[0]):
                found[Finding(Kind.VALUE, column=number)] = np.zeros(1, np.int64)
        columns = []
        for _, number, kind in plan.outputs:
            cells, field = wanted[number], plan.fields[number]
            if cells.type == TEXT != kind:
                target = amounts.Target(
                    field.name, kind, field.is_weight, plan.marks[source.family]
                )
                cells, own = amounts.parse(cells, target)
                found |= {finding._replace(column=number): rows for finding, rows in own.items()}
                if Finding(Kind.FRACTION) in own:
                    self.report.cells[number] = amounts.representatives(wanted[number])
            elif self._layout.delimiter and plan.flags.trim is not False:
                cells = _trimmed(cells, found)
            columns.append(cells)
        return columns, found

    def _accepted(self, columns: list[pa.Array], used: bytes, lines: int) -> list[pa.Array]:
        blocks, report = self._last_blocks, self.report
        if len(columns[0]):
            blocks.append((used, self._blocks.lines, report.rows + len(columns[0])))
        report.rows += len(columns[0])
        while blocks and report.rows - blocks[0][2] >= totals.WATCHED_ROWS:
            blocks.popleft()
        self._blocks.pass_over(len(used), lines)
        return columns

    def _note_last_totals(self) -> None:
        for block, lines_above, rows_to_its_end in reversed(self._last_blocks):
            if last := self._layout.last_totals(block):
                start, below = last
                line, text = lines_above + line_breaks(block[:start]), lines_of(block[start:])[0]
                self.report.note(TOTALS, line, text.as_py())
                self.report.found[TOTALS].rows_below = below + self.report.rows - rows_to_its_end
                return

    def _note(self, finding: Finding, line: int = 0, record: bytes = b"", count: int = 1) -> None:
        self.report.note(finding, self._blocks.lines + line, record, count)


def read(
    parts: Iterable[Range], plan: ReadPlan, opener: Opener, tell: Callable[[Report], None]
) -> Iterator[list[pa.Array]]:
    """Each range's report is told once it has been read to its end."""
    keep_freed_pages(7 * BLOCK_BYTES)
    for part in parts:
        reader = RangeReader(part, plan)
        yield from reader.columns(part.chunks(opener))
        tell(reader.report)


def _trimmed(cells: pa.Array, found: RowsByFinding) -> pa.Array:
    """A cell of only spaces is null. A look at the first and last bytes nearly always suffices."""
    offsets, data = byte_views(cells)
    edges = (data.take(at, mode="clip") for at in (offsets[:-1], offsets[1:] - 1))
    if not len(data) or not any(_MAY_BE_SPACE.take(edge).any() for edge in edges):
        return cells
    trimmed = pc.utf8_trim(cells, _SPACES)
    has_lost = pc.not_equal(trimmed, cells)
    rows = np.flatnonzero(has_lost.fill_null(False))
    if len(rows):
        found[_TRIMMED] = np.union1d(found.get(_TRIMMED, rows), rows)
    return pc.if_else(pc.and_(has_lost, pc.equal(trimmed, "")), None, trimmed)
