"""The planner's loop, and its choice of a bound."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from sparksketch.insides import Totals
from sparksketch.report.hitters import HeavyHitters
from sparksketch.report.route import Route
from sparksketch.spark.engine.routes import GROUP_BY, Fallback, limits_as_fallbacks, route_taken
from sparksketch.spark.planner import grouping, sampling
from sparksketch.spark.planner.candidates import Bound, Candidates
from sparksketch.spark.planner.kernel_buckets import KernelBuckets
from sparksketch.spark.planner.query import Query
from sparksketch.spark.planner.sql_buckets import SqlBuckets
from sparksketch.spark.planner.summaries import CountMinBound, MisraGriesBound
from sparksketch.spark.planner.whole_input import SmallInput, WholeInput

_TINY_BYTES = 4 << 20  # the driver counts such files sooner than a shuffle is scheduled

Start = Callable[[], Bound]
"""Makes a first pass."""


class Answer(NamedTuple):
    winners: Candidates
    totals: Sequence[Totals]  # of each scan, in the winners' unit
    route: Route

    def listed(self, query: Query) -> HeavyHitters:
        """That of a plain query, as users get it."""
        [totals], winners = self.totals, self.winners.first(query.goal.k)
        items = list(map(totals.item, winners.keys.to_python(), winners.units[0].tolist()))
        return query.scan.answer(totals, items, self.route, _is_net=True)


def answer(query: Query, start: Start | None = None) -> Answer:
    """For a query without groups: what `prove` finds, or else what a `groupBy` does."""
    try:
        return prove(query, start)
    except Fallback as fallback:
        fallback.note_in(query.scans)
        is_small = isinstance(fallback, SmallInput)
    winners, totals = grouping.largest(query, is_small)
    return Answer(winners, totals, route_taken(query.scans, GROUP_BY, query.purpose))


def prove(query: Query, start: Start | None = None) -> Answer:
    """Every key that reaches the goal, with all ties. Raises `Fallback` if it takes a `groupBy`."""
    with limits_as_fallbacks(query.scans):
        *preferred, last = [start] if start else _choices(query)
        for choice in preferred:
            try:
                return _until_proved(query, choice())
            except Fallback as fallback:
                fallback.note_in(query.scans)
        return _until_proved(query, last())


def _until_proved(query: Query, bound: Bound) -> Answer:
    first, upper = bound.first, bound.upper
    candidates = first.candidates
    while True:
        thresholds = query.goal.thresholds(
            candidates.scores, candidates.slots, first.group_totals, first.lowest
        )
        is_proved = upper < thresholds  # no other key can enter, or even tie
        if is_proved.all():
            route = route_taken(query.scans, bound.name, query.purpose)
            return Answer(candidates.reaching(thresholds), first.totals, route)
        levels = bound.levels(np.where(is_proved, bound.upper + 1, thresholds))
        candidates = candidates.union(bound.count(levels))
        upper = np.minimum(upper, levels - 1)


def _choices(query: Query) -> Iterator[Start]:
    """The bounds to try, in order. Raises `Fallback` if a `groupBy` is known to be quickest."""
    scan = query.scan
    if query.method == MisraGriesBound.name:
        yield partial(MisraGriesBound, query, always_verifies=True)
    elif query.method == CountMinBound.name:
        yield partial(CountMinBound, query)
    elif all(side.small_bytes is not None for side in query.scans):
        if not query.is_plain or (scan.small_bytes or 0) >= _TINY_BYTES:
            raise SmallInput("there are few rows")
        yield partial(WholeInput.fetched, query)
    elif query.is_plain and scan.prefers_sql:
        yield _for_rows_in_the_jvm(query)
    else:
        yield from _for_rows_in_python(query)


def _for_rows_in_the_jvm(query: Query) -> Start:
    forecast = sampling.of_hashes(query)
    if forecast.share or query.scan.workers_lack():
        return partial(SqlBuckets, query, forecast)
    # A flat head needs more buckets than SQL sums quickly, which repays handing the rows over.
    return partial(KernelBuckets, query, forecast.without_candidates())


def _for_rows_in_python(query: Query) -> Iterator[Start]:
    if lacking := next(filter(None, (scan.workers_lack() for scan in query.scans)), None):
        raise Fallback(f"the executors lack {lacking}")
    samples = sampling.taken(query)
    if query.is_plain and samples and samples[0].is_everything:
        yield partial(WholeInput, query, samples[0])
        return
    forecast, has_summary = sampling.of_keys(query, samples), query.is_plain and query.goal.phi
    if forecast.is_telling or not has_summary:
        yield partial(KernelBuckets, query, forecast)
    if has_summary:  # which always proves a share
        yield partial(MisraGriesBound, query, always_verifies=False)
