"""Decode the beginning of a file, from which its layout is detected."""

from __future__ import annotations

import codecs
import re
from dataclasses import dataclass

from sparksketch.core.errors import InputError
from sparksketch.readers.text import charsets
from sparksketch.readers.text.failures import bad_row
from sparksketch.readers.text.files import File
from sparksketch.readers.text.records import lines_of
from sparksketch.readers.text.request import Request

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


def head_of(file: File, raw: bytes, is_whole: bool, request: Request) -> Head:
    for magic, complaint in _NOT_TEXT.items():
        if re.match(magic, raw):
            raise InputError(f"{file} {complaint}")
    encoding = charsets.encoding_of(raw, request.flags.encoding)
    text = _decode(file, raw, encoding, request).lstrip("\ufeff")
    if text.count("\0") > len(text) / 20:
        raise InputError(f"{file} is not {encoding.upper()} text; pass --format or --encoding")
    return Head(file, encoding, list(lines_of([text])), is_whole)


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
