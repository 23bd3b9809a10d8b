"""Find candidates with a sketch in one pass, and count them exactly in a second."""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np

from sparksketch import insides
from sparksketch.frequency.count_min import CountMin
from sparksketch.frequency.exact_counts import ExactCounts
from sparksketch.frequency.misra_gries import MisraGries
from sparksketch.insides import Counts
from sparksketch.report.hitters import HeavyHitters, Item
from sparksketch.spark.engine.digest import Digest
from sparksketch.spark.engine.fold import Job
from sparksketch.spark.engine.scan import Scan
from sparksketch.spark.questions.hitters.goals import Goal


def by_misra_gries(
    scan: Scan, goal: Goal, counters: int, always_verify: bool
) -> HeavyHitters | None:
    """Unless told to `always_verify`, a summary that dropped nothing is the answer as it stands."""
    summary, digest = scan.fold([Job(MisraGries(counters)), Job(Digest())], goal.purpose)
    counts = Counts.of(summary)
    least = goal.least(counts.totals.units, counts.units.tolist())
    if least <= counts.slack:
        return None
    if counts.slack or always_verify:
        counts = recount(scan, Job(ExactCounts(counts.reaching(least).keys)), digest, goal.purpose)
    return goal.answer(scan, counts.reaching(least))


def by_count_min(scan: Scan, phi: Fraction) -> HeavyHitters:
    goal = Goal(phi)
    table, digest = scan.fold([Job(_count_min_for(phi)), Job(Digest())], goal.purpose)
    least = goal.least(digest.totals.units)
    return goal.answer(scan, count_suspects(scan, goal, table, least, digest).reaching(least))


def unverified(scan: Scan, phi: Fraction, with_count_min: bool) -> HeavyHitters:
    """The first pass alone: Misra-Gries' certain bounds, of which Count-Min may lower the upper."""
    goal = Goal(phi)
    jobs = [Job(MisraGries(goal.counters))] + [Job(_count_min_for(phi))] * with_count_min
    summary, *tables = scan.fold(jobs, goal.purpose)
    least = goal.least(insides.Totals.of(summary).units)
    keys, lowers, totals, slack = Counts.of(summary).reaching(least)
    uppers = lowers + slack
    for table in tables:
        uppers = np.minimum(uppers, insides.readings(table, keys))
    items = [
        Item(key, *map(totals.amount, (upper if tables else lower, lower, upper)))
        for key, lower, upper in zip(
            keys.to_python(), lowers.tolist(), uppers.tolist(), strict=True
        )
        if upper >= least
    ]
    return scan.answer(totals, items, exact=not slack)


def recount(scan: Scan, job: Job, first_pass: Digest, purpose: str) -> Counts:
    """The second pass, with the first one's totals, once it is known to have read the same rows."""
    counts, digest = scan.fold([job, Job(Digest())], f"verifying {purpose}")
    first_pass.confirm(digest)
    return Counts.of(counts, digest.totals)


def count_suspects(
    scan: Scan, goal: Goal, table: CountMin, least: int, first_pass: Digest
) -> Counts:
    """Count-Min never reads too low, so the second pass may skip every key that it calls light."""
    suspects = Job(ExactCounts(), keep=lambda keys: insides.readings(table, keys) >= least)
    return recount(scan, suspects, first_pass, goal.purpose)


def _count_min_for(phi: Fraction) -> CountMin:
    # A light key passes for heavy in about one row in 8 at worst, so in all 7 once in 2 million.
    return CountMin(width=max(math.ceil(8 / phi), 4096), depth=7)
