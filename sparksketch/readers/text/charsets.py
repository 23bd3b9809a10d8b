"""Tell a file's text encoding from what the file marks, and never guess a code page."""

from __future__ import annotations

import codecs
from functools import cache

UTF_8 = "utf-8"

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF8: UTF_8,
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}


def encoding_of(head: bytes, declared: str | None) -> str:
    """A byte-order mark decides; then the user; then UTF-16's zero bytes; else it is UTF-8."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return encoding
    if declared == "utf-16":
        return _unmarked_utf_16(head) or "utf-16-le"
    if declared == "utf-32":
        return "utf-32-be" if head.startswith(b"\0\0") else "utf-32-le"
    return declared or _unmarked_utf_16(head) or UTF_8


def _unmarked_utf_16(head: bytes) -> str | None:
    """In UTF-16 that is mostly Latin letters and digits, every other byte is zero."""
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 40:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


@cache
def code_page(encoding: str) -> dict[int, str] | None:
    """The character of each defined byte above 127, if `encoding` extends ASCII byte by byte."""
    characters = {}
    for byte in range(256):
        try:
            character = codecs.getincrementaldecoder(encoding)().decode(bytes([byte]))
        except UnicodeError:
            continue
        if len(character) != 1 or (byte < 128 and character != chr(byte)):
            return None
        if byte >= 128:
            characters[byte] = character
    return characters or None


def is_splittable(encoding: str) -> bool:
    """Whether Spark can find the line breaks in the bytes, and SQL can decode each line."""
    return encoding == UTF_8 or code_page(encoding) is not None


def undecodable(encoding: str) -> str:
    """The problem of a row whose bytes are not in `encoding`."""
    return (
        f"is not valid {encoding.upper()}; name the file's encoding, "
        "such as --encoding windows-1252 for Western European Windows"
    )
