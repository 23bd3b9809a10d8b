"""The pieces of the stored format, for compiled loops. `core/codec` defines each of them.

A function takes a position in an array of bytes, and returns the next. Reading never passes `end`:
it returns a position beyond it instead, and goes on doing so.
"""

from __future__ import annotations

import numpy as np
from numba.extending import register_jitable

from sparksketch.kernels.jit import Array, load_8

U = np.uint64
LENGTH_AT, INTEGER_TAG = 6, 2


def _crc_tables() -> np.ndarray:
    """For each of eight places, what a byte there adds to a CRC-32."""
    crcs = np.arange(256, dtype=np.uint32)
    tables = []
    for _ in range(8):
        for _ in range(8):
            crcs = (crcs >> 1) ^ (np.uint32(0xEDB88320) * (crcs & 1))
        tables.append(crcs)
    return np.array(tables[::-1])


_CRC = _crc_tables()


@register_jitable
def crc32(data: Array, at: int, end: int) -> Array:
    crc = U(0xFFFFFFFF)
    while at + 8 <= end:
        word, crc = load_8(data, at) ^ crc, U(0)
        for place in range(8):
            crc ^= U(_CRC[place, (word >> U(8 * place)) & U(255)])
        at += 8
    for i in range(at, end):
        crc = U(_CRC[7, (crc ^ U(data[i])) & U(255)]) ^ (crc >> U(8))
    return np.int64(crc ^ U(0xFFFFFFFF))


@register_jitable
def put_count(out: Array, at: int, value: int) -> int:
    while value > 0x7F:
        out[at] = value & 0x7F | 0x80
        at, value = at + 1, value >> 7
    out[at] = value
    return at + 1


@register_jitable
def get_count(data: Array, at: int, end: int) -> tuple[Array, int]:
    """The value, which is below 2^63, and the next position."""
    value: Array = 0
    for shift in range(0, 63, 7):
        if at >= end:
            break
        byte = np.int64(data[at])
        at, value = at + 1, value | (byte & 0x7F) << shift
        if byte < 0x80:
            return value, at
    return 0, end + 1


@register_jitable
def zigzag(value: int) -> int:
    return (value << 1) ^ (value >> 63)


@register_jitable
def unzigzag(value: int) -> int:
    return (value >> 1) ^ -(value & 1)


@register_jitable
def put_fixed(out: Array, at: int, value: int, width: int) -> int:
    for byte in range(width):
        out[at + byte] = (value >> 8 * byte) & 0xFF
    return at + width


@register_jitable
def get_fixed(data: Array, at: int, width: int) -> Array:
    value = np.int64(np.int8(data[at + width - 1]))
    for byte in range(width - 2, -1, -1):
        value = value << 8 | np.int64(data[at + byte])
    return value


@register_jitable
def put_bytes(out: Array, at: int, piece: Array) -> int:
    for i in range(len(piece)):
        out[at + i] = piece[i]
    return at + len(piece)


@register_jitable
def put_header(
    out: Array, at: int, prefix: Array, key_type: Array, has_keys: bool, total: int, nulls: int
) -> int:
    """Of a sketch whose weights are whole."""
    at = put_bytes(out, at, prefix)
    at = put_bytes(out, at, key_type) if has_keys else put_count(out, at, 0)
    at = put_count(out, put_count(out, at, INTEGER_TAG), zigzag(total))
    return put_count(out, put_count(out, at, 0), zigzag(nulls))


@register_jitable
def put_checksum(out: Array, first: int, at: int) -> int:
    """End the sketch that began at `first`, and give it its length."""
    put_fixed(out, first + LENGTH_AT, at + 4 - first, 4)
    return put_fixed(out, at, crc32(out, first, at), 4)


@register_jitable
def put_integers(out: Array, at: int, values: Array, count: int) -> int:
    reach, width = 0, 1
    for i in range(count):
        reach |= values[i] ^ (values[i] >> 63)
    while width < 8 and reach >> (8 * width - 1):
        width *= 2
    at = put_count(out, put_count(out, at, width), width * count)
    for i in range(count):
        at = put_fixed(out, at, values[i], width)
    return at


@register_jitable
def get_integers(data: Array, at: int, end: int, values: Array) -> tuple[int, int]:
    """How many were put into `values`, and the next position."""
    width, at = get_count(data, at, end)
    size, at = get_count(data, at, end)
    is_width = width == 1 or width == 2 or width == 4 or width == 8
    if not is_width or size > end - at or size % width or size // width > len(values):
        return 0, end + 1
    for i in range(size // width):
        values[i] = get_fixed(data, at + i * width, width)
    return size // width, at + size


@register_jitable
def rise_within(positions: Array, count: int, size: int) -> bool:
    last = -1
    for i in range(count):
        if positions[i] <= last:
            return False
        last = positions[i]
    return last < size


@register_jitable
def put_bits(out: Array, bit: int, value: int, count: int) -> int:
    """The low bits of `value`, lowest first, into zeroed bytes that fill from their top."""
    for i in range(count):
        out[(bit + i) >> 3] |= ((value >> i) & 1) << (7 - ((bit + i) & 7))
    return bit + count


@register_jitable
def get_bit(data: Array, at: int, bit: int) -> Array:
    return (np.int64(data[at + (bit >> 3)]) >> (7 - (bit & 7))) & 1
