"""A stream of text as blocks of whole lines in UTF-8, and a block as an Arrow array of lines."""

from __future__ import annotations

import codecs
from collections.abc import Iterable, Iterator
from functools import cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sparksketch.core.errors import InputError
from sparksketch.kernels.buffers import binary_array, byte_views

UTF_8 = "utf-8"
BLOCK_BYTES = 4 << 20
LONGEST_RECORD = 16 << 20  # bounds the memory that an endless line or an unclosed quote takes
TEXT = pa.large_string()


class Blocks:
    def __init__(self, chunks: Iterable[bytes], separators: bytes = b"\r\n") -> None:
        """A block ends after one of the `separators`, or at the end."""
        self._chunks: Iterator[bytes] = filter(None, chunks)
        self._separators = separators
        self._buffer = bytearray()
        self.lines = 0  # behind the cursor

    def peek(self, size: int) -> bytes:
        """Up to `size` bytes, or as many more as the first line takes."""
        while self._has_buffered(size + 1):
            stop = size - (self._buffer[size - 1 : size + 1] == b"\r\n")
            if end := 1 + max(self._buffer.rfind(byte, 0, stop) for byte in self._separators):
                return memoryview(self._buffer)[:end].tobytes()
            if size > LONGEST_RECORD:
                raise InputError(f"has a line that passes the limit of {LONGEST_RECORD >> 20} MiB")
            size = min(2 * size, LONGEST_RECORD + 1)
        return bytes(self._buffer)

    def is_last(self, block: bytes) -> bool:
        return not self._has_buffered(len(block) + 1)

    def pass_over(self, size: int, lines: int) -> None:
        del self._buffer[:size]
        self.lines += lines

    def _has_buffered(self, size: int) -> bool:
        while len(self._buffer) < size and (chunk := next(self._chunks, b"")):
            self._buffer += chunk
        return len(self._buffer) >= size


def as_utf_8(chunks: Iterable[bytes], encoding: str) -> Iterable[bytes]:
    """Bytes that do not fit the encoding come out as bytes that are not UTF-8."""
    if encoding == UTF_8:
        return chunks
    texts = codecs.iterdecode(chunks, encoding, "surrogateescape")
    return (text.encode(errors="surrogatepass") for text in texts)


@cache
def keeps_line_breaks(encoding: str) -> bool:
    """Whether decoding can start after any LF: in UTF-8, and in code pages that extend ASCII."""
    decoder = codecs.getincrementaldecoder(encoding)
    characters = [decoder("replace").decode(bytes([byte])) for byte in range(256)]
    return encoding == UTF_8 or (all(characters) and characters[:128] == [*map(chr, range(128))])


def is_utf_8(data: bytes) -> bool:
    try:
        return data.isascii() or bool(pa.array([data], pa.binary()).cast(pa.string()))
    except pa.ArrowInvalid:
        return False


def line_breaks(block: bytes) -> int:
    """NumPy counts several times as fast as `bytes` does."""
    return int(np.count_nonzero(_ends_line(block)))


def lines_of(block: bytes) -> pa.Array:
    """As binary, each with its line break."""
    starts = np.flatnonzero(np.append(True, _ends_line(block))[: len(block)])
    return binary_array(np.append(starts, len(block)), np.frombuffer(block, np.uint8))


def bytes_of(records: pa.Array) -> bytes:
    """All of them, one after another."""
    offsets, data = byte_views(records)
    return data[offsets[0] : offsets[-1]].tobytes()


def text(value: str) -> pa.Scalar:
    return pa.scalar(value, TEXT)


def matches(texts: pa.Array, pattern: str) -> np.ndarray:
    """By RE2, which takes linear time whatever the text."""
    return np.asarray(pc.match_substring_regex(texts, pattern).fill_null(False))


def _ends_line(block: bytes) -> np.ndarray:
    """At LF, CRLF and CR, as for Spark."""
    data = np.frombuffer(block, np.uint8)
    ends = data == ord("\n")
    if b"\r" in block:
        ends |= (data == ord("\r")) & ~np.append(ends[1:], False)
    return ends
