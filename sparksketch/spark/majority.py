"""Does one key have more than half of the total?"""

from __future__ import annotations

from typing import Any

from sparksketch.frequency.exact_counts import ExactCounts
from sparksketch.frequency.majority import Majority
from sparksketch.spark.fold import Job
from sparksketch.spark.hitters.counting import recount
from sparksketch.spark.hitters.digest import Digest
from sparksketch.spark.sources import open_scan


def majority(data: Any, key: Any, *, weight: Any = None) -> Any:
    """The key with more than half of the total, verified by a second pass; else None."""
    scan = open_scan(data, (key, weight))
    vote, digest = scan.fold([Job(Majority()), Job(Digest())], "majority")
    if not len(vote._counters):
        return None
    counts = recount(scan, Job(ExactCounts(vote._counters.keys)), digest, "majority")
    return next((item.key for item in counts._items(digest._total // 2 + 1)), None)
