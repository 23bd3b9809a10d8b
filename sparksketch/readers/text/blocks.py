"""A cursor that hands out a stream of UTF-8 in blocks of whole lines, and counts the lines."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator

import numpy as np

from sparksketch.core.errors import InputError

LONGEST_RECORD = 16 << 20  # bounds the memory that an endless line or an unclosed quote takes
LINE = re.compile(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")  # with its break, if it has one


class Blocks:
    def __init__(self, chunks: Iterable[bytes], separators: bytes = b"\r\n") -> None:
        """A block ends after one of the `separators`, or at the end."""
        self._chunks: Iterator[bytes] = filter(None, chunks)
        self._separators = separators
        self._held, self._at = b"", 0
        self.lines = 0  # behind the cursor

    def peek(self, size: int) -> bytes:
        """Up to `size` bytes, or as many more as the first line takes."""
        while self._holds(size + 1):
            stop = self._at + size
            stop -= self._held[stop - 1 : stop + 1] == b"\r\n"
            if end := 1 + max(self._held.rfind(byte, self._at, stop) for byte in self._separators):
                return self._held[self._at : end]
            if size > LONGEST_RECORD:
                raise InputError(
                    f"has a record that passes the limit of {LONGEST_RECORD >> 20} MiB"
                )
            size = min(2 * size, LONGEST_RECORD + 1)
        return self._held[self._at :]

    def is_last(self, block: bytes) -> bool:
        return not self._holds(len(block) + 1)

    def pass_over(self, used: bytes) -> None:
        self._at += len(used)
        self.lines += line_breaks(used)

    def _holds(self, size: int) -> bool:
        if (missing := size - len(self._held) + self._at) > 0:
            parts = [self._held[self._at :]]
            while missing > 0 and (chunk := next(self._chunks, b"")):
                parts.append(chunk)
                missing -= len(chunk)
            self._held, self._at = b"".join(parts), 0
        return missing <= 0


def line_breaks(block: bytes) -> int:
    """LF, CRLF and CR, as for Spark. NumPy counts several times as fast as `bytes` does."""
    data = np.frombuffer(block, np.uint8)
    ends = data == ord("\n")
    if b"\r" in block:
        ends |= (data == ord("\r")) & ~np.append(ends[1:], False)
    return int(np.count_nonzero(ends))
