"""The stored payloads of three sketches, to and from one array of cells, in compiled loops.

Each mirrors its sketch's `_write` and `_read`, byte for byte. A reader adds to the cells, marks
those that it touches, and returns where it stopped; for anything odd, that is not `end`. A writer
gets the `count` cells in use: `places` rising, and their `values`. It may overwrite both.
"""

from __future__ import annotations

import numpy as np
from numba.extending import register_jitable

from sparksketch.kernels.compiled_format import (
    get_bit,
    get_count,
    get_fixed,
    get_integers,
    put_bits,
    put_count,
    put_fixed,
    put_integers,
    rise_within,
)
from sparksketch.kernels.families import MOST_LISTED_BITMAPS, RANKS
from sparksketch.kernels.jit import Array

LARGE = 1 << 61  # what reaches this is left to Python, whose integers cannot overflow


@register_jitable
def touch(touched: Array, cell: int) -> None:
    touched[np.uint64(cell) >> np.uint64(6)] |= np.uint64(1) << (np.uint64(cell) & np.uint64(63))


# HyperLogLog


@register_jitable
def write_registers(
    out: Array, at: int, cells: Array, places: Array, values: Array, count: int
) -> int:
    if count <= len(cells) // 8:
        for i in range(count):
            values[i] |= places[i] << 6
        return put_integers(out, put_count(out, at, 0), values, count)
    at = put_count(out, put_count(out, at, 1), len(cells) // 4 * 3)
    for i in range(0, len(cells), 4):
        at = put_fixed(
            out, at, cells[i] | cells[i + 1] << 6 | cells[i + 2] << 12 | cells[i + 3] << 18, 3
        )
    return at


@register_jitable
def read_registers(
    data: Array, at: int, end: int, total: int, cells: Array, touched: Array, values: Array
) -> int:
    layout, at = get_count(data, at, end)
    highest = 0
    if layout == 0:
        count, at = get_integers(data, at, end, values)
        if not rise_within(values, count, len(cells) << 6):
            return end + 1
        for i in range(count):
            cell, rank = values[i] >> 6, values[i] & 63
            cells[cell], highest = max(cells[cell], rank), max(highest, rank if rank else 63)
            touch(touched, cell)
    else:
        size, at = get_count(data, at, end)
        if layout != 1 or size != len(cells) // 4 * 3 or size > end - at:
            return end + 1
        touched[:] = ~np.uint64(0)
        for first in range(0, len(cells), 4):
            word, at = get_fixed(data, at, 3), at + 3
            for i in range(4):
                rank = (word >> 6 * i) & 63
                cells[first + i], highest = max(cells[first + i], rank), max(highest, rank)
    return at if highest <= RANKS and (highest > 0) == (total > 0) else end + 1


# FlajoletMartin


@register_jitable
def _remainder_bits(rare: int, length: int) -> int:
    bits = 0
    while rare and (12 * (2 * length - rare) // (25 * rare)) >> (bits + 1):
        bits += 1
    return bits


@register_jitable
def write_bitmaps(
    out: Array, at: int, cells: Array, places: Array, values: Array, count: int
) -> int:
    size = len(cells)
    at = put_count(out, at, size)
    if count <= min(MOST_LISTED_BITMAPS, size // 8):
        at = put_integers(out, put_count(out, at, 0), places, count)
        return put_integers(out, at, values, count)
    every, ranks = 0, 0
    for i in range(count):
        every |= values[i]
    while every >> ranks:
        ranks += 1
    at = put_count(out, at, ranks)
    codes = np.zeros((2, ranks * size // 4 + 8 * ranks), np.uint8)  # quotients, then remainders
    unary, binary, quotients, remainders = codes[0], codes[1], 0, 0
    for rank in range(ranks):
        ones = 0
        for i in range(count):
            ones += (values[i] >> rank) & 1
        inverted = np.int64(2 * ones > size)
        rare = size - ones if inverted else ones
        at = put_count(out, at, 2 * rare + inverted)
        bits, last = _remainder_bits(rare, size), -1
        for i in range(size if inverted else count):
            cell = i if inverted else places[i]
            if (cells[cell] >> rank) & 1 != inverted:
                gap, last = cell - last - 1, cell
                quotients = put_bits(unary, quotients + (gap >> bits), 1, 1)
                remainders = put_bits(binary, remainders, gap, bits)
    for part in range(2):
        length = ((remainders if part else quotients) + 7) >> 3
        at = put_count(out, at, length)
        for i in range(length):
            out[at + i] = codes[part, i]
        at += length
    return at


@register_jitable
def read_bitmaps(
    data: Array,
    at: int,
    end: int,
    total: int,
    cells: Array,
    touched: Array,
    places: Array,
    values: Array,
) -> int:
    size, at = get_count(data, at, end)
    ranks, at = get_count(data, at, end)
    if size != len(cells) or ranks > RANKS:
        return end + 1
    if ranks:
        return _read_planes(data, at, end, ranks, cells, touched) if total > 0 else end + 1
    count, at = get_integers(data, at, end, places)
    as_many, at = get_integers(data, at, end, values)
    if count != as_many or not rise_within(places, count, size):
        return end + 1
    every = 0
    for i in range(count):
        cells[places[i]] |= values[i]
        every |= values[i]
        touch(touched, places[i])
    return at if not every >> RANKS and (every != 0) == (total > 0) else end + 1


@register_jitable
def _read_planes(data: Array, at: int, end: int, ranks: int, cells: Array, touched: Array) -> int:
    headers, size = at, len(cells)
    for _ in range(ranks):
        at = get_count(data, at, end)[1]
    unary_bytes, unary = get_count(data, at, end)
    if unary_bytes > end - unary:
        return end + 1
    binary_bytes, binary = get_count(data, unary + unary_bytes, end)
    if binary_bytes != end - binary:
        return end + 1
    touched[:] = ~np.uint64(0)
    quotients, remainders, ones = 0, 0, 0
    for rank in range(ranks):
        header, headers = get_count(data, headers, end)
        rare, inverted = header >> 1, header & 1
        if rare > size:
            return end + 1
        bits, cell = _remainder_bits(rare, size), 0
        ones += size - rare if inverted else rare
        for _ in range(rare):
            gap = 0
            while quotients < 8 * unary_bytes and not get_bit(data, unary, quotients):
                gap, quotients = gap + (1 << bits), quotients + 1
            if quotients >= 8 * unary_bytes or remainders + bits > 8 * binary_bytes:
                return end + 1
            for bit in range(bits):
                gap += get_bit(data, binary, remainders + bit) << bit
            quotients, remainders = quotients + 1, remainders + bits
            if cell + gap >= size:
                return end + 1
            for i in range(cell if inverted else cell + gap, cell + gap + 1 - inverted):
                cells[i] |= 1 << rank
            cell += gap + 1
        for i in range(cell, size * inverted):
            cells[i] |= 1 << rank
    for bit in range(quotients, 8 * unary_bytes):
        if get_bit(data, unary, bit):
            return end + 1
    return end if ones else end + 1


# CountMin


@register_jitable
def write_counters(
    out: Array, at: int, cells: Array, places: Array, values: Array, count: int
) -> int:
    at = put_count(out, at, len(cells))
    if count * 8 > len(cells):
        return put_integers(out, put_count(out, at, 0), cells, len(cells))
    at = put_integers(out, put_count(out, at, 1), places, count)
    return put_integers(out, at, values, count)


@register_jitable
def read_counters(
    data: Array,
    at: int,
    end: int,
    total: int,
    cells: Array,
    touched: Array,
    places: Array,
    values: Array,
    depth: int,
    is_signed: bool,
) -> tuple[int, int]:
    """Also the most that it has moved any counter."""
    size, at = get_count(data, at, end)
    layout, at = get_count(data, at, end)
    listed = len(cells)
    if layout == 1:
        listed, at = get_integers(data, at, end, places)
    count, at = get_integers(data, at, end, values)
    if size != len(cells) or layout > 1 or count != listed:
        return end + 1, 0
    if layout == 1 and not rise_within(places, count, size):
        return end + 1, 0
    i, bound = 0, 0
    for row in range(depth):
        summed, mass = 0, 0
        while i < count and (places[i] if layout else i) < (row + 1) * (size // depth):
            cell, value = places[i] if layout else i, values[i]
            if value >= LARGE or value < (-LARGE if is_signed else 0) or mass >= LARGE:
                return end + 1, 0
            cells[cell] += value
            touch(touched, cell)
            i, summed, mass = i + 1, summed + value, mass + abs(value)
        if summed != total:
            return end + 1, 0
        bound = max(bound, mass)
    return at, bound
