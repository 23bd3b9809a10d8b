"""On an executor: rejoin a file's pieces, decode them and divide the text into records."""

from __future__ import annotations

import codecs
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby, islice
from operator import itemgetter

import pyarrow as pa

from sparksketch.readers.text.dialect import Dialect
from sparksketch.readers.text.failures import BrokenFileError
from sparksketch.readers.text.records import (
    BrokenJsonError,
    csv_records,
    json_records,
    lines_of,
)

_BATCH_RECORDS = 4096
_KEEP_BAD_BYTES = "sparksketch-keep-bad-bytes"
# A byte that cannot be decoded travels as a lone surrogate, which no decoder produces.
_FIRST_SURROGATE = 0xDC00
_BAD_BYTE = re.compile("[\udc00-\udcff]")


@dataclass(frozen=True)
class Framing:
    """How a file's bytes become records."""

    encoding: str
    preamble: tuple[str, ...] = ()  # the lines to leave out at the top
    dialect: Dialect | None = None  # given if quotes may make a record span lines
    is_json_stream: bool = False  # records are JSON values, wherever the lines break

    @property
    def piece_separator(self) -> str:
        """Where Spark cuts the bytes, so that a file never has to fit in memory."""
        return "," if self.is_json_stream else "\n"


def records_of(batches: Iterable[pa.RecordBatch], framing: Framing) -> Iterator[pa.RecordBatch]:
    """Turn ordered batches of (file, piece) into batches of (file, record, decoded)."""
    separator = framing.piece_separator.encode()
    for uri, runs in groupby(_runs(batches, separator), key=itemgetter(0)):
        records = _frame(_decode((run for _, run in runs), separator, framing.encoding), framing)
        try:
            while batch := list(islice(records, _BATCH_RECORDS)):
                yield _to_arrow(uri, batch)
        except BrokenJsonError as error:
            raise BrokenFileError(uri, str(error), error.rest) from None


def _runs(batches: Iterable[pa.RecordBatch], separator: bytes) -> Iterator[tuple[str, bytes]]:
    """Each batch's consecutive pieces of one file, joined."""
    for batch in batches:
        pieces, start = batch.column("piece").to_pylist(), 0
        for run in batch.column("file").value_counts().to_pylist():
            yield run["values"], separator.join(pieces[start : start + run["counts"]])
            start += run["counts"]


def _decode(runs: Iterator[bytes], separator: bytes, encoding: str) -> Iterator[str]:
    codecs.register_error(_KEEP_BAD_BYTES, _keep_bad_bytes)
    decoder = codecs.getincrementaldecoder(encoding)(_KEEP_BAD_BYTES)
    yield decoder.decode(next(runs)).lstrip("\ufeff")
    for run in runs:
        yield decoder.decode(separator + run)
    # Spark drops a separator at the very end: a line break, or in big-endian text its last byte.
    is_cut = encoding.endswith("-be") and decoder.getstate()[0]
    is_line_break = separator == "\n".encode(encoding)
    yield decoder.decode(separator if is_cut or is_line_break else b"", final=True)


def _keep_bad_bytes(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    bad_bytes = error.object[error.start : error.end]
    return "".join(chr(_FIRST_SURROGATE + byte) for byte in bad_bytes), error.end


def _frame(chunks: Iterable[str], framing: Framing) -> Iterator[str]:
    if framing.is_json_stream and not framing.preamble:
        return json_records(chunks)
    lines: Iterable[str] = islice(lines_of(chunks), len(framing.preamble), None)
    if framing.is_json_stream:
        return json_records(lines)
    if framing.dialect:
        lines = csv_records(lines, framing.dialect)
    return (line.rstrip("\r\n") for line in lines)


def _to_arrow(uri: str, records: list[str]) -> pa.RecordBatch:
    try:
        texts, decoded = pa.array(records, pa.string()), pa.repeat(True, len(records))
    except UnicodeEncodeError:
        texts = pa.array([_BAD_BYTE.sub(_show_byte, record) for record in records], pa.string())
        decoded = pa.array([not _BAD_BYTE.search(record) for record in records])
    return pa.record_batch(
        [pa.repeat(uri, len(records)), texts, decoded], names=["file", "record", "decoded"]
    )


def _show_byte(surrogate: re.Match[str]) -> str:
    return f"\\x{ord(surrogate[0]) - _FIRST_SURROGATE:02x}"
