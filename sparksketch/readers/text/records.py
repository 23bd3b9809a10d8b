"""Divide a stream of text into records: lines, CSV rows that span lines, or JSON values."""

from __future__ import annotations

import io
import json
import re
from collections import deque
from collections.abc import Iterable, Iterator

from sparksketch.readers.text.dialect import Dialect

# Bounds the memory that one unclosed quote or bracket can take.
MAX_RECORD_CHARACTERS = 16 * 1024 * 1024

_NOT_BLANK = re.compile(r"[^ \t\r\n\ufeff]")


class BrokenJsonError(ValueError):
    """The text stops being JSON at `rest`."""

    def __init__(self, problem: str, rest: str) -> None:
        super().__init__(problem)
        self.rest = rest[:1000]


def lines_of(chunks: Iterable[str]) -> Iterator[str]:
    """Lines with their line breaks, which are LF, CRLF or CR, as they are for Spark."""
    last = ""
    for chunk in chunks:
        *lines, last = io.StringIO(last + chunk, newline="").readlines() or [""]
        yield from lines
    if last:
        yield last


def csv_records(lines: Iterable[str], dialect: Dialect) -> Iterator[str]:
    """Rows with their line breaks, each made of as many lines as its quotes span.

    A quote that never closes properly spoils only its own line, so that no rows vanish into it.
    """
    if dialect.quotes == "none":
        yield from lines
        return
    is_unfinished = re.compile(dialect.unfinished_row).fullmatch
    is_finished = re.compile(dialect.row + r"[\r\n]*").fullmatch
    fresh = iter(lines)
    returned: deque[str] = deque()

    def next_line() -> str:
        return returned.popleft() if returned else next(fresh, "")

    while first := next_line():
        if '"' not in first or not is_unfinished(first):
            yield first
            continue
        rest, size = [], 0
        while size < MAX_RECORD_CHARACTERS and (line := next_line()):
            rest.append(line)
            size += len(line)
            if not is_unfinished('"' + line):
                break
        if rest and is_finished('"' + rest[-1]):
            yield first + "".join(rest)
        else:
            yield first
            returned.extendleft(reversed(rest))


def json_records(chunks: Iterable[str]) -> Iterator[str]:
    """The text of each top-level value; an array gives its elements instead."""
    stream = _JsonStream(chunks)
    while stream.peek():
        if not stream.take("["):
            yield stream.value()
        elif not stream.take("]"):
            yield stream.value()
            while stream.take(","):
                yield stream.value()
            if not stream.take("]"):
                raise BrokenJsonError("has an array that lacks a ',' or its ']' at", stream.rest)


class _JsonStream:
    """A cursor over JSON text that holds little more than the current value in memory."""

    def __init__(self, chunks: Iterable[str]) -> None:
        self._chunks = filter(None, chunks)
        self._text = ""
        self._position = 0
        self._scan = json.JSONDecoder(parse_int=str, parse_float=str).raw_decode

    @property
    def rest(self) -> str:
        return self._text[self._position :] or "the end of the file"

    def peek(self) -> str:
        """The next character that is not blank; "" at the end."""
        while not (found := _NOT_BLANK.search(self._text, self._position)):
            self._position = len(self._text)
            if not self._extend():
                return ""
        self._position = found.start()
        return found[0]

    def take(self, punctuation: str) -> bool:
        is_next = self.peek() == punctuation
        self._position += is_next
        return is_next

    def value(self) -> str:
        self.peek()
        while True:
            try:
                _, end = self._scan(self._text, self._position)
            except (json.JSONDecodeError, RecursionError):
                if len(self._text) - self._position > MAX_RECORD_CHARACTERS:
                    problem = "is not valid JSON, or has a value of more than 16 MiB, at"
                    raise BrokenJsonError(problem, self.rest) from None
                if not self._extend():
                    raise BrokenJsonError("is not valid JSON at", self.rest) from None
            else:
                start, self._position = self._position, end
                return self._text[start:end]

    def _extend(self) -> bool:
        chunk = next(self._chunks, "")
        self._text, self._position = self._text[self._position :] + chunk, 0
        return bool(chunk)
