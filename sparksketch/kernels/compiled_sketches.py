"""The kernels that fill sketches from fingerprints, in numba. `portable` documents each one."""

from __future__ import annotations

import numpy as np
from numba import types
from numba.cpython.unsafe.numbers import trailing_zeros

from sparksketch.kernels import cauchy, families, jit, murmur3
from sparksketch.kernels.jit import COEFFICIENTS, HASHES, INTEGER, INTEGERS, WEIGHTS, Array, loop

U = np.uint64
_BLOCK = 2048  # rows whose buckets are computed, in SIMD, before any is scattered


@loop(INTEGERS, WEIGHTS, INTEGER)
def sum_by(slots: Array, weights: Array, size: int) -> np.ndarray:
    sums = np.zeros(size, np.int64)
    for i in range(len(slots)):
        sums[U(slots[i])] += weights[i]
    return sums


@loop(HASHES, WEIGHTS, INTEGER)
def sum_buckets(hashes: Array, weights: Array, size: int) -> np.ndarray:
    sums = np.zeros(size, np.int64)
    for i in range(len(hashes)):
        sums[families.scale_down(hashes[i], size)] += weights[i]
    return sums


@loop(HASHES, WEIGHTS, INTEGERS, INTEGER)
def rows_above(hashes: Array, weights: Array, sums: Array, floor: int) -> np.ndarray:
    rows = np.empty(len(hashes) + 1, np.int64)
    count = U(0)
    for i in range(len(hashes)):
        rows[count] = i
        count += U((sums[families.scale_down(hashes[i], len(sums))] > floor) & (weights[i] != 0))
    return rows[:count]


@loop(HASHES, WEIGHTS)
def checksum(hashes: Array, weights: Array) -> Array:
    total = U(0)
    for i in range(len(hashes)):
        total += hashes[i] * U(weights[i])
    return total


@loop(HASHES, WEIGHTS, jit.TABLE, COEFFICIENTS)
def add_to_rows(hashes: Array, weights: Array, table: Array, placing: Array) -> None:
    depth, width = table.shape
    buckets = np.empty(_BLOCK, np.uint32)
    for row in range(depth):
        a, b, c = placing[row]
        counters = table[row]
        for start in range(0, len(hashes), _BLOCK):
            block, amounts = hashes[start : start + _BLOCK], weights[start : start + _BLOCK]
            for i in range(len(block)):
                buckets[i] = families.row_bucket(block[i], a, b, c, width)
            for i in range(len(block)):
                counters[buckets[i]] += amounts[i]


@loop(HASHES, types.Array(types.int64, 2, "C", readonly=True), COEFFICIENTS)
def read_lowest(hashes: Array, table: Array, placing: Array) -> np.ndarray:
    depth, width = table.shape
    lowest = np.full(len(hashes), np.iinfo(np.int64).max)
    for row in range(depth):
        a, b, c = placing[row]
        for i in range(len(hashes)):
            lowest[i] = min(lowest[i], table[row, families.row_bucket(hashes[i], a, b, c, width)])
    return lowest


@loop(HASHES, WEIGHTS, jit.TABLE, COEFFICIENTS, COEFFICIENTS)
def add_to_signed_rows(
    hashes: Array, weights: Array, table: Array, placing: Array, signing: Array
) -> None:
    depth, width = table.shape
    buckets, signs = np.empty(_BLOCK, np.uint32), np.empty(_BLOCK, np.int32)
    xs, squares, cubes = np.empty((3, _BLOCK), np.uint32)
    for start in range(0, len(hashes), _BLOCK):
        block, amounts = hashes[start : start + _BLOCK], weights[start : start + _BLOCK]
        for i in range(len(block)):
            xs[i], squares[i], cubes[i] = families.powers(block[i])
        for row in range(depth):
            a, b, c = placing[row]
            p, q, r, s = signing[row]
            counters = table[row]
            for i in range(len(block)):
                buckets[i] = families.row_bucket(block[i], a, b, c, width)
            for i in range(len(block)):
                signs[i] = families.sign_bit(xs[i], squares[i], cubes[i], p, q, r, s)
            for i in range(len(block)):
                counters[buckets[i]] += amounts[i] * (1 - 2 * signs[i])


