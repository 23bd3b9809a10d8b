"""Row groups of one open file: fetch them, and decode their stored columns."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from sparksketch.core.batch import PIECE_ROWS
from sparksketch.core.handover import NeedsSparkReader
from sparksketch.readers.parquet import decoding, fetching, files, int96
from sparksketch.readers.parquet.binding import Binding
from sparksketch.readers.parquet.schema import Leaf, is_plain_or_coded
from sparksketch.readers.splits import File

BATCH_BYTES = 16 << 20
_DICTIONARY_BYTES_PER_ROW = 3  # a column this small was stored as dictionary codes throughout

Arrays = dict[str, pa.Array]


class Piece(NamedTuple):
    """Row groups of an open file, to be decoded."""

    file: File
    source: pa.NativeFile | fetching.Fetched
    metadata: pq.FileMetaData
    binding: Binding
    groups: list[int]
    buffer_size: int  # 0 reads whole column chunks
    stretches: Sequence[range] = ()  # to fetch beforehand
    live: pa.BooleanArray | None = None  # for each row of the file, if any is deleted


def runs(whole: Piece, most_held: int) -> Iterator[Piece]:
    """The parts of a remote piece that are fetched together."""
    for groups, stretches in fetching.runs(whole.metadata, whole.groups, whole.binding.positions):
        if sum(map(len, stretches)) > most_held:
            yield whole._replace(groups=groups)
        else:
            yield whole._replace(groups=groups, buffer_size=0, stretches=stretches)


def fetched(piece: Piece) -> Piece:
    with files.naming(piece.file):
        return piece._replace(source=piece.source.holding(piece.stretches))


def without_deleted(piece: Piece, deleted: bytes) -> Piece:
    """From a bit for each row, as far as the last that is deleted."""
    rows = sum(_row_counts(piece))
    bits = ~np.frombuffer(deleted.ljust(-(-rows // 8), b"\0"), np.uint8)
    return piece._replace(live=pa.Array.from_buffers(pa.bool_(), rows, [None, pa.py_buffer(bits)]))


def live_flags(piece: Piece) -> pa.ChunkedArray | None:
    """For the rows of its own groups, in the order in which they are decoded."""
    if piece.live is None:
        return None
    edges = [0, *itertools.accumulate(_row_counts(piece))]
    return pa.chunked_array([piece.live[edges[g] : edges[g + 1]] for g in piece.groups])


def _row_counts(piece: Piece) -> list[int]:
    return [piece.metadata.row_group(g).num_rows for g in range(piece.metadata.num_row_groups)]


def stored_batches(piece: Piece, rows: int) -> Iterator[tuple[int, Arrays]]:
    """The length and the columns of each batch, by their names in the file."""
    _, source, metadata, binding, groups, buffer_size, *_ = piece
    sizes = {leaf: _bytes_per_row(metadata, leaf, groups) for leaf in binding.leaves.values()}
    rows = min(rows, max(int(BATCH_BYTES / (1 + sum(sizes.values()))), 1))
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


def check_times(piece: Piece) -> None:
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


def may_have_empty_pages(metadata: pq.FileMetaData, binding: Binding) -> bool:
    """In version 2, parquet-mr stores no bytes at all for a plain page of nulls under Snappy."""
    groups = range(metadata.num_row_groups)  # all, so that every task of a file finds the same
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
