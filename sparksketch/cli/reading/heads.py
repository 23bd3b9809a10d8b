"""Read and decode the beginning of each file, from which its layout is detected."""

from __future__ import annotations

import bz2
import codecs
import gzip
import re
import zlib
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import IO, Any

from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from sparksketch.cli.reading import charsets
from sparksketch.cli.reading.failures import bad_row
from sparksketch.cli.reading.files import COMPRESSION_SUFFIXES, File
from sparksketch.cli.reading.framing import lines_of
from sparksketch.cli.reading.options import Request
from sparksketch.core.errors import InputError
from sparksketch.spark.jobs import is_connect

HEAD_BYTES = 256 * 1024
_REMOTE_HEAD_PIECES = 2000
_CONCURRENT_READS = 16

_OPENERS: dict[str, Callable[..., Any]] = {".gz": gzip.open, ".bz2": bz2.open}
_NOT_TEXT = {
    rb"\x1f\x8b": "is gzip data; Spark unpacks it only if its name ends in .gz",
    rb"BZh\d1AY&SY": "is bzip2 data; Spark unpacks it only if its name ends in .bz2",
    rb"PK\x03\x04": "is a zip archive or a workbook; unpack it, or save it as CSV",
    rb"\xd0\xcf\x11\xe0": "is an Excel workbook; save it as CSV",
    rb"\xfd7zXZ|\x28\xb5\x2f\xfd": "is compressed in a way that Spark does not read; unpack it",
    rb"PAR1\x15": "is a Parquet file; pass --format parquet",
}


@dataclass(frozen=True)
class Head:
    """A file's first lines with their line breaks. Unless it is whole, the last one is cut."""

    file: File
    encoding: str
    lines: list[str]
    is_whole: bool

    def skipping(self, count: int) -> tuple[tuple[str, ...], list[str]]:
        """The first `count` lines without their line breaks, and the rest."""
        if count >= len(self.lines) and not self.is_whole:
            raise InputError(f"{self.file}: --skip-lines reaches past the start that is examined")
        return tuple(line.rstrip("\r\n") for line in self.lines[:count]), self.lines[count:]


def read_head(spark: SparkSession, file: File, request: Request) -> Head:
    suffix = "." + file.name.rpartition(".")[2]
    needs_hadoop = suffix in COMPRESSION_SUFFIXES and suffix not in _OPENERS
    if file.is_local and not needs_hadoop and not is_connect(spark):
        raw, is_whole = _read_locally(file, _OPENERS.get(suffix, open))
    else:
        # A JSON array is often one endless line.
        raw, is_whole = _read_through_spark(spark, file, "," if request.format == "json" else "\n")
    for magic, complaint in _NOT_TEXT.items():
        if re.match(magic, raw):
            raise InputError(f"{file} {complaint}")
    encoding = charsets.encoding_of(raw, request.flags.encoding)
    text = _decode(file, raw, encoding, request).lstrip("\ufeff")
    if text.count("\0") > len(text) / 20:
        raise InputError(f"{file} is not {encoding.upper()} text; pass --format or --encoding")
    return Head(file, encoding, list(lines_of([text])), is_whole)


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


def _decode(file: File, raw: bytes, encoding: str, request: Request) -> str:
    # An incremental decoder forgives the character that the end of the head cuts in two.
    decoder = codecs.getincrementaldecoder(encoding)
    if charsets.code_page(encoding) and not raw.isascii() and _is_utf_8(raw):
        request.notify(f"{file} looks like UTF-8, but is read as {encoding}, as --encoding says")
    try:
        return decoder("replace" if request.flags.skip_bad_rows else "strict").decode(raw)
    except UnicodeDecodeError as error:
        line = raw[raw.rfind(b"\n", 0, error.start) + 1 :].splitlines()[0]
        raise bad_row(file, charsets.undecodable(encoding), line) from None


def _is_utf_8(raw: bytes) -> bool:
    text = codecs.getincrementaldecoder(charsets.UTF_8)("replace").decode(raw)
    return not text.isascii() and "\ufffd" not in text
