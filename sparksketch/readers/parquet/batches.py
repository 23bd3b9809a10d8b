"""Read the rows of a split that pass a filter, as Arrow batches of the wanted expressions."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from sparksketch.core.batch import PIECE_ROWS
from sparksketch.core.handover import InDoubt, NeedsSparkReader
from sparksketch.expressions.bounds import Bounds
from sparksketch.expressions.query import Query
from sparksketch.expressions.tree import Column
from sparksketch.kernels.buffers import int64_array
from sparksketch.readers.parquet import decoding, fetching, files, int96
from sparksketch.readers.parquet.binding import Binding, Naming
from sparksketch.readers.parquet.schema import Leaf, is_plain_or_coded, safe_ticks
from sparksketch.readers.parquet.statistics import bounds_of
from sparksketch.readers.splits import File, Split

_BATCH_BYTES = 16 << 20
_DICTIONARY_BYTES_PER_ROW = 3  # a column this small was stored as dictionary codes throughout
_PEEKED_BATCHES = 16
_LOCAL_BUFFER = 1 << 20

Arrays = dict[str, pa.Array]


class _Piece(NamedTuple):
    """Row groups of an open file, to be decoded."""

    file: File
    source: pa.NativeFile | fetching.Fetched
    metadata: pq.FileMetaData
    binding: Binding
    groups: list[int]
    buffer_size: int  # 0 reads whole column chunks
    stretches: Sequence[range] = ()  # to fetch beforehand


@dataclass
class Reader:
    """All that an executor needs besides its splits."""

    storage: files.Storage
    query: Query
    partitions: Arrays  # for each partition column, the values that `File.partition` indexes
    naming: Naming = field(default_factory=Naming)

    def read(self, splits: Iterable[Split], doubted: set[str] | None = None) -> Iterator[Arrays]:
        """A file that is `InDoubt` is left out and added to `doubted`, if that is given."""

        def opened(split: Split) -> _Piece | None:
            try:
                return self._opened(split.file, split.row_groups)
            except InDoubt:
                if doubted is None:
                    raise
                doubted.add(split.file.path)
                return None

        # Once glibc has freed a block this large, it keeps the pages that every batch reuses.
        np.empty(_BATCH_BYTES, np.uint8)
        if files.is_local(self.storage):
            pieces: Iterable[_Piece] = filter(None, map(opened, splits))
        else:
            runs = (
                run
                for whole in filter(None, fetching.ahead(opened, splits))
                for run in _runs(whole)
            )
            pieces = fetching.ahead(_fetched, runs, lambda run: sum(map(len, run.stretches)))
        for piece in pieces:
            with piece.source:
                _check_times(piece)
                yield from self._selected(piece, PIECE_ROWS)

    def doubts(self, listed: Iterable[File]) -> Iterator[tuple[str, NeedsSparkReader]]:
        """The files whose footers do not vouch that `read` will get to their end, with why."""

        def doubt(file: File) -> NeedsSparkReader | None:
            try:
                piece = self._opened(file, lambda metadata: list(range(metadata.num_row_groups)))
            except NeedsSparkReader as fault:
                return fault
            for leaf in piece.binding.leaves.values():
                if safe_ticks(leaf.type) and not piece.binding.is_proleptic(leaf):
                    groups = map(piece.metadata.row_group, piece.groups)
                    bounds = (bounds_of(g, leaf, piece.binding.writer) for g in groups)
                    if any(held.has_values and held.low is None for held in bounds):
                        return InDoubt(f"{file.path} may hold dates in a legacy calendar")
            return None

        for file, found in fetching.ahead(lambda file: (file, doubt(file)), listed):
            if found:
                yield file.path, found
                if not isinstance(found, InDoubt):  # the others would only fail slowly too
                    return

    def peek(self, file: File, position: float, rows: int) -> tuple[list[Arrays], int]:
        """About so many rows, from this far into the file, between 0 and 1; or fewer, if rare.

        Also how many rows the whole file has, before the filter.
        """

        def choose(metadata: pq.FileMetaData) -> list[int]:
            groups, first = range(metadata.num_row_groups), int(position * metadata.num_row_groups)
            return [*groups[first:], *groups[:first]]

        piece, peeked = self._opened(file, choose), []
        for arrays in itertools.islice(self._selected(piece, rows), _PEEKED_BATCHES):
            peeked.append(arrays)
            if (rows := rows - len(next(iter(arrays.values())))) <= 0:
                break
        return peeked, piece.metadata.num_rows

    def _opened(self, file: File, choose: Callable[[pq.FileMetaData], list[int]]) -> _Piece:
        stored = [column for column in self.query.columns if column.path[0] not in self.partitions]
        with files.naming(file):
            source = files.opened(self.storage, file)
            parquet = files.as_parquet(source)
            metadata, binding = parquet.metadata, Binding(parquet, file.path, stored, self.naming)
            groups = [g for g in choose(metadata) if self._may_pass(metadata.row_group(g), binding)]
            if not files.READS_EMPTY_PAGES and _may_have_empty_pages(metadata, groups, binding):
                raise InDoubt(f"{file.path} may have pages of nulls that need pyarrow 21")
        buffer_size = _LOCAL_BUFFER if files.is_local(self.storage) else fetching.BUFFER
        return _Piece(file, source, metadata, binding, groups, buffer_size)

    def _selected(self, piece: _Piece, batch_rows: int) -> Iterator[Arrays]:
        for rows, arrays in self._decoded(piece, batch_rows):
            yield from self.query.run(rows, arrays)

    def _decoded(
        self, piece: _Piece, batch_rows: int
    ) -> Iterator[tuple[int, dict[Column, pa.Array]]]:
        file, binding = piece.file, piece.binding
        with files.naming(file):
            for rows, stored in _stored_batches(piece, batch_rows) if piece.groups else ():
                yield (
                    rows,
                    {
                        column: _repeated(self.partitions[column.path[0]], file.partition, rows)
                        if column.path[0] in self.partitions
                        else binding.array(stored, rows, column.path, column.type)
                        for column in self.query.columns
                    },
                )

    def _may_pass(self, group: pq.RowGroupMetaData, binding: Binding) -> bool:
        def bounds(column: Column) -> Bounds:
            leaf = None if pa.types.is_list(column.type) else binding.leaves.get(column.path)
            return bounds_of(group, leaf, binding.writer) if leaf else Bounds()

        return self.query.may_keep_rows(bounds)


def _runs(whole: _Piece) -> Iterator[_Piece]:
    for groups, stretches in fetching.runs(whole.metadata, whole.groups, whole.binding.positions):
        if sum(map(len, stretches)) > fetching.MOST_HELD:
            yield whole._replace(groups=groups)
        else:
            yield whole._replace(groups=groups, buffer_size=0, stretches=stretches)


def _fetched(piece: _Piece) -> _Piece:
    with files.naming(piece.file):
        return piece._replace(source=piece.source.holding(piece.stretches))


def _stored_batches(piece: _Piece, rows: int) -> Iterator[tuple[int, Arrays]]:
    """The length and the columns of each batch, by their names in the file."""
    _, source, metadata, binding, groups, buffer_size, _ = piece
    sizes = {leaf: _bytes_per_row(metadata, leaf, groups) for leaf in binding.leaves.values()}
    rows = min(rows, max(int(_BATCH_BYTES / (1 + sum(sizes.values()))), 1))
    ahead = buffer_size if isinstance(source, fetching.Fetched) else 0
    coded, ours, arrows = [], {}, []
    for leaf, size in sizes.items():
        if size < _DICTIONARY_BYTES_PER_ROW and _can_stay_coded(metadata, leaf, groups):
            coded.append(leaf.position)
        elif column := decoding.column_of(source, metadata, leaf, groups, ahead):
            ours[leaf.path[0]] = column
            continue
        arrows.append(leaf)
    parquet = files.as_parquet(
        source, metadata=metadata, read_dictionary=coded, buffer_size=buffer_size
    )
    for batch in _batches(parquet, rows, groups, arrows):
        stored = dict(zip(batch.schema.names, batch.columns, strict=True))
        yield len(batch), stored | {name: column.take(len(batch)) for name, column in ours.items()}
    for column in ours.values():
        column.close()


def _batches(
    parquet: pq.ParquetFile, rows: int, groups: list[int], leaves: list[Leaf]
) -> Iterator[pa.RecordBatch]:
    """Each row group has its own dictionary, and pyarrow cannot put two into one struct."""
    structs = {leaf.path[0] for leaf in leaves if len(leaf.path) > 1}
    fields = (field for field in parquet.schema_arrow if field.name in structs) if structs else ()
    is_coded = any("dictionary<" in str(field.type) for field in fields)
    positions = sorted(leaf.position for leaf in leaves)
    for run in ([group] for group in groups) if is_coded else [groups]:
        yield from parquet.reader.iter_batches(rows, run, positions, False)


def _check_times(piece: _Piece) -> None:
    positions = sorted(leaf.position for leaf in piece.binding.leaves.values() if leaf.is_int96)
    if not (positions and piece.groups and piece.binding.writer.may_negate_times):
        return
    with files.naming(piece.file):
        parquet = files.as_parquet(
            piece.source,
            metadata=piece.metadata,
            buffer_size=piece.buffer_size,
            coerce_int96_timestamp_unit="ns",
        )
        for batch in parquet.reader.iter_batches(PIECE_ROWS, piece.groups, positions, False):
            if any(map(int96.may_be_misread, batch.columns)):
                raise NeedsSparkReader(
                    f"{piece.file.path} may hold times before 1970 in a form that pyarrow misreads"
                )


def _may_have_empty_pages(metadata: pq.FileMetaData, groups: list[int], binding: Binding) -> bool:
    """In version 2, parquet-mr stores no bytes at all for a plain page of nulls under Snappy."""
    chunks = (metadata.row_group(g).column(p) for g in groups for p in binding.positions)
    return binding.writer.name.startswith("parquet-mr") and any(
        chunk.physical_type in ("FLOAT", "DOUBLE", "INT96")  # the others' pages have headers
        and chunk.compression == "SNAPPY"
        and not {"RLE", "BIT_PACKED"} & set(chunk.encodings)  # version 1 lists those of its levels
        and not (chunk.statistics and chunk.statistics.null_count == 0)
        for chunk in chunks
    )


def _bytes_per_row(metadata: pq.FileMetaData, leaf: Leaf, groups: Sequence[int]) -> float:
    chunks = [metadata.row_group(group).column(leaf.position) for group in groups]
    size = sum(chunk.total_uncompressed_size for chunk in chunks)
    return float(size / max(sum(chunk.num_values for chunk in chunks), 1))


def _can_stay_coded(metadata: pq.FileMetaData, leaf: Leaf, groups: Sequence[int]) -> bool:
    """pyarrow makes no dictionary of a nested column, or of one in a delta encoding."""
    chunks = (metadata.row_group(group).column(leaf.position) for group in groups)
    return len(leaf.path) == 1 and all(map(is_plain_or_coded, chunks))


def _repeated(values: pa.Array, position: int, rows: int) -> pa.Array:
    if not values[position].is_valid:
        return pa.nulls(rows, values.type)
    indices = int64_array(np.zeros(rows, np.int64))
    return pa.DictionaryArray.from_arrays(indices, values[position : position + 1], safe=False)
