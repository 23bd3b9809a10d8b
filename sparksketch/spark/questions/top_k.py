"""Which are the k most frequent keys?"""

from __future__ import annotations

from typing import Any

from sparksketch.core import checks
from sparksketch.report.hitters import HeavyHitters
from sparksketch.spark.questions.hitters import strategy
from sparksketch.spark.questions.hitters.goals import Goal
from sparksketch.spark.sources.opening import open_scan


def top_k(data: Any, key: Any, k: int, *, weight: Any = None) -> HeavyHitters:
    """The `k` keys with the largest counts, exactly; ties go to the smaller key.

    It is as fast as `heavy_hitters` when those keys stand out. On flat data it ends in a `groupBy`.
    """
    goal = Goal(k=checks.candidates(f"k={k}", checks.whole("k", k)))
    return strategy.find(open_scan(data, (key, weight)), goal)
