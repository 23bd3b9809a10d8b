"""The functions that map a fingerprint to a bucket, a sign or a rank.

Stored sketches freeze them. They are plain expressions on uint64, for NumPy and numba alike.
"""

from __future__ import annotations

import numpy as np

from sparksketch.kernels import xxh64

U = np.uint64
LOW_HALF = U(0xFFFFFFFF)
MERSENNE = U(2**31 - 1)
RANKS = 41  # the last rank stands for "40 trailing zeros or more"
LAST_RANK_BIT = U(1 << (RANKS - 1))
MOST_LISTED_BITMAPS = 64  # so few in use are stored as they are: quicker, and hardly larger
REGISTERS, BITMAPS, COUNTERS = range(3)  # what the cells of a grouped kernel are


def scale_down(hashes: np.ndarray, size: int) -> np.ndarray:
    """Map the high half of a hash to 0..size - 1, without a division."""
    return ((hashes >> U(32)) * U(size)) >> U(32)


def row_bucket(hashes: np.ndarray, a: U, b: U, c: U, width: int) -> np.ndarray:
    """Multiply-add-shift over the two halves of a fingerprint: strongly 2-universal."""
    return scale_down(a * (hashes & LOW_HALF) + b * (hashes >> U(32)) + c, width)


def _fold(x: np.ndarray) -> np.ndarray:
    return (x & MERSENNE) + (x >> U(31))


def mod_mersenne(x: np.ndarray) -> np.ndarray:
    """x mod (2^31 - 1) by shifts and adds, which vectorise where a division does not."""
    x = _fold(_fold(x))
    return (x + ((x + U(1)) >> U(31))) & MERSENNE


def powers(hashes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    x = mod_mersenne(hashes)
    square = mod_mersenne(x * x)
    return x, square, mod_mersenne(square * x)


def sign_bit(
    x: np.ndarray, square: np.ndarray, cube: np.ndarray, a: U, b: U, c: U, d: U
) -> np.ndarray:
    """The low bit of a random cubic over GF(2^31 - 1): 4-wise independent. 1 means minus."""
    return mod_mersenne(a * cube + b * square + c * x + d) & U(1)


def rank_bit(hashes: np.ndarray) -> np.ndarray:
    """2 to the power of the number of trailing zeros."""
    capped = hashes | LAST_RANK_BIT
    return capped & (~capped + U(1))


def rehash(hashes: np.ndarray, salt: U | np.ndarray) -> np.ndarray:
    """Another hash of the same keys for each salt, for sketches that hold independent copies."""
    return xxh64.avalanche(hashes ^ salt)
