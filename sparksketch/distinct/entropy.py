"""Golomb-Rice coding of bit planes, within a few percent of their entropy.

Each plane is stored as the gaps between its rarer bits. Only integers decide the code, so every
platform writes the same bytes.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from sparksketch.core.codec import Reader, Writer


def write_planes(out: Writer, planes: Iterable[np.ndarray]) -> None:
    """Boolean arrays of one length: a count for each, then all quotients, then all remainders."""
    quotients, remainders = [], []
    for plane in planes:
        inverted = 2 * np.count_nonzero(plane) > len(plane)
        gaps = np.diff(np.flatnonzero(plane != inverted), prepend=-1) - 1
        out.count(2 * len(gaps) + bool(inverted))
        bits = _remainder_bits(len(gaps), len(plane))
        quotients.append(gaps >> bits)
        remainders.append(((gaps[:, None] >> np.arange(bits)) & 1).ravel() != 0)
    stops = np.cumsum(np.concatenate(quotients) + 1)
    unary = np.zeros(stops[-1] if len(stops) else 0, bool)
    unary[stops - 1] = True
    out.blob(np.packbits(unary).tobytes())
    out.blob(np.packbits(np.concatenate(remainders)).tobytes())


def read_planes(source: Reader, count: int, length: int) -> Iterator[np.ndarray]:
    headers = [divmod(source.count(), 2) for _ in range(count)]
    unary, remainders = (np.unpackbits(np.frombuffer(source.blob(), np.uint8)) for _ in range(2))
    quotients = np.diff(np.flatnonzero(unary), prepend=-1) - 1
    source.require(len(quotients) == sum(rare for rare, _ in headers), "a bit plane is cut short")
    for rare, inverted in headers:
        bits = _remainder_bits(rare, length)
        source.require(len(remainders) >= rare * bits, "a bit plane is cut short")
        low = remainders[: rare * bits].reshape(rare, bits) @ (1 << np.arange(bits))
        positions = np.cumsum((quotients[:rare] << bits) + low + 1) - 1
        source.require(positions.max(initial=0) < length, "a bit lies outside its plane")
        quotients, remainders = quotients[rare:], remainders[rare * bits :]
        plane = np.full(length, bool(inverted))
        plane[positions] = not inverted
        yield plane


def _remainder_bits(rare: int, length: int) -> int:
    """The best Rice parameter for geometric gaps: about log2(0.96 × (mean gap + 1/2))."""
    return max((12 * (2 * length - rare) // (25 * rare)).bit_length() - 1, 0) if rare else 0
