"""How a seed becomes hash functions. Stored sketches freeze every rule here."""

from __future__ import annotations

import functools

import numpy as np

from sparksketch.kernels import families, xxh64

_SPARK_SEED = 42
_MASK = 2**64 - 1


@functools.lru_cache(maxsize=256)
def fingerprint_seed(seed: int) -> int:
    """The XXH64 seed under which a key hashes as in Spark's `xxhash64(seed, key)`."""
    return int(xxh64.hash_words(np.array([seed & _MASK], np.uint64), _SPARK_SEED)[0])


def random_words(seed: int, purpose: str, count: int) -> np.ndarray:
    """`count` words that depend on the seed and the purpose alone: XXH64 of 0, 1, 2 and so on."""
    name = np.frombuffer(purpose.encode(), np.uint8)
    stream = int(xxh64.hash_bytes(np.array([0, len(name)]), name, fingerprint_seed(seed))[0])
    return xxh64.hash_words(np.arange(count, dtype=np.uint64), stream)


@functools.lru_cache(maxsize=256)
def placing(seed: int, depth: int) -> np.ndarray:
    """For each row of a table, the coefficients of its 2-universal choice of bucket."""
    return _frozen(random_words(seed, "buckets", depth * 3).reshape(depth, 3))


@functools.lru_cache(maxsize=256)
def signing(seed: int, depth: int) -> np.ndarray:
    """For each row of a table, the coefficients of its 4-wise independent choice of sign."""
    return _frozen(random_words(seed, "signs", depth * 4).reshape(depth, 4) % families.MERSENNE)


def buckets(fingerprints: np.ndarray, seed: int, depth: int, width: int) -> np.ndarray:
    """Each key's bucket in each row, with shape (depth, keys)."""
    a, b, c = placing(seed, depth).T[:, :, None]
    return families.row_bucket(fingerprints, a, b, c, width).view(np.int64)


def signs(fingerprints: np.ndarray, seed: int, depth: int) -> np.ndarray:
    """Each key's sign, 1 or -1, in each row, with shape (depth, keys)."""
    bits = families.sign_bit(*families.powers(fingerprints), *signing(seed, depth).T[:, :, None])
    return 1 - 2 * bits.view(np.int64)


def _frozen(array: np.ndarray) -> np.ndarray:
    array.flags.writeable = False
    return array
