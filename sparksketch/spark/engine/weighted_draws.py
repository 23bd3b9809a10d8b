"""Weighted draws from distributed rows, as a race.

Every row rings at random times, at a rate equal to its weight. The first `size` rows to ring are a
sample without replacement, and the first `size` rings are independent draws. Only those first rows
can account for those rings, so Spark finds the rows and the driver plays out their later rings.
"""

from __future__ import annotations

import heapq
import math
import random
from collections.abc import Sequence

import numpy as np
from pyspark.sql import Column
from pyspark.sql import functions as F


def coins_for(purpose: str, seed: int) -> random.Random:
    """A stream of random numbers unrelated to that of any other purpose or seed."""
    # Python promises that `random()` gives the same sequence in every release; NumPy does not.
    return random.Random(f"{purpose} {seed}")


def first_ring(identity: Column, rate: Column, coins: random.Random) -> Column:
    """The logarithm of an exponential waiting time, fixed by `identity` and the coins."""
    salt = F.lit(int(coins.random() * 2**53)).cast("long")
    uniform = (F.shiftrightunsigned(F.xxhash64(salt, identity), 12) + 0.5) / 2.0**52
    return F.log(-F.log(uniform)) - F.log(rate)


def independent_draws(
    first_rings: Sequence[float], rates: Sequence[float], size: int, coins: random.Random
) -> list[int]:
    """Whose the first `size` rings are, as positions among the `size` earliest candidates."""
    upcoming = [(ring, position) for position, ring in enumerate(first_rings)]
    heapq.heapify(upcoming)
    draws = []
    for _ in range(size):
        now, position = upcoming[0]
        draws.append(position)
        wait = math.log(-math.log(coins.random() or 0.5)) - math.log(rates[position])
        heapq.heapreplace(upcoming, (float(np.logaddexp(now, wait)), position))
    return draws
