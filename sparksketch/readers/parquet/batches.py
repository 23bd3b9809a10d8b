"""Read the wanted columns of a split as Arrow batches."""

from __future__ import annotations

import datetime as dt
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from pyarrow import fs

from sparksketch.core.arrays import composite
from sparksketch.core.batch import PIECE_ROWS, Rows
from sparksketch.core.errors import InputError
from sparksketch.readers.names import match_name
from sparksketch.readers.parquet import schema
from sparksketch.readers.parquet.handover import NeedsSparkReader
from sparksketch.readers.parquet.splits import File, Split

_READ_BUFFER = 1 << 20
_BATCH_BYTES = 16 << 20
_DICTIONARY_BYTES_PER_ROW = 3  # a column this small was stored as dictionary codes throughout

# Outside these, what a stored value means depends on the writer's calendar and on Spark's settings.
_SAFE_DAYS = range(-141_427, 2_932_897)  # 1582-10-15 to 9999-12-31
_SAFE_MICROS = range(-2_208_988_800 * 10**6, 253_402_300_800 * 10**6)  # 1900 to 9999


class Reader(NamedTuple):
    """All that an executor needs besides its splits."""

    filesystem: fs.FileSystem
    types: dict[str, pa.DataType]
    selections: Sequence[tuple[Sequence[str], str | None]]  # a key's columns, and the weight

    def read(self, split: Split) -> Iterator[Rows]:
        return self._read(split.file, split.row_groups, PIECE_ROWS)

    def peek(self, file: File, position: float, rows: int) -> Rows | None:
        """The first rows of the row group that lies this far, from 0 to 1, into the file."""

        def choose(metadata: pq.FileMetaData) -> list[int]:
            return [int(position * metadata.num_row_groups)] if metadata.num_row_groups else []

        return next(self._read(file, choose, rows), None)

    def _read(
        self, file: File, choose: Callable[[pq.FileMetaData], list[int]], batch_rows: int
    ) -> Iterator[Rows]:
        with opened(self.filesystem, file.path) as reopen:
            parquet = reopen()
            groups = choose(parquet.metadata)
            if not groups:
                return
            stored = self._stored_names(parquet, file)
            sizes = {name: _bytes_per_row(parquet, name, groups) for name in stored.values()}
            coded = [name for name, size in sizes.items() if size < _DICTIONARY_BYTES_PER_ROW]
            batch_rows = min(batch_rows, max(int(_BATCH_BYTES / (1 + sum(sizes.values()))), 1))
            parquet = reopen(metadata=parquet.metadata, read_dictionary=coded)
            for batch in parquet.iter_batches(batch_rows, groups, list(sizes), use_threads=False):
                arrays = {
                    name: _checked(batch.column(stored[name]), wanted)
                    if name in stored
                    else _constant(file.partition.get(name), wanted, len(batch))
                    for name, wanted in self.types.items()
                }
                yield [
                    (composite([arrays[name] for name in key]), weight and arrays[weight])
                    for key, weight in self.selections
                ]

    def _stored_names(self, parquet: pq.ParquetFile, file: File) -> dict[str, str]:
        """What this file calls each wanted column. One that it lacks is null, as in Spark."""
        names = {}
        for name, expected in self.types.items():
            stored = match_name(name, parquet.schema_arrow.names)
            if stored is not None and name not in file.partition:
                found = schema.column_type(parquet, stored)
                if not schema.widens_to(found, expected):
                    raise InputError(
                        f"the files' schemas differ: the column {name!r} is {found} in "
                        f"{file.path}, but {expected} in the first file"
                    )
                names[name] = stored
        return names


@contextmanager
def opened(filesystem: fs.FileSystem, path: str) -> Iterator[Callable[..., pq.ParquetFile]]:
    """A function that opens the file as Parquet. Faults inside the block name the file."""
    try:
        with filesystem.open_input_file(path) as stream:
            yield lambda **options: pq.ParquetFile(
                stream,
                buffer_size=_READ_BUFFER,
                pre_buffer=False,
                coerce_int96_timestamp_unit="us",  # in nanoseconds, distant years wrap silently
                **options,
            )
    except pa.ArrowNotImplementedError as error:
        raise NeedsSparkReader(f"pyarrow cannot read {path}: {error}") from None
    except (pa.ArrowInvalid, OSError) as error:
        is_transient = isinstance(error, OSError) and not isinstance(error, FileNotFoundError)
        if is_transient and not isinstance(filesystem, fs.LocalFileSystem):
            raise  # Spark retries the task
        raise InputError(f"{path} cannot be read as Parquet: {error}") from None


def _bytes_per_row(parquet: pq.ParquetFile, name: str, groups: list[int]) -> float:
    leaf = schema.leaf_index(parquet, name)
    chunks = [parquet.metadata.row_group(group).column(leaf) for group in groups]
    size = sum(chunk.total_uncompressed_size for chunk in chunks)
    return float(size / max(sum(chunk.num_values for chunk in chunks), 1))


def _checked(array: pa.Array, wanted: pa.DataType) -> pa.Array:
    if pa.types.is_timestamp(wanted):
        array = array.cast(wanted)
        ticks, safe = array.cast(pa.int64()), _SAFE_MICROS
    elif pa.types.is_date(wanted):
        ticks, safe = array.cast(wanted).cast(pa.int32()), _SAFE_DAYS
    else:
        return array
    if any(end is not None and end not in safe for end in pc.min_max(ticks).as_py().values()):
        raise NeedsSparkReader("the files hold distant dates, which may be in a legacy calendar")
    return array


def _constant(text: str | None, wanted: pa.DataType, rows: int) -> pa.Array:
    """A partition's value for every row."""
    if text is None:
        return pa.nulls(rows, wanted)
    value: object = text
    try:
        if pa.types.is_integer(wanted):
            value = int(text)
        elif pa.types.is_date(wanted):
            value = dt.date.fromisoformat(text)
    except ValueError:
        raise NeedsSparkReader(f"the partition value {text!r} is not a plain {wanted}") from None
    return pa.DictionaryArray.from_arrays(np.zeros(rows, np.int8), pa.array([value], wanted))
