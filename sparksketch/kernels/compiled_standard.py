"""The kernels of DataSketches' sketches, in numba. `portable` documents each one."""

from __future__ import annotations

import numpy as np
import pyarrow as pa
from numba import types
from numba.cpython.unsafe.numbers import leading_zeros
from numba.extending import register_jitable

from sparksketch.kernels import murmur3
from sparksketch.kernels.buffers import byte_views, fixed_view
from sparksketch.kernels.jit import BYTES, HASHES, INTEGERS, WEIGHTS, Array, load_1, load_8, loop
from sparksketch.kernels.murmur3 import ADDRESS_BITS, SEED

U = np.uint64
_ROWS = WEIGHTS  # with one sketch, they too have a stride of zero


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
    seed: Array = SEED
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
        h1: Array = SEED
        h2: Array = SEED
        while end - at >= 16:
            h1, h2 = murmur3.mix_block(h1, h2, load_8(data, at), load_8(data, at + 8))
            at += 16
        low, high = _padded_word(data, at, end), _padded_word(data, at + 8, end)
        h1, h2 = murmur3.finish(h1, h2, low, high, length)
        hashes[i] = _kept(h1, h2, as_coupons) if length else U(0)
    return hashes


@loop(HASHES, _ROWS, types.uint8[:, ::1])
def raise_to_coupons(coupons: Array, rows: Array, registers: Array) -> None:
    mask = U(registers.shape[1] - 1)
    for i in range(len(coupons)):
        at = U(rows[i]), coupons[i] & mask
        registers[at] = max(registers[at], np.uint8(coupons[i] >> U(ADDRESS_BITS)))
