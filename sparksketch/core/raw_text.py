"""A string key whose bytes are not UTF-8, as Spark's strings may be."""

from __future__ import annotations


class RawText(str):
    """It reads as Spark shows it, and keeps its bytes for when it is used as a key again."""

    raw: bytes


def text_of(data: bytes) -> str:
    try:
        return data.decode()
    except UnicodeDecodeError:
        text = RawText(data.decode(errors="replace"))
        text.raw = data
        return text


def bytes_of(text: str) -> bytes:
    return text.raw if isinstance(text, RawText) else text.encode()
