"""The kernels that hash and compare keys, in numba. `portable` documents each one.

Indices are unsigned where it matters: numba guards a signed one against being negative.
"""

from __future__ import annotations

import numpy as np
import pyarrow as pa
from numba import types
from numba.cpython.unsafe.numbers import leading_zeros
from numba.extending import register_jitable

from sparksketch.kernels import murmur3, portable, xxh64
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

U = np.uint64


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


@loop(HASHES, HASHES)
def mix_hashes(hashes: Array, more: Array) -> np.ndarray:
    mixed = np.empty(len(hashes), U)
    for i in range(len(hashes)):
        mixed[i] = xxh64.avalanche(hashes[i] * xxh64.PRIME_1 + more[i])
    return mixed


def standard_hashes(keys: pa.Array, as_coupons: bool) -> np.ndarray:
    if pa.types.is_int64(keys.type):
        return _murmur_words(fixed_view(keys, U), as_coupons)
    return _murmur_bytes(*byte_views(keys), as_coupons)


@register_jitable
def _kept(h1: Array, h2: Array, as_coupons: bool) -> Array:
    zeros: Array = U(leading_zeros(h2))
    return murmur3.coupon(h1, zeros) if as_coupons else h1 >> U(1)


@loop(HASHES, types.boolean)
def _murmur_words(words: Array, as_coupons: bool) -> np.ndarray:
    hashes = np.empty(len(words), U)
    seed: Array = murmur3.SEED
    zero: Array = U(0)
    for i in range(len(words)):
        h1, h2 = murmur3.finish(seed, seed, words[i], zero, zero + U(8))
        hashes[i] = _kept(h1, h2, as_coupons)
    return hashes


@register_jitable
def _padded_word(data: Array, at: int, end: int) -> Array:
    """The bytes from `at`, of which those from `end` on are zero."""
    count: Array = U(min(max(end - at, 0), 8))
    if at + 8 <= len(data):
        return murmur3.first_bytes(load_8(data, at), count)
    word = U(0)
    for byte in range(end - at):
        word |= load_1(data, at + byte) << U(8 * byte)
    return word


@loop(INTEGERS, BYTES, types.boolean)
def _murmur_bytes(offsets: Array, data: Array, as_coupons: bool) -> np.ndarray:
    hashes = np.empty(len(offsets) - 1, U)
    for i in range(len(hashes)):
        at, end = offsets[i], offsets[i + 1]
        length: Array = U(end - at)
        h1: Array = murmur3.SEED
        h2: Array = murmur3.SEED
        while end - at >= 16:
            h1, h2 = murmur3.mix_block(h1, h2, load_8(data, at), load_8(data, at + 8))
            at += 16
        low, high = _padded_word(data, at, end), _padded_word(data, at + 8, end)
        h1, h2 = murmur3.finish(h1, h2, low, high, length)
        hashes[i] = _kept(h1, h2, as_coupons) if length else U(0)
    return hashes


# Words are matched as they are. Byte strings are matched by hash, and then compared in a loop of
# their own, whose loads overlap; if any two differ, the portable kernel redoes the batch.


def number_keys(
    rows: np.ndarray, keys: pa.Array, hashes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    if pa.types.is_int64(keys.type):
        return _number(rows, hashes, fixed_view(keys, U))
    numbers, firsts = _number(rows, hashes, hashes)
    if _all_equal(rows, *byte_views(keys), firsts[numbers], *byte_views(keys)):
        return numbers, firsts
    return portable.number_keys(rows, keys, hashes)


def find_keys(
    keys: pa.Array, hashes: np.ndarray, known: pa.Array, known_hashes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    if pa.types.is_int64(keys.type):
        return _find(hashes, fixed_view(keys, U), known_hashes, fixed_view(known, U))
    rows, positions = _find(hashes, hashes, known_hashes, known_hashes)
    if _all_equal(rows, *byte_views(keys), positions, *byte_views(known)):
        return rows, positions
    return portable.find_keys(keys, hashes, known, known_hashes)


def equal_keys(
    rows: np.ndarray, keys: pa.Array, other_rows: np.ndarray, others: pa.Array
) -> np.ndarray:
    if pa.types.is_int64(keys.type):
        return _equal_words(rows, fixed_view(keys, U), other_rows, fixed_view(others, U))
    if _all_equal(rows, *byte_views(keys), other_rows, *byte_views(others)):
        return np.ones(len(rows), bool)
    return portable.equal_keys(rows, keys, other_rows, others)


@loop(INTEGERS, HASHES, INTEGERS, HASHES)
def _equal_words(rows: Array, words: Array, other_rows: Array, others: Array) -> np.ndarray:
    are_equal = np.empty(len(rows), np.bool_)
    for i in range(len(rows)):
        are_equal[i] = words[U(rows[i])] == others[U(other_rows[i])]
    return are_equal


@loop(INTEGERS, HASHES, HASHES)
def _number(rows: Array, hashes: Array, words: Array) -> tuple[Array, Array]:
    slots = np.zeros(_power_of_two(2 * len(rows)), np.uint32)  # a key's number + 1; 0 is free
    mask = U(len(slots) - 1)
    numbers, firsts = np.empty(len(rows), np.int64), np.empty(len(rows), np.int64)
    seen = np.empty(len(rows) + 1, U)
    count = 0
    for i in range(len(rows)):
        word, slot = words[U(rows[i])], hashes[U(rows[i])] & mask
        while slots[slot] and seen[slots[slot]] != word:
            slot = (slot + U(1)) & mask
        if not slots[slot]:
            firsts[count] = rows[i]
            count += 1
            slots[slot], seen[count] = count, word
        numbers[i] = slots[slot] - 1
    return numbers, firsts[:count]


@loop(HASHES, HASHES, HASHES, HASHES)
def _find(hashes: Array, words: Array, known_hashes: Array, known: Array) -> tuple[Array, Array]:
    size = len(known)
    slots = np.zeros(_power_of_two(max(2 * size, min(64 * size, 2 * len(hashes)))), np.uint32)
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
        while slots[slot] and known[U(slots[slot]) - U(1)] != words[row]:
            slot = (slot + U(1)) & mask
        if slots[slot]:
            rows[found], positions[found] = row, slots[slot] - 1
            found += U(1)
    return rows[:found], positions[:found]


@loop(INTEGERS, INTEGERS, BYTES, INTEGERS, INTEGERS, BYTES)
def _all_equal(
    rows: Array, offsets: Array, data: Array, others: Array, other_offsets: Array, other_data: Array
) -> bool:
    difference = U(0)
    for i in range(len(rows)):
        at, to = offsets[U(rows[i])], other_offsets[U(others[i])]
        length = offsets[U(rows[i] + 1)] - at
        if length != other_offsets[U(others[i] + 1)] - to:
            return False
        if length >= 8:
            difference |= load_8(data, at + length - 8) ^ load_8(other_data, to + length - 8)
        step = 0
        # Testing `difference` keeps the compiler from vectorising loops this short.
        while step < length - 8 and not difference:
            difference = load_8(data, at + step) ^ load_8(other_data, to + step)
            step += 8
        while step < length < 8 and not difference:
            difference = load_1(data, at + step) ^ load_1(other_data, to + step)
            step += 1
    return not difference


@register_jitable
def _power_of_two(at_least: int) -> int:
    size = 16
    while size < at_least:
        size *= 2
    return size
