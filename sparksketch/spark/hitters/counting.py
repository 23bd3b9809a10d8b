"""Exact heavy keys from sketches on the executors: find candidates, then count them."""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np

from sparksketch.core import checks
from sparksketch.core.keys import NO_KEYS, Keys
from sparksketch.frequency.count_min import CountMin
from sparksketch.frequency.counters import KeyedCounters
from sparksketch.frequency.exact_counts import ExactCounts
from sparksketch.frequency.misra_gries import MisraGries
from sparksketch.report.hitters import HeavyHitters, Item, least_units
from sparksketch.spark.fold import Job
from sparksketch.spark.hitters.digest import Digest
from sparksketch.spark.hitters.goals import Goal
from sparksketch.spark.scan import Scan

_FEWEST_COUNTERS = 2048


def counters_for(goal: Goal) -> int:
    """Twice as many as the guarantee needs, which leaves few candidates to verify."""
    return min(max(2 * goal.resolution, _FEWEST_COUNTERS), checks.MAX_CANDIDATES)


def by_guessing(scan: Scan, goal: Goal, counters: int) -> HeavyHitters:
    """Misra-Gries, while the keys that a sample suggests are counted exactly in the same pass.

    If every candidate was guessed, or the summary lost nothing, one pass is the proof. The
    answer is not `exact` if the counters were too few to bound the keys left out of a top k.
    """
    guessed, sampled = _guess(scan, goal)
    jobs = [Job(MisraGries(counters)), Job(Digest()), Job(ExactCounts(guessed))]
    summary, digest, counts = scan.fold(jobs, goal.purpose)
    if sampled:
        digest.confirm(sampled)
    least = goal.least(digest._total, summary._counters.weights.tolist())
    if not summary._slack:
        return _answer(scan, goal, summary, least, digest)
    if least <= summary._slack:
        return HeavyHitters(
            [], digest.total, digest.nulls, False, 0.0, scan.origin(digest._key_type)
        )
    candidates = summary._reaching(least - summary._slack).keys
    if len(candidates.find_in(guessed)[0]) < len(candidates):
        counts = recount(scan, Job(ExactCounts(candidates)), digest, goal.purpose)
    return _answer(scan, goal, counts, least, digest)


def by_misra_gries(scan: Scan, phi: Fraction) -> HeavyHitters:
    goal = Goal(phi)
    summary, digest = scan.fold([Job(MisraGries(counters_for(goal))), Job(Digest())], goal.purpose)
    least = least_units(phi, digest._total)
    candidates = summary._reaching(least - summary._slack).keys
    counts = recount(scan, Job(ExactCounts(candidates)), digest, goal.purpose)
    return _answer(scan, goal, counts, least, digest)


def by_count_min(scan: Scan, phi: Fraction) -> HeavyHitters:
    """Count-Min never reads too low, so the second pass may skip every key that it calls light."""
    goal = Goal(phi)
    table, digest = scan.fold([Job(_count_min_for(phi)), Job(Digest())], goal.purpose)
    least = least_units(phi, digest._total)
    suspects = Job(ExactCounts(), keep=lambda keys: table._values(keys) >= least)
    return _answer(scan, goal, recount(scan, suspects, digest, goal.purpose), least, digest)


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


def _guess(scan: Scan, goal: Goal) -> tuple[Keys, Digest | None]:
    """The keys that look heavy in a sample; and if that was all of the data, its digest."""
    with scan.described(f"guessing {goal.purpose}"):
        sample = scan.sample(goal.sample_rows) if goal.sample_rows else None
    if sample is None:
        return NO_KEYS, None
    digest = Digest()._feed(sample.batch) if sample.is_everything else None
    seen = sample.batch.distinct()
    rows = goal.guess(dict(enumerate(seen.weights.tolist())))
    return seen.keys.take(np.array(rows, np.int64)), digest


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
