"""Different keys with one fingerprint, made by running a step of XXH64 backwards."""

import numpy as np

from sparksketch.core.hashing import fingerprint_seed
from sparksketch.kernels import xxh64

SPARK_DEFAULT_SEED = 42


def colliding_keys(count, xxh64_seed=None):
    """16-byte keys whose second word undoes what their first did to the state."""
    seed = fingerprint_seed(0) if xxh64_seed is None else xxh64_seed
    first = np.arange(count, dtype=np.uint64)
    state = xxh64.mix_8(np.array([seed], np.uint64) + xxh64.PRIME_5 + np.uint64(16), first)
    second = xxh64.rotate(state * _inverse(xxh64.PRIME_1), 33) * _inverse(xxh64.PRIME_2)
    return [pair.tobytes() for pair in np.stack([first, second], axis=1)]


def _inverse(prime):
    return np.uint64(pow(int(prime), -1, 2**64))
