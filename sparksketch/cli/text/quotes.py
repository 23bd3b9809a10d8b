"""Check a block's quotes with a bit for each byte, which is several times as fast as RE2."""

from __future__ import annotations

import numpy as np

_ONE, _LAST = np.uint64(1), np.uint64(63)


def plain_start(block: bytes, delimiter: str) -> tuple[bytes, bool]:
    """Its whole records, if quotes open and close cells by turns; and whether any spans lines."""
    data = np.frombuffer(block + b"\n" * (64 - len(block) % 64), np.uint8)
    quotes, delimiters, crs, lfs = (
        np.packbits(data == byte, bitorder="little").view("<u8")
        for byte in f'"{delimiter}\r\n'.encode()
    )
    breaks, inside = crs | lfs, _running_xor(quotes)
    edges = breaks | delimiters | quotes
    follows_edge = edges << _ONE | np.append(_ONE, edges[:-1] >> _LAST)
    precedes_edge = edges >> _ONE | np.roll(edges, -1) << _LAST
    if (quotes & (inside & ~follows_edge | ~inside & ~precedes_edge)).any():
        return b"", False
    if not (breaks & inside).any():
        return block, False
    ends = np.unpackbits((breaks & ~inside).view(np.uint8), bitorder="little")
    return block[: ends.tobytes().rfind(1) + 1], True


def _running_xor(words: np.ndarray) -> np.ndarray:
    """Of all the bits up to each: within a word by doubling, and then across words."""
    for shift in np.array([1, 2, 4, 8, 16, 32], np.uint64):
        words = words ^ words << shift
    words[1:] ^= -np.bitwise_xor.accumulate(words[:-1] >> _LAST)
    return words
