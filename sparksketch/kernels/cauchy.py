"""Fixed-point Cauchy variates, a row of counters at a time. Stored sketches freeze them.

Computing each variate would cost a hash and a tangent. Instead a key's variates are runs of a
shuffled table, `body`, which holds all of the distribution but its outer 1/256; and one counter
in each row of 256, chosen by hash, gets a variate from that tail, computed to 52 bits of
probability. Each counter thus sees independent Cauchy variates, and its cost is one addition.
"""

from __future__ import annotations

import functools
import math

import numpy as np

from sparksketch.kernels import xxh64

U = np.uint64
ONE = 256  # the fixed-point unit
RUN, RUNS = 64, 4
ROW = RUN * RUNS

_STARTS = 1 << 16
_TAIL_BITS = 44
_TAIL_SCALE = U(int(ONE * ROW * 2 ** (_TAIL_BITS + 2) / math.pi))


def run_start(layout: np.ndarray, run: U | np.ndarray) -> np.ndarray:
    """Where in `body` a run begins: each takes 16 bits of the hash."""
    return (layout >> (run * U(16))) & U(_STARTS - 1)


def tail(hashes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The counter that gets a variate from the tail, and that variate in two's complement."""
    odd = (hashes >> U(63 - _TAIL_BITS)) | U(1)
    sign = U(1) - ((hashes >> U(7)) & U(2))
    return hashes & U(ROW - 1), sign * (_TAIL_SCALE // odd)  # so far out, cot x is 1 / x


@functools.cache
def body() -> np.ndarray:
    """Evenly spaced quantiles in a fixed shuffle, with the first run repeated at the end."""
    angles = (np.arange(_STARTS) - (_STARTS - 1) / 2) * (math.pi * (ROW - 1) / ROW / _STARTS)
    # Lambert's continued fraction for the tangent: unlike libm, it rounds alike everywhere.
    fraction = np.full(_STARTS, 31.0)
    for odd in range(29, 0, -2):
        fraction = odd - angles * angles / fraction
    quantiles = np.rint(ONE * angles / fraction).astype(np.int32)
    shuffled = quantiles[np.argsort(xxh64.hash_words(np.arange(_STARTS, dtype=U), 0))]
    return np.concatenate([shuffled, shuffled[:RUN]])
