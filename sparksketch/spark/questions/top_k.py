"""Which are the k most frequent keys?"""

from __future__ import annotations

from contextlib import suppress
from typing import Any

from sparksketch.core.errors import NegativeWeightError
from sparksketch.report.hitters import HeavyHitters
from sparksketch.spark.questions.hitters import net_sums, strategy
from sparksketch.spark.questions.hitters.goals import Goal
from sparksketch.spark.sources.opening import open_scan


def top_k(data: Any, key: Any, k: int, *, weight: Any = None) -> HeavyHitters:
    """The `k` keys with the largest counts, exactly; ties go to the smaller key.

    It is as fast as `heavy_hitters` when those keys stand out. On flat data it ends in a `groupBy`.
    With negative weights it ranks by net sum, and as ever leaves out a key whose sum is zero.
    """
    goal, scan = Goal.of_count(k), open_scan(data, (key, weight))
    with suppress(NegativeWeightError):
        return strategy.find(scan, goal)
    return net_sums.find(scan, goal)
