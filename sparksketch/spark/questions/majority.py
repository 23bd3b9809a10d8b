"""Does one key have more than half of the total?"""

from __future__ import annotations

from typing import Any

from sparksketch.frequency.exact_counts import ExactCounts
from sparksketch.frequency.majority import Majority
from sparksketch.insides import Counts
from sparksketch.spark.engine.digest import Digest
from sparksketch.spark.engine.fold import Job
from sparksketch.spark.questions.hitters.two_passes import recount
from sparksketch.spark.sources.opening import open_scan


def majority(data: Any, key: Any, *, weight: Any = None) -> Any:
    """The key with more than half of the total, verified by a second pass; else None."""
    scan = open_scan(data, (key, weight))
    vote, digest = scan.fold([Job(Majority()), Job(Digest())], "majority")
    if not len(survivor := Counts.of(vote).keys):
        return None
    counts = recount(scan, Job(ExactCounts(survivor)), digest, "majority")
    return next(iter(counts.reaching(counts.totals.units // 2 + 1).keys.to_python()), None)