@loop(HASHES, types.uint64[::1])
def set_rank_bits(hashes: Array, bitmaps: Array) -> None:
    for i in range(len(hashes)):
        bitmaps[families.scale_down(hashes[i], len(bitmaps))] |= families.rank_bit(hashes[i])


@loop(HASHES, types.uint8[::1])
def raise_registers(hashes: Array, registers: Array) -> None:
    for i in range(len(hashes)):
        at = families.scale_down(hashes[i], len(registers))
        rank = np.uint8(trailing_zeros(hashes[i] | families.LAST_RANK_BIT) + U(1))
        registers[at] = max(registers[at], rank)


@loop(HASHES, WEIGHTS, types.uint8[:, ::1])  # with one sketch, `rows` has a stride of zero
def raise_to_coupons(coupons: Array, rows: Array, registers: Array) -> None:
    mask = U(registers.shape[1] - 1)
    for i in range(len(coupons)):
        at = U(rows[i]), coupons[i] & mask
        registers[at] = max(registers[at], np.uint8(coupons[i] >> U(murmur3.ADDRESS_BITS)))


@loop(HASHES, HASHES)
def highest_ranks(hashes: Array, salts: Array) -> np.ndarray:
    ranks = np.empty(len(salts), np.uint8)
    for copy in range(len(salts)):
        highest: Array = U(0)
        for i in range(len(hashes)):
            highest = max(highest, families.rank_bit(families.rehash(hashes[i], salts[copy])))
        ranks[copy] = trailing_zeros(highest) + U(1)
    return ranks


@loop(HASHES, HASHES)
def lowest_hashes(hashes: Array, salts: Array) -> np.ndarray:
    minima = np.empty(len(salts), U)
    for copy in range(len(salts)):
        lowest: Array = ~U(0)
        for i in range(len(hashes)):
            lowest = min(lowest, families.rehash(hashes[i], salts[copy]))
        minima[copy] = lowest
    return minima


@loop(HASHES, WEIGHTS, HASHES, types.int64[:, :, ::1], COEFFICIENTS)
def add_to_bit_counters(
    hashes: Array, weights: Array, codes: Array, table: Array, placing: Array
) -> None:
    depth, width, _ = table.shape
    for row in range(depth):
        a, b, c = placing[row]
        for i in range(len(hashes)):
            bucket = families.row_bucket(hashes[i], a, b, c, width)
            code, weight = codes[i], weights[i]
            for bit in range(64):
                table[row, bucket, bit] += weight & -np.int64((code >> U(bit)) & U(1))
            table[row, bucket, 64] += weight


@loop(HASHES, WEIGHTS, jit.TABLE, COEFFICIENTS, types.Array(types.int32, 1, "C", readonly=True))
def add_cauchy(hashes: Array, weights: Array, table: Array, salts: Array, body: Array) -> None:
    for row in range(len(table)):
        run_salt, tail_salt = salts[row]
        counters = np.zeros(cauchy.ROW, np.int64)  # known not to overlap `body`, so loops vectorise
        for i in range(len(hashes)):
            layout, weight = families.rehash(hashes[i], run_salt), weights[i]
            for run in range(cauchy.RUNS):
                start, first = cauchy.run_start(layout, U(run)), U(run * cauchy.RUN)
                if weight == 1:
                    for j in range(cauchy.RUN):
                        counters[first + U(j)] += body[start + U(j)]
                else:
                    for j in range(cauchy.RUN):
                        counters[first + U(j)] += weight * body[start + U(j)]
            at, tail = cauchy.tail(families.rehash(hashes[i], tail_salt))
            replaced = body[cauchy.run_start(layout, at // U(cauchy.RUN)) + at % U(cauchy.RUN)]
            counters[at] += weight * (np.int64(tail) - replaced)
        for j in range(cauchy.ROW):
            table[row, j] += counters[j]
