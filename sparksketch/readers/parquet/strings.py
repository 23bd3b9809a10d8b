"""Decode a column of strings from its pages, in under half of pyarrow's time.

It needs numba and cramjam. pyarrow reads all that it does not take, and is the judge in its tests.
"""

from __future__ import annotations

import functools
import importlib.util
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from sparksketch import kernels
from sparksketch.expressions.kinds import TEXT
from sparksketch.readers.parquet import fetching
from sparksketch.readers.parquet.pages import CODECS, Page, pages
from sparksketch.readers.parquet.schema import Leaf, is_plain_or_coded

_PLAIN, _PLAIN_DICTIONARY, _RLE_DICTIONARY = 0, 2, 8
_FEWEST_ROWS = 4096  # in a row group: a page costs a few calls from Python


class Spans(NamedTuple):
    """Rows as stretches of some bytes. A null is an empty one."""

    data: np.ndarray
    starts: np.ndarray
    lengths: np.ndarray
    present: np.ndarray | None = None  # if any is null

    def rows(self, part: slice) -> Spans:
        present = None if self.present is None else self.present[part]
        return Spans(self.data, self.starts[part], self.lengths[part], present)


@functools.cache
def _has_cramjam() -> bool:
    return importlib.util.find_spec("cramjam") is not None


def column_of(
    source: Any, metadata: pq.FileMetaData, leaf: Leaf, groups: Sequence[int], ahead: int
) -> StringColumn | None:
    """If this leaf is one to decode here, and the kernels for that have been earned."""
    chunks = [metadata.row_group(group).column(leaf.position) for group in groups]
    rows = [metadata.row_group(group).num_rows for group in groups]
    is_usual = all(c.compression in CODECS and is_plain_or_coded(c) for c in chunks)
    is_text = chunks[0].physical_type == "BYTE_ARRAY" and not pa.types.is_decimal(leaf.type)
    if not (is_text and is_usual and len(leaf.path) == 1 and _has_cramjam()):
        return None
    if sum(rows) < _FEWEST_ROWS * len(groups) or not (loops := kernels.page_loops_for(sum(rows))):
        return None
    is_optional = bool(metadata.schema.column(leaf.position).max_definition_level)

    def spans_of(chunk: pq.ColumnChunkMetaData, count: int) -> Iterator[Spans]:
        own = pages(
            source.read_at, fetching.stretch_of(chunk), chunk.compression, is_optional, ahead
        )
        return _decoded(loops, own, count, is_optional)

    return StringColumn(loops, (s for own in map(spans_of, chunks, rows) for s in own))


class StringColumn:
    def __init__(self, loops: Any, spans: Iterator[Spans]) -> None:
        self._loops, self._spans = loops, spans
        self._left: Spans | None = None  # of a page that the last batch did not use up

    def take(self, count: int) -> pa.Array:
        """Its next rows."""
        parts, missing = [], count
        while missing:
            if (spans := self._left or next(self._spans, None)) is None:
                raise OSError("a column has fewer rows than its file")
            self._left = spans.rows(slice(missing, None)) if len(spans.starts) > missing else None
            parts.append(spans.rows(slice(missing)))
            missing -= len(parts[-1].starts)
        size = sum(int(part.lengths.sum()) for part in parts)
        data, offsets = pa.allocate_buffer(size), np.zeros(count + 1, np.int64)
        room, row = np.frombuffer(data, np.uint8), 0
        for part in parts:
            self._loops.copy_spans(part.data, part.starts, part.lengths, room, offsets[row:])
            row += len(part.starts)
        return pa.Array.from_buffers(TEXT, count, [_validity(parts), pa.py_buffer(offsets), data])


def _validity(parts: list[Spans]) -> pa.Buffer | None:
    if all(part.present is None for part in parts):
        return None
    flags = [np.ones(len(p.starts), bool) if p.present is None else p.present for p in parts]
    return pa.py_buffer(np.packbits(np.concatenate(flags), bitorder="little"))


def _decoded(loops: Any, own: Iterable[Page], rows: int, is_optional: bool) -> Iterator[Spans]:
    """The pages of one chunk of so many rows."""
    dictionary = None
    for page in own:
        if page.is_dictionary:
            if page.encoding not in (_PLAIN, _PLAIN_DICTIONARY) or dictionary:
                raise OSError("a column has an unknown dictionary, or two")
            dictionary = _plain(loops, page.values, page.rows)
            continue
        if not 0 <= page.rows <= rows:
            raise OSError("a column has more rows than its file")
        rows -= page.rows
        present = _runs(loops, page.levels, 1, page.rows).astype(bool) if is_optional else None
        count = page.rows if present is None else int(np.count_nonzero(present))
        if page.encoding == _PLAIN or not count:
            spans = _plain(loops, page.values, count)
        elif (
            dictionary
            and len(page.values)
            and page.encoding in (_PLAIN_DICTIONARY, _RLE_DICTIONARY)
        ):
            codes = _runs(loops, page.values[1:], int(page.values[0]), count)
            if codes.max() >= len(dictionary.starts):
                raise OSError("a page refers to no entry of its dictionary")
            spans = Spans(dictionary.data, dictionary.starts[codes], dictionary.lengths[codes])
        else:
            raise OSError("a page is in an encoding that its column does not list")
        yield spans if present is None or count == page.rows else _with_nulls(spans, present)
        if not rows:
            return
    if rows:
        raise OSError("a column has fewer rows than its file")


def _plain(loops: Any, data: np.ndarray, count: int) -> Spans:
    if 0 <= 4 * count <= len(data):
        starts, lengths = np.empty((2, count), np.int64)
        if loops.find_spans(data, starts, lengths):
            return Spans(data, starts, lengths)
    raise OSError("a page's strings end beyond it")


def _runs(loops: Any, data: np.ndarray, width: int, count: int) -> np.ndarray:
    numbers = np.empty(count, np.int64)
    if width > 32 or not loops.unpack_runs(data, width, numbers):
        raise OSError("a page's runs end beyond it")
    return numbers


def _with_nulls(spans: Spans, present: np.ndarray) -> Spans:
    starts, lengths = np.zeros((2, len(present)), np.int64)
    rows = np.flatnonzero(present)
    starts[rows], lengths[rows] = spans.starts, spans.lengths
    return Spans(spans.data, starts, lengths, present)
