"""Spark lists remote text files. Where no server can be had, it also delivers their bytes."""

from __future__ import annotations

import functools
import io
import itertools
from collections.abc import Iterable, Iterator
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame, SparkSession

from sparksketch.core.paths import escape_glob, qualified
from sparksketch.readers.text import unpacking
from sparksketch.readers.text.files import File, no_data_files
from sparksketch.readers.text.ranges import Range
from sparksketch.readers.text.sources import Source
from sparksketch.spark.engine.jobs import is_connect
from sparksketch.spark.internals.hadoop import HadoopPath

Ranges = Iterator[tuple[Range, Iterable[bytes]]]

_HADOOP_UNPACKS = ("gz", "bz2", "deflate", "snappy", "lz4", "zst")  # by the name alone
_HELD_WHOLE = 1 << 30


def listed(spark: SparkSession, path: str) -> list[File]:
    files = spark.read.load(qualified(path), "binaryFile", recursiveFileLookup=True)
    if not files.inputFiles():
        raise no_data_files(path)
    rows = files.select("_metadata.file_path", "length").collect()
    return [File.of_uri(*row) for row in sorted(rows)]


def opened(spark: SparkSession, file: File) -> IO[bytes]:
    """On the driver."""
    if is_connect(spark):
        return io.BytesIO(_pieces(spark, [file], "").take(1)[0].piece)
    return HadoopPath(file.name, spark).open()


def delivered(spark: SparkSession, sources: list[Source]) -> tuple[DataFrame, Any]:
    """A frame, and the function that makes `Ranges` of a partition's batches."""
    frames = []
    for (separator, is_divisible), alike in itertools.groupby(sorted(sources, key=_way), _way):
        frame = _pieces(spark, [source.file for source in alike], separator)
        if not is_divisible:  # each file's pieces go to one task, in order
            frame = frame.selectExpr("*", "monotonically_increasing_id() AS position")
            frame = frame.repartition("file").sortWithinPartitions("file", "start", "position")
            frame = frame.selectExpr("file", "0L AS start", f"{1 << 62}L AS stop", "piece")
        frames.append(frame)
    by_name = {source.file.name: source for source in sources}
    return functools.reduce(lambda a, b: a.union(b), frames), functools.partial(_ranges, by_name)


def _way(source: Source) -> tuple[str, bool]:
    """Where Spark is to cut the file, if anywhere, and whether tasks may share it."""
    suffix = source.file.name.rpartition(".")[2]
    is_misread = source.packing != (suffix if suffix in _HADOOP_UNPACKS else None)
    if is_misread or (suffix == "zst" and source.file.size < _HELD_WHOLE):  # few Hadoops have zstd
        return "", True
    return "," if b"," in source.layout.separators else "\n", source.is_divisible


def _pieces(spark: SparkSession, files: list[File], separator: str) -> DataFrame:
    paths = [escape_glob(qualified(file.name)) for file in files]
    options: Any = (
        {"format": "text", "lineSep": separator} if separator else {"format": "binaryFile"}
    )
    return spark.read.load(paths, recursiveFileLookup=True, **options).selectExpr(
        "_metadata.file_path AS file",
        "_metadata.file_block_start AS start",
        "_metadata.file_block_start + _metadata.file_block_length AS stop",
        "cast(value AS binary) AS piece" if separator else "content AS piece",
    )


def _ranges(sources: dict[str, Source], batches: Iterable[pa.RecordBatch]) -> Ranges:
    for (uri, start, stop), runs in itertools.groupby(_runs(batches), lambda run: run[0]):
        source, pieces = sources[File.of_uri(uri).name], (pieces for _, pieces in runs)
        if separator := _way(source)[0].encode():
            chunks = _rejoined(pieces, separator, len("\n\n".encode(source.encoding)) // 2)
        else:
            chunks = unpacking.unpacked(io.BytesIO(next(pieces)[0]), source.packing)
        yield Range(source, start, stop), chunks


def _runs(batches: Iterable[pa.RecordBatch]) -> Iterator[tuple[tuple[Any, ...], list[bytes]]]:
    """Consecutive pieces of one range."""
    for batch in filter(len, batches):
        files, starts = (pc.not_equal(batch[n][1:], batch[n][:-1]) for n in ("file", "start"))
        edges = [0, *(np.flatnonzero(pc.or_(files, starts)) + 1).tolist(), len(batch)]
        for first, end in itertools.pairwise(edges):
            place = tuple(batch[name][first].as_py() for name in ("file", "start", "stop"))
            yield place, batch["piece"][first:end].to_numpy(zero_copy_only=False).tolist()


def _rejoined(runs: Iterable[list[bytes]], separator: bytes, unit: int) -> Iterator[bytes]:
    """Spark drops a separator at the very end: a line break, or one byte of a wide character."""
    size = 0
    for number, pieces in enumerate(runs):
        yield (chunk := separator * (number > 0) + separator.join(pieces))
        size += len(chunk)
    if size % unit or (unit == 1 and separator == b"\n"):
        yield separator
