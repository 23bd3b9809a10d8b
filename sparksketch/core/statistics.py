"""The little probability theory that sizes sketches and bounds their answers."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable
from statistics import NormalDist

from sparksketch.core import checks

# How often one row of a median may fail. A row's width goes as 1 / rate and the depth follows from
# the exact binomial tail; near this rate their product is smallest, whatever the confidence.
ROW_FAILURE = 0.1


def normal_margin(confidence: float) -> float:
    """How many standard deviations to each side hold a normal variable with this probability."""
    return -NormalDist().inv_cdf((1 - checks.probability("confidence", confidence)) / 2)


def binomial_tail(trials: int, at_least: int, chance: float) -> float:
    """The probability of `at_least` successes or more."""
    if not 0 < chance < 1:
        return float(chance >= 1 or at_least <= 0)
    log_yes, log_no, log_all = math.log(chance), math.log1p(-chance), math.lgamma(trials + 1)
    return math.fsum(
        math.exp(
            log_all - math.lgamma(k + 1) - math.lgamma(trials - k + 1)
            + k * log_yes + (trials - k) * log_no
        )
        for k in range(max(at_least, 0), trials + 1)
    )  # fmt: skip


def median_failure(depth: int, row_failure: float) -> float:
    """The median of independent rows is wrong only if half of them are."""
    return binomial_tail(depth, (depth + 1) // 2, row_failure)


def bisect(is_low: Callable[[float], bool], low: float, high: float) -> float:
    """The largest value in low..high, to 60 halvings, for which a monotone test still holds."""
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (middle, high) if is_low(middle) else (low, middle)
    return low


@functools.lru_cache(maxsize=1024)
def tolerable_row_failure(depth: int, delta: float, wrong: int | None = None) -> float:
    """How often each row may fail, if `wrong` of them, or half, are to with probability `delta`."""
    wrong = (depth + 1) // 2 if wrong is None else wrong
    exponent = bisect(lambda e: binomial_tail(depth, wrong, math.exp(e)) <= delta, -745.0, 0.0)
    return math.exp(exponent)


def median_depth(delta: float) -> int:
    """The fewest rows, an odd number, whose median fails with probability `delta` at most."""
    odd_depths = itertools.count(1, 2)
    return next(d for d in odd_depths if median_failure(d, ROW_FAILURE) <= delta * (1 + 1e-12))


def median_of_means(
    epsilon: float | None, delta: float | None, spread: Callable[[float], float]
) -> tuple[int, int]:
    """Copies and groups for an error of `epsilon`, by Chebyshev's inequality within each group.

    `spread(epsilon)` is one copy's variance over the square of the deviation that is allowed.
    """
    error = max(checks.probability("epsilon", 0.1 if epsilon is None else epsilon), 1e-9)
    groups = median_depth(checks.probability("delta", 0.01 if delta is None else delta))
    return groups * math.ceil(spread(error) / ROW_FAILURE), groups
