"""Exact binomial and Poisson bounds, for the counts that are too small for a normal one."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable

import numpy as np

from sparksketch.core.statistics import bisect

_DEVIATIONS = 12  # terms further out than this add nothing


def poisson_at_least(count: int, mean: float) -> float:
    if count <= 0 or mean <= 0:
        return float(count <= 0)
    return _at_least(
        count,
        mean,
        mean,
        lambda k: k * math.log(mean) - mean - math.lgamma(k + 1),
        lambda k: mean / (k + 1),
    )


def binomial_at_least(count: int, trials: int, chance: float) -> float:
    if count <= 0 or count > trials or not 0 < chance < 1:
        return float(count <= 0 or (count <= trials and chance >= 1))

    def log_term(k: int) -> float:
        ways = math.lgamma(trials + 1) - math.lgamma(k + 1) - math.lgamma(trials - k + 1)
        return ways + k * math.log(chance) + (trials - k) * math.log1p(-chance)

    mean, odds = trials * chance, chance / (1 - chance)
    return _at_least(
        count,
        mean,
        mean * (1 - chance),
        log_term,
        lambda k: np.maximum(trials - k, 0) * odds / (k + 1),
    )


@functools.lru_cache(maxsize=4096)
def gamma_quantile(shape: int, chance: float) -> float:
    """The Poisson mean under which `shape` events or more have this chance."""
    if not shape:
        return 0.0
    highest = math.log(shape + _DEVIATIONS * math.sqrt(shape) + 60)
    return math.exp(
        bisect(lambda e: poisson_at_least(shape, math.exp(e)) <= chance, -80.0, highest)
    )


@functools.lru_cache(maxsize=4096)
def least_chance(hits: int, trials: int, risk: float) -> float:
    """Clopper and Pearson's lower bound on a proportion."""
    return (
        bisect(lambda chance: binomial_at_least(hits, trials, chance) <= risk, 0.0, 1.0)
        if hits
        else 0.0
    )


def last(holds: Callable[[int], bool], start: int) -> int:
    """The largest whole number from `start` up for which a monotone test holds; or `start` - 1."""
    low, step = start - 1, 1
    while holds(low + step):
        low, step = low + step, 2 * step
    while step := step // 2:
        low += step * holds(low + step)
    return low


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
