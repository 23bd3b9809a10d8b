"""Read a range of a file as Arrow columns, and check it in the same pass.

A range's ends are guesses at where records start. The first range does start at one, and so does
each next one if the range before it ends outside quotes. If one does not, the pass is void.
"""

from __future__ import annotations

import codecs
import copy
from collections.abc import Iterable, Iterator
from itertools import accumulate, islice
from typing import IO, Any, NamedTuple

import numpy as np
import pyarrow as pa

from sparksketch.core.errors import InputError
from sparksketch.readers.served import StoreError
from sparksketch.readers.text import charsets, numbers, unpacking, weights
from sparksketch.readers.text.blocks import LINE, LONGEST_RECORD, Blocks
from sparksketch.readers.text.findings import Example, Fact, Findings, excerpt
from sparksketch.readers.text.heads import Opener
from sparksketch.readers.text.layout import WEIGHT, Indivisible, Outcome, Retyped
from sparksketch.readers.text.sources import Source

BLOCK_BYTES, SMALL_BLOCK_BYTES = 4 << 20, 1 << 15
_RECORDS_AT_ONCE = 1 << 14


class Assumptions(NamedTuple):
    """What only a whole pass can show, and so every pass checks."""

    kinds: list[set[str]]  # of each column's JSON values
    styles: dict[tuple[str, ...], tuple[str, ...]]  # of each family's weights, the likeliest first
    skips_bad_rows: bool
    cells: dict[int, numbers.Examples]  # of the columns that are read as numbers too
    mark: str | None  # the decimal mark that the user gave


class Range(NamedTuple):
    source: Source
    start: int
    stop: int

    @property
    def is_whole(self) -> bool:
        return self.start == 0 and self.stop >= self.source.file.size

    def chunks(self, opener: Opener) -> Iterator[bytes]:
        with opener(self.source.file) as stream:
            if self.source.packing:
                yield from unpacking.unpacked(stream, self.source.packing)
                return
            start, stop = self._boundary(stream, self.start), self._boundary(stream, self.stop)
            if start > stop:
                raise Indivisible
            stream.seek(start)
            while start < stop:
                if not (chunk := stream.read(min(stop - start, unpacking.CHUNK_BYTES))):
                    raise EOFError("it is shorter than when it was listed")
                start += len(chunk)
                yield chunk

    def _boundary(self, stream: IO[bytes], offset: int) -> int:
        """The same for the range that ends here and for the one that starts here."""
        if offset == 0 or offset >= (size := self.source.file.size):
            return min(offset, self.source.file.size)
        stream.seek(offset - 1)
        if len(stream.readline(LONGEST_RECORD)) == LONGEST_RECORD:
            raise Indivisible
        start = stream.tell()
        window = stream.read(max(min(size - start, SMALL_BLOCK_BYTES), 0))
        return min(start + self.source.layout.first_record(window.rpartition(b"\n")[0]), size)


class _BadRow(Exception):
    """It has been noted, and ends the range."""


