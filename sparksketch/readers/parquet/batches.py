"""Read the rows of a split that pass a filter, as Arrow batches of the wanted expressions."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from pyarrow import fs

from sparksketch.core.batch import PIECE_ROWS
from sparksketch.kernels.buffers import int64_array, true_rows
from sparksketch.readers.parquet import pruning
from sparksketch.readers.parquet.expressions import Column, Expression, columns_in, evaluate
from sparksketch.readers.parquet.files import opened
from sparksketch.readers.parquet.schema import Binding, Leaf
from sparksketch.readers.parquet.splits import File, Split

_BATCH_BYTES = 16 << 20
_DICTIONARY_BYTES_PER_ROW = 3  # a column this small was stored as dictionary codes throughout
_DICTIONARY_ENCODINGS = {"PLAIN", "RLE", "BIT_PACKED", "PLAIN_DICTIONARY", "RLE_DICTIONARY"}
_PEEKED_BATCHES = 16

Arrays = dict[str, pa.Array]


@dataclass
class Reader:
    """All that an executor needs besides its splits."""

    filesystem: fs.FileSystem
    outputs: dict[str, Expression]
    condition: Expression | None
    partitions: Arrays  # for each partition column, the values that `File.partition` indexes

    def read(self, split: Split) -> Iterator[Arrays]:
        return self._read(split.file, split.row_groups, PIECE_ROWS)

    def peek(self, file: File, position: float, rows: int) -> Iterator[Arrays]:
        """About so many rows, from this far into the file, between 0 and 1; or fewer, if rare."""

        def choose(metadata: pq.FileMetaData) -> list[int]:
            groups, first = range(metadata.num_row_groups), int(position * metadata.num_row_groups)
            return [*groups[first:], *groups[:first]]

        for _, arrays in zip(range(_PEEKED_BATCHES), self._read(file, choose, rows), strict=False):
            yield arrays
            if (rows := rows - len(next(iter(arrays.values())))) <= 0:
                break

    @functools.cached_property
    def _columns(self) -> list[Column]:
        return columns_in(*self.outputs.values(), self.condition)

    def _read(
        self, file: File, choose: Callable[[pq.FileMetaData], list[int]], batch_rows: int
    ) -> Iterator[Arrays]:
        stored = [column for column in self._columns if column.path[0] not in self.partitions]
        with opened(self.filesystem, file) as open_parquet:
            parquet = open_parquet()
            metadata, binding = parquet.metadata, Binding(parquet, file.path, stored)
            groups = [g for g in choose(metadata) if self._may_pass(metadata.row_group(g), binding)]
            if not groups:
                return
            leaves = sorted(set(binding.leaves.values()), key=lambda leaf: leaf.position)
            sizes = {leaf: _bytes_per_row(metadata, leaf, groups) for leaf in leaves}
            coded = [
                leaf.position
                for leaf, size in sizes.items()
                if size < _DICTIONARY_BYTES_PER_ROW and _can_stay_coded(metadata, leaf, groups)
            ]
            batch_rows = min(batch_rows, max(int(_BATCH_BYTES / (1 + sum(sizes.values()))), 1))
            parquet = open_parquet(metadata=metadata, read_dictionary=coded)
            positions = [leaf.position for leaf in leaves]
            for batch in parquet.reader.iter_batches(batch_rows, groups, positions, False):
                arrays = {
                    column: binding.array(batch, column.path, column.type)
                    if column in stored
                    else _repeated(self.partitions[column.path[0]], file.partition, len(batch))
                    for column in self._columns
                }
                yield self._selected(arrays, len(batch))

    def _may_pass(self, group: pq.RowGroupMetaData, binding: Binding) -> bool:
        def bounds(column: Column) -> pruning.Bounds:
            leaf = binding.leaves.get(column.path)
            return (
                pruning.bounds_of(group.column(leaf.position), leaf) if leaf else pruning.Bounds()
            )

        return self.condition is None or pruning.may_be(True, self.condition, bounds)

    def _selected(self, arrays: dict[Column, pa.Array], rows: int) -> Arrays:
        outputs = {name: evaluate(output, arrays) for name, output in self.outputs.items()}
        if self.condition is None:
            return outputs
        passes = evaluate(self.condition, arrays)
        passes = (
            pa.repeat(passes, rows) if isinstance(passes, pa.Scalar) else passes.cast(pa.bool_())
        )
        kept = int64_array(true_rows(passes))  # taking beats filtering, unless they are long runs
        if len(kept) == rows:
            return outputs
        return {name: pc.take(array, kept, boundscheck=False) for name, array in outputs.items()}


def _bytes_per_row(metadata: pq.FileMetaData, leaf: Leaf, groups: Sequence[int]) -> float:
    chunks = [metadata.row_group(group).column(leaf.position) for group in groups]
    size = sum(chunk.total_uncompressed_size for chunk in chunks)
    return float(size / max(sum(chunk.num_values for chunk in chunks), 1))


def _can_stay_coded(metadata: pq.FileMetaData, leaf: Leaf, groups: Sequence[int]) -> bool:
    """pyarrow makes no dictionary of a nested column, or of one in a delta encoding."""
    chunks = (metadata.row_group(group).column(leaf.position) for group in groups)
    return len(leaf.path) == 1 and all(set(c.encodings) <= _DICTIONARY_ENCODINGS for c in chunks)


def _repeated(values: pa.Array, position: int, rows: int) -> pa.Array:
    if not values[position].is_valid:
        return pa.nulls(rows, values.type)
    indices = int64_array(np.zeros(rows, np.int64))
    return pa.DictionaryArray.from_arrays(indices, values[position : position + 1], safe=False)
