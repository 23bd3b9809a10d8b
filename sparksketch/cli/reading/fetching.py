"""List the files and fetch their beginnings: on this machine, or else through Spark."""

from __future__ import annotations

import bz2
import gzip
import os
import zlib
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import IO, Any

from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from sparksketch.core.errors import InputError
from sparksketch.core.paths import is_hidden, qualified
from sparksketch.readers.text.beginning import Head, head_of
from sparksketch.readers.text.files import COMPRESSION_SUFFIXES, File, local_files
from sparksketch.readers.text.request import Request
from sparksketch.spark.engine.jobs import is_connect

HEAD_BYTES = 256 * 1024
_REMOTE_HEAD_PIECES = 2000
_CONCURRENT_READS = 16

_OPENERS: dict[str, Callable[..., Any]] = {".gz": gzip.open, ".bz2": bz2.open}


def find_files(spark: SparkSession, paths: list[str], notify: Callable[[str], None]) -> list[File]:
    """Every data file that `paths` name, once each."""
    found = [file for path in paths for file in _files_of(spark, path)]
    files = list(dict.fromkeys(found))
    if len(files) < len(found):
        notify("some files are named more than once; each is read once")
    for file in files:
        _refuse_name_that_spark_cannot_read(file)
    return files


def read_head(spark: SparkSession, file: File, request: Request) -> Head:
    suffix = "." + file.name.rpartition(".")[2]
    needs_hadoop = suffix in COMPRESSION_SUFFIXES and suffix not in _OPENERS
    if file.is_local and not needs_hadoop and not is_connect(spark):
        raw, is_whole = _read_locally(file, _OPENERS.get(suffix, open))
    else:
        # A JSON array is often one endless line.
        raw, is_whole = _read_through_spark(spark, file, "," if request.format == "json" else "\n")
    return head_of(file, raw, is_whole, request)


def read_heads(spark: SparkSession, files: list[File], request: Request) -> Iterator[Head]:
    """The heads in order, a few at a time: together they may not fit in the driver's memory."""
    with ThreadPoolExecutor(_CONCURRENT_READS) as pool:
        for start in range(0, len(files), _CONCURRENT_READS):
            batch = files[start : start + _CONCURRENT_READS]
            yield from pool.map(lambda file: read_head(spark, file, request), batch)


def _read_locally(file: File, opener: Callable[..., IO[bytes]]) -> tuple[bytes, bool]:
    try:
        with opener(file.name, "rb") as stream:
            raw = stream.read(HEAD_BYTES)
    except (OSError, EOFError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"cannot read {file}: {cause}") from error
    return raw, len(raw) < HEAD_BYTES


def _read_through_spark(spark: SparkSession, file: File, separator: str) -> tuple[bytes, bool]:
    pieces = (
        spark.read.text(file.spark_path, lineSep=separator)
        .select(F.substring(F.col("value").cast("binary"), 1, HEAD_BYTES))
        .take(_REMOTE_HEAD_PIECES)
    )
    raw = separator.encode().join(piece for (piece,) in pieces)
    return raw[:HEAD_BYTES], len(pieces) < _REMOTE_HEAD_PIECES and len(raw) < HEAD_BYTES


def _files_of(spark: SparkSession, path: str) -> list[File]:
    names = local_files(path)
    # Of a streaming job's output, only the files in its log count, and Spark reads that log.
    if names is not None and not os.path.isdir(os.path.join(path, "_spark_metadata")):
        return [File(os.path.abspath(name)) for name in names]
    uris = spark.read.text(qualified(path), recursiveFileLookup=True).inputFiles()
    if not uris:
        raise InputError(f"{path} holds no data files (names that begin with _ or . are ignored)")
    return [File.of_uri(uri) for uri in sorted(uris)]


def _refuse_name_that_spark_cannot_read(file: File) -> None:
    name = file.name.rpartition("/")[2]
    if is_hidden(name):
        raise InputError(f"{file}: Spark ignores files whose names begin with _ or .; rename it")
    if ":" in name and file.is_local:
        raise InputError(f"{file}: Spark cannot open a file with a colon in its name; rename it")
