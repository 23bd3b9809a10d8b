"""Ask the planner for more winners until they hold all that a cut lets through."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

from pyspark.sql import DataFrame, types

from sparksketch.core.checks import MAX_COUNT
from sparksketch.core.unsupported import Unsupported
from sparksketch.core.weights import LARGEST_EXACT_FLOAT
from sparksketch.spark.accelerator import guards
from sparksketch.spark.accelerator.cuts import Cut
from sparksketch.spark.accelerator.recognition import Recognised
from sparksketch.spark.accelerator.rules import MAY_DROP_ROWS
from sparksketch.spark.accelerator.weighing import Weighing
from sparksketch.spark.accelerator.winners import Winners
from sparksketch.spark.engine import arrow
from sparksketch.spark.engine.routes import limits_as_fallbacks
from sparksketch.spark.engine.scan import Scan
from sparksketch.spark.internals import rewriting, rising
from sparksketch.spark.internals.sharing import is_shuffled
from sparksketch.spark.internals.trees import Tree
from sparksketch.spark.internals.unknowns import Unknown, Values
from sparksketch.spark.internals.versions import version_of
from sparksketch.spark.planner import loop, sampling
from sparksketch.spark.planner.candidates import FirstPass
from sparksketch.spark.planner.query import Goal, Query
from sparksketch.spark.sources.allow_list import mode

_MOST_WINNERS = 100_000
_LIKELY_WINNERS = 1000  # of a threshold that is still unknown
_SPARE, _WIDENING = 4, 16  # times the limit, if some winners may fall short; and each time they do
_LEAST_RARE_ROWS = 0.02  # with fewer, Spark's partial aggregates leave little to shuffle
_MOST_WANTED_ROWS = 0.5
_ABOVE_ZERO = Fraction(1, 10**38)
_MOST_DIGITS = 38
_MAY_OVERFLOW = "its sums, or its functions of them, may overflow; cast them to a wider type"


class CutAnswer(NamedTuple):
    values: Values  # of the unknowns
    rows: DataFrame  # for the winners: the aggregate's, or those that the cut has `joined`
    scan: Scan
    bound: str


class WinnerSearch:
    """Making one reads no rows. Each step raises `Unsupported` if the cut is best left alone."""

    def __init__(self, recognised: Recognised, will_run: bool, every_group: bool = False) -> None:
        self._recognised, cut = recognised, recognised.cut
        aggregate, spark = cut.aggregate, cut.aggregate.node.spark
        self._only_if_faster = mode(spark) != "always"
        if arrow.has_large_types(spark):
            raise Unsupported(f"{arrow.LARGE_TYPES} is on; turn it off")
        self._weighing = weighing = Weighing.of(cut, every_group)
        rows = weighing.rows(cut)
        self._scores_suffice = weighing.is_exact and len(aggregate.parts.functions) == 1
        totals = self._totals_for_spark()
        passes = [Tree.analysed(rows), aggregate.node, *(total.plan for total in totals)]
        guards.require_same_parsing(cut, [*passes, *filter(None, [cut.joined])])
        # The planner's passes have checksums. Spark's have none, so they must find the input as it
        # was before the scan listed its files.
        may_need_spark = not self._scores_suffice or weighing.weight is not None or totals
        self._version = version_of(aggregate.input) if will_run and may_need_spark else None
        self.scan = weighing.scan(cut, rows, will_run)
        if self._only_if_faster and self.scan.small_bytes is not None:  # once its files are pruned
            raise Unsupported(guards.SMALL)
        totals = [total for total in totals if not self._is_the_planners(total)]
        if self._only_if_faster and (totals or not self._scores_suffice) and is_shuffled(rows):
            raise Unsupported(guards.SHUFFLED)
        if any(map(_may_skip_a_group, totals)):
            raise Unsupported("a sum in its total may overflow; cast to a decimal of fewer digits")
        if cut.ranking and cut.ranking.k > _MOST_WINNERS:
            raise Unsupported(f"its limit is over {_MOST_WINNERS:,} rows; lower it")

    def answer(self) -> CutAnswer:
        scan, (cut, unknowns) = self.scan, self._recognised
        goal = Goal(k=_LIKELY_WINNERS) if unknowns and not cut.ranking else next(self._goals(cut))
        query = Query((scan,), goal, "accelerate")
        with limits_as_fallbacks(query.scans):
            if not query.is_in_the_jvm and (lacking := scan.workers_lack()):
                raise Unsupported(f"the executors lack {lacking}")
            forecast = sampling.of_any(query)
            if self._may_keep_every_group(forecast):
                return WinnerSearch(self._recognised, will_run=True, every_group=True).answer()
            if self._only_if_faster and not self._may_gain(forecast):
                raise Unsupported("it has few groups, so Spark is as fast")
            proof = loop.Proof(loop.buckets(query, forecast))
            values = [self._value_of(unknown, proof.bound.first) for unknown in unknowns]
            rows = self._enough_rows(self._recognised.assuming(values), proof)
        return CutAnswer(values, rows, scan, proof.bound.name)

    def _is_the_planners(self, unknown: Unknown) -> bool:
        """Whether it is the total of the scores. A filter below it may have narrowed its input."""
        cut, unknowns = self._recognised
        if not self._weighing.is_exact or unknown.total_of != cut.measure:
            return False
        return cut.aggregate.child.is_same_plan(unknowns.aggregate.child)

    def _totals_for_spark(self) -> list[Unknown]:
        """Those that it may have to compute. The planner does not weigh the null key's rows."""
        totals = [unknown for unknown in self._recognised.unknowns if unknown.total_of]
        is_weighted = self._weighing.weight is not None
        return [total for total in totals if is_weighted or not self._is_the_planners(total)]

    def _value_of(self, unknown: Unknown, first: FirstPass) -> str | None:
        [totals] = first.totals
        if not unknown.total_of:
            with self.scan.described("a subquery"):
                return unknown.computed()
        if self._is_the_planners(unknown) and self._weighing.weight is None:
            return str(totals.units + totals.nulls)
        if self._is_the_planners(unknown) and totals.units and not totals.nulls:
            return str(totals.amount(totals.units))
        with self.scan.one_pass("the total"):
            value = unknown.computed()
        self._check_version()
        return value

    def _threshold(self, cut: Cut) -> Fraction:
        return cut.threshold.least * self._weighing.factor if cut.threshold else _ABOVE_ZERO

    def _goals(self, cut: Cut) -> Iterator[Goal]:
        """Ever wider."""
        threshold = self._threshold(cut)
        if (ranking := cut.ranking) is None:
            yield Goal(threshold=threshold)
            return
        k, kinds = ranking.k, {operator.kind for operator in ranking.operators}
        may_fall_short = not kinds.isdisjoint(MAY_DROP_ROWS) or ranking.is_dense or cut.functions
        if may_fall_short or not self._weighing.is_exact:
            k = max(min(k * _SPARE, _MOST_WINNERS), k)
        elif "Window" not in kinds:
            # The first k groups are the first k rows, so the planner may break their tie.
            yield Goal(k=k, threshold=threshold, ties=ranking.ties)
            k *= _WIDENING
        while k <= _MOST_WINNERS:
            yield Goal(k=k, threshold=threshold)
            k *= _WIDENING

    def _may_keep_every_group(self, forecast: sampling.Forecast) -> bool:
        """Then the planner must learn of those whose measure is zero or null too."""
        cut = self._recognised.cut
        if self._weighing.scores_every_group or cut.threshold or not cut.ranking:
            return False
        return forecast.keys is not None and forecast.keys < cut.ranking.k

    def _may_gain(self, forecast: sampling.Forecast) -> bool:
        if self._scores_suffice and self.scan.reader.direct:
            return True  # that is quicker than Spark's scan alone
        if forecast.rare_rows >= _LEAST_RARE_ROWS:
            return True
        has_distinct = self._recognised.cut.aggregate.has_distinct
        return has_distinct and forecast.wanted_rows <= _MOST_WANTED_ROWS

    def _enough_rows(self, cut: Cut, proof: loop.Proof) -> DataFrame:
        first, ranking = proof.bound.first, cut.ranking
        lowest = self._lowest(cut, first)
        _check_room(cut, first, lowest)
        # Whether the lowest level takes in every group that can be returned.
        can_reach_all = cut.threshold or self._weighing.scores_every_group
        is_decimal = isinstance(cut.measure.expression.type, types.DecimalType)  # never a double
        for goal in self._goals(cut):
            found, levels = proof.reach(goal)
            if len(found.keys) > _MOST_WINNERS:
                raise Unsupported(f"over {_MOST_WINNERS:,} groups reach its threshold, or tie")
            if levels.max(initial=0) > LARGEST_EXACT_FLOAT and not is_decimal:
                raise Unsupported("its sums are too large, or are not numbers")
            winners = Winners(cut, self._weighing, self.scan, found, first.totals[0])
            if self._scores_suffice and winners.are_all_scored:
                rows = winners.from_scores()
            else:
                rows = winners.from_spark()
                self._check_version()
            if ranking is None:
                return rows
            groups = rewriting.in_place_of(cut.aggregate, rows)
            ranked = groups.under(operator.node for operator in ranking.operators)
            if cut.joined:
                guards.require_same_parsing(cut, [ranked])
                rows = winners.joined(ranked)
                ranked = rewriting.instead_of(ranked, rows)
            is_short = ~winners.suffice(ranking, ranked, levels, lowest)
            is_lowest = levels <= first.units_of(self._threshold(cut))
            if (is_short & is_lowest).any() and not can_reach_all:
                raise Unsupported("groups whose measure is zero, negative or null reach its limit")
            if not (is_short & ~is_lowest).any():
                return rows
        raise Unsupported("too few of the largest groups pass its filters and joins, or stand out")

    def _lowest(self, cut: Cut, first: FirstPass) -> Fraction:
        """No group's measure is less."""
        if self._weighing.is_exact or cut.measure.function == "Count":
            return Fraction(min(first.lowest, 0), 10 ** first.totals[0].scale)
        return rising.range_of(cut.measure.expression.type)[0]

    def _check_version(self) -> None:
        if version_of(self._recognised.cut.aggregate.input) != self._version:
            reason = "a table got a commit, or files or a cache changed, while it was read"
            raise Unsupported(reason, logging.WARNING)


def _check_room(cut: Cut, first: FirstPass, lowest: Fraction) -> None:
    """In Spark, a sum that overflows wraps around, or is null, or is an error."""
    [totals], kind = first.totals, cut.measure.expression.type
    most = Fraction(abs(totals.units) + 2 * abs(first.lowest), 10**totals.scale)
    room = MAX_COUNT // 2  # a score may be a little less than the weight's size
    if isinstance(kind, types.DecimalType):
        room = 10 ** (kind.precision - kind.scale)
    if most >= room or any(f.most(lowest, Fraction(0)) is None for f in cut.functions):
        raise Unsupported(_MAY_OVERFLOW)


def _may_skip_a_group(total: Unknown) -> bool:
    """A window's sum leaves out a group whose own has overflowed. Narrower types have room."""
    kind = total.total_of.expression.type if total.total_of else None
    return isinstance(kind, types.DecimalType) and kind.precision == _MOST_DIGITS
