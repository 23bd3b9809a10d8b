"""Send bytes through Spark's shuffle, so that one task gets all those of a *slice* together."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import pyarrow as pa
from pyspark.sql import DataFrame, types

from sparksketch.spark.engine.batching import MOST_BYTES, by_size, map_in_arrow

BLOBS = "slice int, is_states boolean, data binary"
_BLOBS = pa.schema([("slice", pa.int32()), ("is_states", pa.bool_()), ("data", pa.binary())])


class Blob(NamedTuple):
    slice: int
    is_states: bool  # or else it holds rows
    data: bytes


def as_batches(blobs: Iterable[Blob]) -> Iterator[pa.RecordBatch]:
    """Before the shuffle: the rows of `BLOBS`."""
    for some in by_size(blobs, lambda blob: len(blob.data), MOST_BYTES):
        yield pa.record_batch(list(map(list, zip(*some, strict=True))), schema=_BLOBS)


def map_slices(
    blobs: DataFrame,
    work: Callable[[Iterable[Blob]], Iterator[pa.RecordBatch]],
    schema: types.StructType | str,
) -> DataFrame:
    """Each task's `work` gets whole slices, one after another."""
    in_order = blobs.repartition("slice").sortWithinPartitions("slice")
    return map_in_arrow(in_order, lambda batches: work(_blobs_in(batches)), schema)


def each_slice(blobs: Iterable[Blob]) -> Iterator[tuple[int, Iterator[Blob]]]:
    last = None
    for number, own in itertools.groupby(blobs, lambda blob: blob.slice):
        assert last is None or number > last, "Spark has not sorted the slices"
        last = number
        yield number, own


def _blobs_in(batches: Iterable[pa.RecordBatch]) -> Iterator[Blob]:
    for batch in batches:
        yield from map(Blob, *(column.to_pylist() for column in batch.columns))
