"""Exact heavy keys from sketches on the executors: find candidates, then count them.

A top k can be too flat for a small summary to bound the keys left out. The answer is then empty
and not `exact`, and the caller tries something larger.
"""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np

from sparksketch.core import checks
from sparksketch.core.batch import Batch
from sparksketch.frequency.count_min import CountMin
from sparksketch.frequency.counters import KeyedCounters
from sparksketch.frequency.exact_counts import ExactCounts
from sparksketch.frequency.misra_gries import MisraGries
from sparksketch.report.hitters import HeavyHitters, Item, least_units
from sparksketch.spark.fold import Job
from sparksketch.spark.hitters.digest import Digest
from sparksketch.spark.hitters.goals import Goal
from sparksketch.spark.scan import Sample, Scan

_FEWEST_COUNTERS = 2048
_BUCKETS_PER_HITTER = 32  # so that at most one light key in 32² passes both rows for heavy


def counters_for(goal: Goal) -> int:
    """Twice as many as the guarantee needs, which leaves few candidates to verify."""
    return min(max(2 * goal.resolution, _FEWEST_COUNTERS), checks.MAX_CANDIDATES)


def by_guessing(scan: Scan, goal: Goal, sample: Sample) -> HeavyHitters:
    """Count the keys that the sample suggests, beside a small Count-Min of all keys.

    With the guessed keys taken out of the table, a row without a heavy bucket proves in this one
    pass that no other key is heavy.
    """
    seen = sample.batch.distinct()
    guessed = seen.keys.take(np.array(goal.guess(dict(enumerate(seen.weights.tolist()))), np.int64))
    sieve = CountMin(width=max(_BUCKETS_PER_HITTER * goal.resolution, 1 << 14), depth=2)
    jobs = [Job(sieve), Job(ExactCounts(guessed)), Job(Digest())]
    table, counts, digest = scan.fold(jobs, goal.purpose)
    if sample.is_everything:
        digest.confirm(Digest()._feed(sample.batch))

    counts._make_room(digest._scale, 0)
    counted = counts._counters
    least = goal.least(digest._total, counted.weights.tolist())
    rest = table - sieve._feed(Batch(counted.keys, counted.weights, digest._scale))
    heavy_buckets = (rest._table >= least).sum(axis=1).min()
    if heavy_buckets * _BUCKETS_PER_HITTER > table.width:
        return _unproved(scan, digest)
    if heavy_buckets:
        counts = _count_suspects(scan, goal, table, least, digest)
    return _answer(scan, goal, counts, least, digest)


def by_misra_gries(scan: Scan, goal: Goal, counters: int, always_verify: bool) -> HeavyHitters:
    """Unless told to `always_verify`, a summary that dropped nothing is the answer as it stands."""
    summary, digest = scan.fold([Job(MisraGries(counters)), Job(Digest())], goal.purpose)
    least = goal.least(digest._total, summary._counters.weights.tolist())
    if least <= summary._slack:
        return _unproved(scan, digest)
    if not summary._slack and not always_verify:
        return _answer(scan, goal, summary, least, digest)
    candidates = summary._reaching(least - summary._slack).keys
    counts = recount(scan, Job(ExactCounts(candidates)), digest, goal.purpose)
    return _answer(scan, goal, counts, least, digest)


def by_count_min(scan: Scan, phi: Fraction) -> HeavyHitters:
    goal = Goal(phi)
    table, digest = scan.fold([Job(_count_min_for(phi)), Job(Digest())], goal.purpose)
    least = least_units(phi, digest._total)
    return _answer(scan, goal, _count_suspects(scan, goal, table, least, digest), least, digest)


def in_one_pass(scan: Scan, phi: Fraction, with_count_min: bool) -> HeavyHitters:
    """Misra-Gries' candidates with their certain bounds, of which Count-Min may lower the upper."""
    goal = Goal(phi)
    jobs = [Job(MisraGries(counters_for(goal)))] + [Job(_count_min_for(phi))] * with_count_min
    summary, *tables = scan.fold(jobs, goal.purpose)
    least, amount = least_units(phi, summary._total), summary._amount
    kept = summary._reaching(least - summary._slack)
    uppers = kept.weights + summary._slack
    for table in tables:
        uppers = np.minimum(uppers, table._values(kept.keys))
    bounds = zip(kept.keys.to_python(), kept.weights.tolist(), uppers.tolist(), strict=True)
    items = [
        Item(key, amount(upper if tables else lower), amount(lower), amount(upper))
        for key, lower, upper in bounds
        if upper >= least
    ]
    origin = scan.origin(summary._key_type)
    return HeavyHitters(items, summary.total, summary.nulls, not summary._slack, _origin=origin)


def recount(scan: Scan, job: Job, first_pass: Digest, purpose: str) -> ExactCounts:
    """The second pass, in the first one's units, once it is known to have read the same rows."""
    counts, digest = scan.fold([job, Job(Digest())], f"verifying {purpose}")
    first_pass.confirm(digest)
    counts._make_room(digest._scale, 0)
    return counts


def _count_suspects(
    scan: Scan, goal: Goal, table: CountMin, least: int, first_pass: Digest
) -> ExactCounts:
    """Count-Min never reads too low, so the second pass may skip every key that it calls light."""
    suspects = Job(ExactCounts(), keep=lambda keys: table._values(keys) >= least)
    return recount(scan, suspects, first_pass, goal.purpose)


def _count_min_for(phi: Fraction) -> CountMin:
    # A light key passes for heavy in about one row in 8 at worst, so in all 7 once in 2 million.
    return CountMin(width=max(math.ceil(8 / phi), 4096), depth=7)


def _answer(
    scan: Scan, goal: Goal, counts: KeyedCounters, least: int, digest: Digest
) -> HeavyHitters:
    items = goal.select(counts._items(least))
    return HeavyHitters(
        items, digest.total, digest.nulls, True, _origin=scan.origin(digest._key_type)
    )


def _unproved(scan: Scan, digest: Digest) -> HeavyHitters:
    return HeavyHitters([], digest.total, digest.nulls, False, 0.0, scan.origin(digest._key_type))