class RangeReader:
    """Blocks go to pyarrow. One that it is not sure of is narrowed down, and parsed in Python."""

    def __init__(self, part: Range, assumed: Assumptions, findings: Findings) -> None:
        self._range, self._source, self._assumed = part, part.source, assumed
        self._findings, self._layout = findings, copy.copy(part.source.layout)
        positions = {i: at for i, at in enumerate(self._source.columns) if isinstance(at, int)}
        self._parsed = list(positions)  # the wanted columns that are in the file
        self._layout.positions = list(positions.values()) or [0]
        self._layout.kinds = [set(assumed.kinds[column]) for column in positions] or [{WEIGHT}]
        self._layout.is_whole = part.is_whole

    def columns(self, chunks: Iterable[bytes]) -> Iterator[list[pa.Array]]:
        source = self._source
        chunks = unpacking.limited(chunks, source.file.size)
        text = charsets.as_utf_8(chunks, source.encoding, source.is_assumed)
        self._blocks = Blocks(text, self._layout.separators)
        try:
            self._skip(self._layout.skipped if self._range.start == 0 else 0)
            yield from self._read()
        except _BadRow:
            pass
        except Retyped:
            self._note(Fact.RETYPED)
        except Indivisible:
            self._note(Fact.INDIVISIBLE, source.number)
        except InputError as error:
            self._note(Fact.STOP, str(error))
        except unpacking.DAMAGE as error:
            why = str(getattr(error, "strerror", None) or error)
            self._note(Fact.UNREAD, why, isinstance(error, StoreError))
        finally:
            self._findings.lines[source.number, self._range.start] = self._blocks.lines
            for column, kinds in zip(self._parsed, self._layout.kinds, strict=False):
                for kind in kinds:
                    self._note(Fact.KIND, column, kind)

    def _skip(self, lines: int) -> None:
        while self._blocks.lines < lines and (block := self._blocks.peek(SMALL_BLOCK_BYTES)):
            above = block.splitlines(keepends=True)[: lines - self._blocks.lines]
            self._blocks.pass_over(b"".join(above))
        if self._blocks.lines < lines and not self._range.is_whole:
            raise Indivisible

    def _read(self) -> Iterator[list[pa.Array]]:
        size = BLOCK_BYTES // 8  # a look at the first rows needs no more
        while block := self._blocks.peek(size):
            parsed = self._layout.quickly(block) if self._is_plain(block) else None
            if parsed and not (weighed := self._weighed(parsed[0]))[1].problems:
                yield self._accepted(*weighed)
                self._blocks.pass_over(parsed[1])
                size = min(2 * size, BLOCK_BYTES)
            elif len(block) > SMALL_BLOCK_BYTES < size:
                size = max(size // 4, SMALL_BLOCK_BYTES)
            else:
                yield from self._slowly(size)

    def _slowly(self, size: int) -> Iterator[list[pa.Array]]:
        """At least one record, however many blocks it spans."""
        while True:
            is_last = self._blocks.is_last(block := self._blocks.peek(size))
            records = self._layout.records(
                charsets.decoded(block), is_last and self._range.is_whole
            )
            has_moved = False
            while some := list(islice(records, _RECORDS_AT_ONCE)):
                yield self._checked(some)
                self._blocks.pass_over(charsets.encoded("".join(text for text, _ in some)))
                has_moved = True
            if has_moved:
                return
            if is_last:
                raise Indivisible
            size *= 2

    def _checked(self, records: list[tuple[str, Outcome]]) -> list[pa.Array]:
        rows: list[list[Any]] = []
        origins, problems = [], []
        for number, (text, outcome) in enumerate(records):
            if not text.isascii() and charsets.BAD_BYTE.search(text):
                outcome = charsets.undecodable(self._source.encoding)
            if isinstance(outcome, str):
                problems.append((number, outcome))
            else:
                rows += outcome
                origins += [number] * len(outcome)
        cells = ([row[i] for row in rows] for i in range(len(self._layout.positions)))
        columns, weighed = self._weighed([self._layout.array(*each) for each in enumerate(cells)])
        problems += [(origins[row], problem) for row, problem in weighed.problems]
        ends = (len(LINE.findall(text + ".")) - 1 for text, _ in records if problems)
        lines = list(accumulate(ends, initial=0))
        for number, problem in sorted(problems):
            self._note(Fact.BAD_ROW, problem, text=records[number][0], line=lines[number])
            if not self._assumed.skips_bad_rows:
                raise _BadRow
        is_good = np.ones(len(rows), bool)
        is_good[[row for row, _ in weighed.problems]] = False
        return self._accepted([column.filter(pa.array(is_good)) for column in columns], weighed)

    def _weighed(self, parsed: list[pa.Array]) -> tuple[list[pa.Array], weights.Weights]:
        """All the wanted columns, with any weight as a number."""
        found, partitions = (
            dict(zip(self._parsed, parsed, strict=False)),
            self._source.file.partitions,
        )
        columns = [
            pa.repeat(pa.scalar(partitions[at], pa.large_string()), len(parsed[0]))
            if isinstance(at, str)
            else found[column]
            for column, at in enumerate(self._source.columns)
        ]
        if WEIGHT not in self._assumed.kinds[-1]:
            return columns, weights.Weights(columns[-1], [], [])
        weighed = weights.parse(columns[-1], self._assumed.styles[self._source.family])
        return [*columns[:-1], weighed.numbers], weighed

    def _accepted(self, columns: list[pa.Array], weighed: weights.Weights) -> list[pa.Array]:
        self._note(Fact.ROWS, count=len(columns[0]))
        self._note(Fact.PLACES, getattr(weighed.numbers.type, "scale", 0))
        for (fact, *more), count, text in weighed.facts:
            family = [self._source.family] * (fact is Fact.MARK)
            self._note(fact, *family, *more, text=text, count=count)
        return [*columns, *(self._as_numbers(n, columns[n]) for n in self._assumed.cells)]

    def _as_numbers(self, column: int, texts: pa.Array) -> pa.Array:
        seen = self._assumed.cells[column]
        values, found = numbers.parse(texts, seen, self._assumed.mark)
        for kind, text in found.items():
            self._note(Fact.CELL, column, kind, text=text)
        if numbers.Content.of(seen | found) != numbers.Content.of(seen):
            raise Retyped
        return values

    def _is_plain(self, block: bytes) -> bool:
        """Whether it is UTF-8 without a mark. pyarrow would look only at the wanted columns."""
        if block.isascii():
            return True
        try:
            is_valid = bool(pa.array([block], pa.binary()).cast(pa.string()))
        except pa.ArrowInvalid:
            is_valid = False
        if self._source.is_assumed and self._source.encoding == charsets.UTF_8:
            is_western = not is_valid and charsets.looks_western(block)
            self._note(Fact.WESTERN, self._source.number, is_western)
        return is_valid and codecs.BOM_UTF8 not in block

    def _note(self, *fact: Any, text: str = "", line: int = 0, count: int = 1) -> None:
        place = self._source.number, self._range.start, self._blocks.lines + line
        self._findings.note(fact, Example(*place, excerpt(text)), count)
