"""The kernels that hash and compare keys, in numba. `portable` documents each one.

Indices are unsigned where it matters: numba guards a signed one against being negative.
"""

from __future__ import annotations

import numpy as np
import pyarrow as pa
from numba.extending import register_jitable

from sparksketch.kernels import jit, xxh64
from sparksketch.kernels.buffers import byte_views, fixed_view
from sparksketch.kernels.jit import (
    BYTES,
    HASHES,
    INTEGERS,
    WORD,
    Array,
    load_1,
    load_4,
    load_8,
    loop,
)

jit.share(xxh64)

U = np.uint64
_NO_BYTES = np.empty(0, np.uint8)


def hash_keys(keys: pa.Array, seed: int) -> np.ndarray:
    if pa.types.is_int64(keys.type):
        return _hash_words(fixed_view(keys, U), U(seed))
    return _hash_bytes(*byte_views(keys), U(seed))


@loop(HASHES, WORD)
def _hash_words(words: Array, seed: Array) -> np.ndarray:
    hashes = np.empty(len(words), U)
    for i in range(len(words)):
        hashes[i] = xxh64.avalanche(xxh64.mix_8(seed + xxh64.PRIME_5 + U(8), words[i]))
    return hashes


@loop(INTEGERS, BYTES, WORD)
def _hash_bytes(offsets: Array, data: Array, seed: Array) -> np.ndarray:
    hashes = np.empty(len(offsets) - 1, U)
    for i in range(len(hashes)):
        at, end = offsets[i], offsets[i + 1]
        state = seed + xxh64.PRIME_5
        if end - at >= 32:
            a, b = seed + xxh64.PRIME_1 + xxh64.PRIME_2, seed + xxh64.PRIME_2
            c, d = seed, seed - xxh64.PRIME_1
            while end - at >= 32:
                a = xxh64.mix_lane(a, load_8(data, at))
                b = xxh64.mix_lane(b, load_8(data, at + 8))
                c = xxh64.mix_lane(c, load_8(data, at + 16))
                d = xxh64.mix_lane(d, load_8(data, at + 24))
                at += 32
            state = xxh64.join_lanes(a, b, c, d)
        state += U(end - offsets[i])
        while end - at >= 8:
            state = xxh64.mix_8(state, load_8(data, at))
            at += 8
        if end - at >= 4:
            state = xxh64.mix_4(state, load_4(data, at))
            at += 4
        while at < end:
            state = xxh64.mix_1(state, load_1(data, at))
            at += 1
        hashes[i] = xxh64.avalanche(state)
    return hashes


def _unpack(keys: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    """Words and no data, or offsets and their data."""
    if pa.types.is_int64(keys.type):
        return fixed_view(keys, np.int64), _NO_BYTES
    return byte_views(keys)


@register_jitable(_nrt=False, inline="always")
def _same_bytes(
    offsets: Array, data: Array, i: Array, others: Array, theirs: Array, j: Array
) -> bool:
    at, to = offsets[i], others[j]
    length = offsets[i + U(1)] - at
    if length != others[j + U(1)] - to:
        return False
    difference = U(0)
    if length < 8:
        for k in range(length):
            difference |= load_1(data, at + k) ^ load_1(theirs, to + k)
    else:
        difference = load_8(data, at + length - 8) ^ load_8(theirs, to + length - 8)
        k = 0
        while k < length - 8 and not difference:
            difference = load_8(data, at + k) ^ load_8(theirs, to + k)
            k += 8
    return not difference


@register_jitable
def _power_of_two(at_least: int) -> int:
    size = 16
    while size < at_least:
        size *= 2
    return size


def number_keys(
    rows: np.ndarray, keys: pa.Array, hashes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    return _number_keys(rows, hashes, *_unpack(keys))


@loop(INTEGERS, HASHES, INTEGERS, BYTES)
def _number_keys(rows: Array, hashes: Array, values: Array, data: Array) -> tuple[Array, Array]:
    are_words = len(values) == len(hashes)
    slots = np.zeros(_power_of_two(2 * len(rows)), np.uint32)  # a key's number + 1; 0 is free
    mask = U(len(slots) - 1)
    numbers, firsts = np.empty(len(rows), np.int64), np.empty(len(rows), np.int64)
    count = 0
    for i in range(len(rows)):
        row = U(rows[i])
        slot = hashes[row] & mask
        while slots[slot]:
            first = U(firsts[U(slots[slot]) - U(1)])
            if are_words:
                if values[row] == values[first]:
                    break
            elif hashes[row] == hashes[first] and _same_bytes(
                values, data, row, values, data, first
            ):
                break
            slot = (slot + U(1)) & mask
        else:
            firsts[count] = row
            count += 1
            slots[slot] = count
        numbers[i] = slots[slot] - 1
    return numbers, firsts[:count]


def find_keys(
    keys: pa.Array, hashes: np.ndarray, known: pa.Array, known_hashes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    return _find_keys(hashes, *_unpack(keys), known_hashes, *_unpack(known))


@loop(HASHES, INTEGERS, BYTES, HASHES, INTEGERS, BYTES)
def _find_keys(
    hashes: Array, values: Array, data: Array, known_hashes: Array, known: Array, known_data: Array
) -> tuple[Array, Array]:
    are_words = len(values) == len(hashes)
    size = len(known_hashes)
    slots = np.zeros(_power_of_two(max(2 * size, min(64 * size, len(hashes) // 8))), np.uint32)
    mask = U(len(slots) - 1)
    for position in range(size):
        slot = known_hashes[position] & mask
        while slots[slot]:
            slot = (slot + U(1)) & mask
        slots[slot] = position + 1

    # Whether a row hits is unpredictable, so a loop without branches sets the clear misses aside.
    rows = np.empty(len(hashes) + 1, np.int64)
    suspects = U(0)
    for i in range(len(hashes)):
        rows[suspects] = i
        suspects += U(slots[hashes[i] & mask] != 0)

    positions = np.empty(suspects, np.int64)
    found = U(0)
    for i in range(np.int64(suspects)):
        row = U(rows[i])
        slot = hashes[row] & mask
        while slots[slot]:
            at = U(slots[slot]) - U(1)
            if hashes[row] == known_hashes[at] and (
                values[row] == known[at]
                if are_words
                else _same_bytes(values, data, row, known, known_data, at)
            ):
                rows[found], positions[found] = row, at
                found += U(1)
                break
            slot = (slot + U(1)) & mask
    return rows[:found], positions[:found]
