"""Tell a file's text encoding, and turn its bytes into UTF-8 without hiding the bad ones."""

from __future__ import annotations

import codecs
import re
from collections.abc import Iterable, Iterator
from functools import cache

from sparksketch.core.errors import InputError

UTF_8, WESTERN = "utf-8", "cp1252"
BAD_BYTE = re.compile("[\udc80-\udcff]")  # as `decoded` leaves it

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF8: UTF_8,
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_LATIN_IN_UTF_8 = re.compile(rb"\xc2[\x80-\xbf]|\xc3[\x80-\xbf]|\xe2\x80")
# What other code pages look like when they are read as Windows-1252.
_NOT_WESTERN = re.compile(
    r"[^\0-\x7f]{4}|\b[À-ÿ]{2,}\b|[a-z][À-ÖØ-ÞŠŽŒ]|[^\W\d][£¥³¹¿±¼¾¶“”„‚][^\W\d]"
    r"|[\ufffdƒ†‡ˆ‰‹›˜¤¦¨¬¯¸ÿŸ]"
)


def encoding_of(head: bytes, declared: str | None) -> str | None:
    """A byte-order mark decides; then the user; then UTF-16's zero bytes. None if nothing does."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return encoding
    if declared == "utf-16":
        return _unmarked_utf_16(head) or "utf-16-le"
    if declared == "utf-32":
        return "utf-32-be" if head.startswith(b"\0\0") else "utf-32-le"
    return declared or _unmarked_utf_16(head)


def _unmarked_utf_16(head: bytes) -> str | None:
    """In UTF-16 that is mostly Latin letters and digits, every other byte is zero."""
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 40:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def looks_western(raw: bytes) -> bool:
    """Whether bytes that are not UTF-8 read well as Windows-1252."""
    # Lines that end in CR alone are an old Mac's, whose code page is another.
    if _LATIN_IN_UTF_8.search(raw) or (b"\r" in raw and b"\n" not in raw):
        return False
    text = raw.decode(WESTERN, "replace")
    return 10 * len(_NOT_WESTERN.findall(text)) <= len(re.findall(r"[^\0-\x7f]+", text))


@cache
def keeps_line_breaks(encoding: str) -> bool:
    """Whether decoding can start after any LF: in UTF-8, and in code pages that extend ASCII."""
    decoder = codecs.getincrementaldecoder(encoding)
    characters = [decoder("replace").decode(bytes([byte])) for byte in range(256)]
    return encoding == UTF_8 or (all(characters) and characters[:128] == [*map(chr, range(128))])


def as_utf_8(chunks: Iterable[bytes], encoding: str, is_assumed: bool = False) -> Iterator[bytes]:
    """Where bytes do not fit the encoding, the result is not valid either."""
    if encoding == UTF_8:
        yield from chunks
        return
    codecs.register_error("sparksketch", _marked)
    decoder = codecs.getincrementaldecoder(encoding)("sparksketch")
    for chunk in chunks:
        if is_assumed and _LATIN_IN_UTF_8.search(chunk):
            raise InputError("mixes UTF-8 with another encoding; pass --encoding")
        yield encoded(decoder.decode(chunk))
    yield encoded(decoder.decode(b"", final=True))


def _marked(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return "".join(f"\udcff\\x{b:02x}" for b in error.object[error.start : error.end]), error.end


def decoded(raw: bytes) -> str:
    return raw.decode(errors="surrogateescape")


def encoded(text: str) -> bytes:
    return text.encode(errors="surrogateescape")


def undecodable(encoding: str) -> str:
    """The problem of a row whose bytes are not in `encoding`."""
    return (
        f"is not valid {encoding.upper()}; name the file's encoding, "
        "such as --encoding windows-1252, windows-1251, shift_jis or mac_roman"
    )
