"""Count the keys that a sample suggests, beside a small Count-Min of all keys.

With the guessed keys taken out of the table, a row without a heavy bucket proves in this one pass
that no other key is heavy.
"""

from __future__ import annotations

import numpy as np

from sparksketch import insides
from sparksketch.frequency.count_min import CountMin
from sparksketch.frequency.exact_counts import ExactCounts
from sparksketch.report.hitters import HeavyHitters
from sparksketch.spark.engine.digest import Digest
from sparksketch.spark.engine.fold import Job
from sparksketch.spark.engine.scan import Sample, Scan
from sparksketch.spark.questions.hitters.goals import Goal
from sparksketch.spark.questions.hitters.two_passes import count_suspects

_BUCKETS_PER_HITTER = 32  # so that at most one light key in 32² passes both rows for heavy


def find(scan: Scan, goal: Goal, sample: Sample) -> HeavyHitters | None:
    seen = sample.batch.distinct()
    guessed = seen.keys.take(np.array(goal.guess(dict(enumerate(seen.weights.tolist()))), np.int64))
    sieve = CountMin(width=max(_BUCKETS_PER_HITTER * goal.resolution, 1 << 14), depth=2)
    jobs = [Job(sieve), Job(ExactCounts(guessed)), Job(Digest())]
    table, watched, digest = scan.fold(jobs, goal.purpose)
    if sample.is_everything:
        digest.confirm(insides.feed(Digest(), sample.batch))

    counts = insides.Counts.of(watched, digest.totals)
    least = goal.least(counts.totals.units, counts.units.tolist())
    heavy_buckets = insides.buckets_reaching(insides.without(table, counts), least)
    if heavy_buckets * _BUCKETS_PER_HITTER > table.width:
        return None
    if heavy_buckets:
        counts = count_suspects(scan, goal, table, least, digest)
    return goal.answer(scan, counts.reaching(least))
