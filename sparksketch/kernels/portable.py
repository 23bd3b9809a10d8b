"""The kernels in NumPy and Arrow: for small inputs, and for executors without numba."""

from __future__ import annotations

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sparksketch.kernels import families, xxh64
from sparksketch.kernels.buffers import byte_views, fixed_view, int64_array


def hash_keys(keys: pa.Array, seed: int) -> np.ndarray:
    """Standard XXH64 of each key."""
    if pa.types.is_int64(keys.type):
        return xxh64.hash_words(fixed_view(keys, np.uint64), seed)
    return xxh64.hash_bytes(*byte_views(keys), seed)


def number_keys(
    rows: np.ndarray, keys: pa.Array, hashes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Number the distinct keys among `rows` as they first appear, comparing the keys themselves.

    Returns the number of each row's key, and the first row of each number.
    """
    encoded = keys.take(int64_array(rows)).dictionary_encode()
    numbers = fixed_view(encoded.indices, np.int32).astype(np.int64)
    return numbers, rows[np.diff(np.maximum.accumulate(numbers), prepend=-1) > 0]


def find_keys(
    keys: pa.Array, hashes: np.ndarray, known: pa.Array, known_hashes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The rows whose key is among the distinct keys `known`, and the position of each there."""
    positions = pc.index_in(keys, value_set=known)
    rows = fixed_view(pc.indices_nonzero(positions.is_valid()), np.int64)
    return rows, fixed_view(positions, np.int32)[rows].astype(np.int64)


def sum_by(slots: np.ndarray, weights: np.ndarray, size: int) -> np.ndarray:
    sums = np.zeros(size, np.int64)
    np.add.at(sums, slots, weights)  # np.bincount would pass the weights through floats
    return sums


def sum_buckets(hashes: np.ndarray, weights: np.ndarray, size: int) -> np.ndarray:
    """The weight in each of `size` buckets, chosen by the hash's high bits."""
    return sum_by(_buckets(hashes, size), weights, size)


def rows_above(hashes: np.ndarray, weights: np.ndarray, sums: np.ndarray, floor: int) -> np.ndarray:
    """The rows with some weight whose bucket, in the result of `sum_buckets`, exceeds `floor`."""
    return np.flatnonzero((sums[_buckets(hashes, len(sums))] > floor) & (weights != 0))


def checksum(hashes: np.ndarray, weights: np.ndarray) -> int:
    """The sum of hash × weight modulo 2^64, which no order or grouping of the rows changes."""
    return int((hashes * weights.view(np.uint64)).sum())


def add_to_rows(
    hashes: np.ndarray, weights: np.ndarray, table: np.ndarray, placing: np.ndarray
) -> None:
    """Add each weight to one bucket in every row of the table."""
    for row, (a, b, c) in zip(table, placing, strict=True):
        np.add.at(row, families.row_bucket(hashes, a, b, c, len(row)).view(np.int64), weights)


def add_to_signed_rows(
    hashes: np.ndarray,
    weights: np.ndarray,
    table: np.ndarray,
    placing: np.ndarray,
    signing: np.ndarray,
) -> None:
    """As `add_to_rows`, with each weight multiplied by its key's sign in that row."""
    powers = families.powers(hashes)
    for row, coefficients in enumerate(signing):
        signed = np.where(families.sign_bit(*powers, *coefficients), -weights, weights)
        add_to_rows(hashes, signed, table[row : row + 1], placing[row : row + 1])


def set_rank_bits(hashes: np.ndarray, bitmaps: np.ndarray) -> None:
    """In the bitmap that each hash's high bits choose, set the bit of its trailing zeros."""
    np.bitwise_or.at(bitmaps, _buckets(hashes, len(bitmaps)), families.rank_bit(hashes))


def _buckets(hashes: np.ndarray, size: int) -> np.ndarray:
    return families.scale_down(hashes, size).view(np.int64)
