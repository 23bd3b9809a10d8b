"""The fastest exact way that a scan allows, widening until the answer is proved."""

from __future__ import annotations

from collections.abc import Callable

from sparksketch.core.errors import CountOverflowError
from sparksketch.report.hitters import HeavyHitters
from sparksketch.spark.engine.scan import Scan
from sparksketch.spark.questions.hitters import by_grouping, in_sql, one_pass_proof, two_passes
from sparksketch.spark.questions.hitters.goals import Goal
from sparksketch.spark.questions.hitters.sql_sample import glimpse

_WIDENED_COUNTERS = 1 << 17


def find(scan: Scan, goal: Goal) -> HeavyHitters:
    return by(lambda: scan.unless_sql(lambda: _by_sketches(scan, goal)), scan, goal)


def by(way: Callable[[], HeavyHitters | None], scan: Scan, goal: Goal) -> HeavyHitters:
    """That way's answer; or if it has none, one that no sketch limits."""
    try:
        if (answer := way()) is not None:
            return answer
    except CountOverflowError:  # perhaps only in units of the weights' last decimal place
        pass
    if (rows := scan.as_frame()) is None:
        return by_grouping.of_rdd(scan, goal)
    seen = glimpse(scan, rows, goal.sample_rows, goal.purpose)
    if seen.is_plain and (answer := by_grouping.in_sql(scan, rows, goal)) is not None:
        return answer
    return in_sql.find(scan, rows, goal, goal.guess(seen.weights))[0]


def _by_sketches(scan: Scan, goal: Goal) -> HeavyHitters | None:
    """The cheapest first. For a share of the total, the first always succeeds."""
    with scan.described(f"guessing {goal.purpose}"):
        sample = scan.sample(goal.sample_rows) if goal.sample_rows else None
    if sample and (answer := one_pass_proof.find(scan, goal, sample)) is not None:
        return answer
    counters = max(goal.counters, _WIDENED_COUNTERS if sample else 0)
    return two_passes.by_misra_gries(scan, goal, counters, always_verify=False)
