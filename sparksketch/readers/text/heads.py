"""The beginning of a file, from which its layout is detected."""

from __future__ import annotations

import re
from collections.abc import Callable
from itertools import islice
from typing import IO

from sparksketch.core.errors import InputError
from sparksketch.readers.text import charsets, unpacking
from sparksketch.readers.text.blocks import LINE, line_breaks
from sparksketch.readers.text.files import File
from sparksketch.readers.text.findings import bad_row, excerpt
from sparksketch.readers.text.request import Request

Opener = Callable[[File], IO[bytes]]

HEAD_BYTES, _TAIL_BYTES = 256 << 10, 8 << 10
_NOT_TEXT = {
    rb"\xd0\xcf\x11\xe0": unpacking.WORKBOOK,
    rb"PAR1\x15": "is a Parquet file; pass --format parquet",
    rb"(?s).{257}ustar(\x0000|  \0)": "is a tar archive; unpack it, and name the folder",
}


class Head:
    """`text` lacks the lines of --skip-lines. Unless it `is_whole`, it may end in mid-line."""

    def __init__(
        self, file: File, opener: Opener, request: Request, size: int = HEAD_BYTES
    ) -> None:
        self.file, self._opener, self.request, self._size = file, opener, request, size
        try:
            raw = self._read()
        except InputError as error:
            raise InputError(f"{file} {error}") from None
        except unpacking.DAMAGE as error:
            cause = getattr(error, "strerror", None) or error
            raise InputError(f"cannot read {file}: {cause}") from error
        self.is_whole = len(raw) < size
        text = self._decoded(raw)
        self.skipped = request.flags.skip_lines or 0
        start = max((line.end() for line in islice(LINE.finditer(text), self.skipped)), default=0)
        self.text, self.start = text[start:], text[:80]
        if not (self.text or self.is_whole):
            raise InputError(f"{file}: --skip-lines reaches past the start that is examined")

    def longer(self) -> Head:
        return Head(self.file, self._opener, self.request, 4 * self._size)

    def last_line(self) -> str:
        """Empty if only reading the whole file, or another request to its store, would show it."""
        text = self.text if self.is_whole else ""
        can_seek = self.file.is_local and not self.packing
        if not self.is_whole and can_seek and charsets.keeps_line_breaks(self.encoding):
            with self._opener(self.file) as stream:
                stream.seek(max(self.file.size - _TAIL_BYTES, 0))
                text = stream.read(_TAIL_BYTES).decode(self.encoding, "replace")
        text = text.rstrip(" \r\n,;|\t")
        return text[max(map(text.rfind, "\r\n")) + 1 :]

    def _read(self) -> bytes:
        raw = bytearray()
        with self._opener(self.file) as stream:
            self.packing = unpacking.packing_of(stream.read(16), self.file.name)
            stream.seek(0)
            chunks = filter(None, unpacking.unpacked(stream, self.packing))
            while len(raw) < self._size and (chunk := next(chunks, b"")):
                raw += chunk
        for magic, complaint in _NOT_TEXT.items():
            if re.match(magic, raw):
                raise InputError(complaint)
        return bytes(raw[: self._size])

    def _decoded(self, raw: bytes) -> str:
        def read_as(encoding: str) -> str:
            text = charsets.decoded(b"".join(charsets.as_utf_8([raw], encoding))).lstrip("\ufeff")
            return text if self.is_whole else text[:-20]  # a character may be cut in two

        known = charsets.encoding_of(raw, self.request.flags.encoding)
        self.encoding, self.is_assumed = known or charsets.UTF_8, known is None
        plain = read_as(charsets.UTF_8)
        if charsets.BAD_BYTE.search(plain):
            if self.is_assumed and charsets.looks_western(raw):
                self.encoding = charsets.WESTERN
        elif self.encoding != charsets.UTF_8 and not plain.isascii() and "\0" not in plain:
            self.request.notify(f"{self.file} looks like UTF-8, but is read as {self.encoding}")
        text = plain if self.encoding == charsets.UTF_8 else read_as(self.encoding)
        if text.count("\0") > len(text) / 20:
            problem = f"is not {self.encoding.upper()} text; pass --format or --encoding"
            raise InputError(f"{self.file} {problem}")
        if (bad := charsets.BAD_BYTE.search(text)) and not self.request.flags.skip_bad_rows:
            start = 1 + max(text.rfind(end, 0, bad.start()) for end in "\r\n")
            place = f"{self.file}, line {line_breaks(text[:start].encode()) + 1:,}"
            row = next(LINE.finditer(text, start))[0]
            raise InputError(bad_row(place, charsets.undecodable(self.encoding), excerpt(row)))
        return text
