"""The little probability theory that sizes sketches and bounds their answers."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable
from statistics import NormalDist

import numpy as np

from sparksketch.core import checks

# How often one row of a median may fail. A row's width goes as 1 / rate and the depth follows from
# the exact binomial tail; near this rate their product is smallest, whatever the confidence.
ROW_FAILURE = 0.1

_DEVIATIONS = 12  # terms further out than this add nothing to a tail


def risk_on_each_side(confidence: float) -> float:
    return (1 - checks.probability("confidence", confidence)) / 2


def normal_margin(confidence: float) -> float:
    """How many standard deviations to each side hold a normal variable with this probability."""
    return -NormalDist().inv_cdf(risk_on_each_side(confidence))


# Exact tails, for the counts that are too small for a normal bound


def poisson_at_least(count: int, mean: float) -> float:
    if count <= 0 or mean <= 0:
        return float(count <= 0)

    def log_term(k: int) -> float:
        return k * math.log(mean) - mean - math.lgamma(k + 1)

    return _at_least(count, mean, mean, log_term, lambda k: mean / (k + 1))


def binomial_at_least(count: int, trials: int, chance: float) -> float:
    if count <= 0 or count > trials or not 0 < chance < 1:
        return float(count <= 0 or (count <= trials and chance >= 1))

    def log_term(k: int) -> float:
        ways = math.lgamma(trials + 1) - math.lgamma(k + 1) - math.lgamma(trials - k + 1)
        return ways + k * math.log(chance) + (trials - k) * math.log1p(-chance)

    def ratio(k: np.ndarray) -> np.ndarray:
        return np.maximum(trials - k, 0) * odds / (k + 1)

    mean, odds = trials * chance, chance / (1 - chance)
    return _at_least(count, mean, mean * (1 - chance), log_term, ratio)


def _at_least(
    count: int,
    mean: float,
    variance: float,
    log_term: Callable[[int], float],
    ratio: Callable[[np.ndarray], np.ndarray],
) -> float:
    """Sums the smaller tail, outward. `ratio(k)` is the term after k over the term at k."""
    steps = np.arange(int(_DEVIATIONS * math.sqrt(variance)) + 60)
    if count > mean:
        return math.exp(log_term(count)) * (1 + float(np.cumprod(ratio(count + steps)).sum()))
    below = count - 2 - steps[: count - 1]
    return 1 - math.exp(log_term(count - 1)) * (1 + float(np.cumprod(1 / ratio(below)).sum()))


@functools.lru_cache(maxsize=4096)
def gamma_quantile(shape: int, chance: float) -> float:
    """The Poisson mean under which `shape` events or more have this chance."""
    if not shape:
        return 0.0
    highest = math.log(shape + _DEVIATIONS * math.sqrt(shape) + 60)
    exponent = bisect(lambda e: poisson_at_least(shape, math.exp(e)) <= chance, -80.0, highest)
    return math.exp(exponent)


@functools.lru_cache(maxsize=4096)
def least_chance(hits: int, trials: int, risk: float) -> float:
    """Clopper and Pearson's lower bound on a proportion."""
    if not hits:
        return 0.0
    return bisect(lambda chance: binomial_at_least(hits, trials, chance) <= risk, 0.0, 1.0)


# Medians of independent rows


@functools.lru_cache(maxsize=1024)
def median_failure(depth: int, row_failure: float) -> float:
    """The median of independent rows is wrong only if half of them are."""
    return binomial_at_least((depth + 1) // 2, depth, row_failure)


@functools.lru_cache(maxsize=1024)
def tolerable_row_failure(depth: int, delta: float, wrong: int | None = None) -> float:
    """How often each row may fail, if `wrong` of them, or half, are to with probability `delta`."""
    wrong = (depth + 1) // 2 if wrong is None else wrong
    exponent = bisect(lambda e: binomial_at_least(wrong, depth, math.exp(e)) <= delta, -745.0, 0.0)
    return math.exp(exponent)


def median_depth(delta: float) -> int:
    """The fewest rows, an odd number, whose median fails with probability `delta` at most."""
    odd_depths = itertools.count(1, 2)
    return next(d for d in odd_depths if median_failure(d, ROW_FAILURE) <= delta * (1 + 1e-12))


# Searches


def bisect(is_low: Callable[[float], bool], low: float, high: float) -> float:
    """The largest value in low..high, to 60 halvings, for which a monotone test still holds."""
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (middle, high) if is_low(middle) else (low, middle)
    return low


def gallop(holds: Callable[[int], bool], start: int) -> int:
    """The largest whole number from `start` up for which a monotone test holds; or `start` - 1."""
    low, step = start - 1, 1
    while holds(low + step):
        low, step = low + step, 2 * step
    while step > 1:
        step //= 2
        if holds(low + step):
            low += step
    return low
