"""Each rule finds one kind of cut above an aggregate: what keeps only its largest groups.

It gives a `Cut`, or else the reason against one; or None if the query has nothing of its kind.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

from pyspark.sql import types

from sparksketch.spark.internals.operators import (
    Aggregate,
    Constant,
    Key,
    Meaning,
    Measure,
    Negated,
    Operator,
    Order,
    Rounded,
    Windowed,
)
from sparksketch.spark.internals.trees import Tree

_IN_ORDER = ("Project", "ResolvedHint")  # they keep every row, and the order
_ROW_BY_ROW = (
    *_IN_ORDER,
    *("Filter", "Sort", "Repartition", "RepartitionByExpression", "RebalancePartitions"),
)
_RANKS = ("RowNumber", "Rank", "DenseRank")
KNOWN_OPERATORS = (
    *_ROW_BY_ROW,
    *("LocalLimit", "GlobalLimit", "Offset", "Window", "Aggregate", "Distinct", "Deduplicate"),
)
NO_CUT = (
    "it returns every group; end it with an order by a count or a sum and .limit(n), which show() "
    "and take() do not add to it, or with a threshold such as HAVING count(*) > 100"
)


class Ranking(NamedTuple):
    """The query keeps the first `k` rows of each partition, of those that `operators` pass on."""

    k: int
    order: Order
    operators: Sequence[Operator]
    partition: Mapping[int, Tree] = {}  # by the key's position
    is_dense: bool = False  # whether rows that tie count as one

    @property
    def rounding(self) -> Fraction:
        """Measures that differ by less than this may tie in its order."""
        return self.order.meaning.step if isinstance(self.order.meaning, Rounded) else Fraction(0)


class Cut(NamedTuple):
    """The answer needs only the groups that reach the `threshold` and the `ranking`."""

    aggregate: Aggregate
    measure: Measure
    threshold: Fraction | None
    ranking: Ranking | None = None

    @property
    def partition(self) -> list[int]:
        """The positions of the keys within which groups are ranked."""
        return list(self.ranking.partition) if self.ranking else []

    @property
    def key_order(self) -> list[int]:
        """Those, and then the other keys'."""
        return list(dict.fromkeys([*self.partition, *range(len(self.aggregate.keys))]))


Rule = Callable[[Aggregate], Cut | str | None]


def limit(aggregate: Aggregate) -> Cut | str | None:
    """ORDER BY count(*) DESC LIMIT 10 OFFSET 20"""
    below = list(itertools.takewhile(lambda upper: upper.kind != "LocalLimit", aggregate.above))
    if len(below) == len(aggregate.above):
        return None
    k = aggregate.above[len(below)].rows
    while below and below[-1].kind in (*_IN_ORDER, "Offset"):
        skipping = below.pop()
        k += skipping.rows if skipping.kind == "Offset" else 0
    if not below or (sort := below.pop()).kind != "Sort" or not sort.is_global:
        return "its limit follows no order; put an order by a count or a sum right before it"
    ranks = [operator for operator in below if _only_ranks(operator)]
    if obstacle := _needs_all_groups([operator for operator in below if operator not in ranks]):
        return obstacle
    if isinstance(measure := _leading(sort.first_order), str):
        return measure
    if ranks and any(operator.kind == "Filter" for operator in below[below.index(ranks[0]) :]):
        return "a filter lies between a window and the limit"
    for order in (window.first_order for window in ranks):
        if not measure.is_same(_descending(order)) or isinstance(_leading(order), str):
            return "a window ranks the groups in another order than the limit does"
    return _ranked(aggregate, measure, Ranking(k, sort.first_order, below))


def rank(aggregate: Aggregate) -> Cut | str | None:
    """WHERE rank() OVER (PARTITION BY day ORDER BY count(*) DESC) <= 10"""
    below = _row_by_row(aggregate.above)
    window, *later = [*aggregate.above[len(below) :], None]
    if window is None or window.kind != "Window":
        return None
    if not _only_ranks(window):
        return _needs_all_groups([window])
    limits = [
        (math.ceil(number) - 1 if operator == "<" else math.floor(number), subject.function)
        for upper in _filters(_row_by_row(list(filter(None, later))))
        for subject, operator, number in upper.comparisons
        if isinstance(subject, Windowed) and operator in ("<", "<=", "=")
    ]
    if not limits:
        return "it keeps every rank; filter as by WHERE rank <= 10, before any further window"
    if isinstance(measure := _leading(window.first_order), str):
        return measure
    if not all(isinstance(meaning, Key | Constant) for meaning, _ in window.partition):
        return "its window is partitioned by something other than keys; add that to the GROUP BY"
    partition = {key.position: part for key, part in window.partition if isinstance(key, Key)}
    if len(partition) == len(aggregate.keys):
        return "its window is partitioned by every key, so each group ranks first"
    k, function = min(limits)
    ranking = Ranking(k, window.first_order, below, partition, function == "DenseRank")
    return _ranked(aggregate, measure, ranking)


def threshold(aggregate: Aggregate) -> Cut | str | None:
    """HAVING count(*) > 100"""
    cuts = _thresholds(aggregate)
    for cut in cuts:
        if not _unbounded(cut.measure):
            return cut
    return next((_unbounded(cut.measure) for cut in cuts), None)


RULES: list[Rule] = [limit, rank, threshold]


def recognise(aggregate: Aggregate) -> Cut | str:
    """The first rule's cut, or else the first reason."""
    reasons = []
    for rule in RULES:
        if isinstance(found := rule(aggregate), Cut):
            return found
        reasons.append(found)
    return next(filter(None, reasons), NO_CUT)


def _ranked(aggregate: Aggregate, measure: Measure, ranking: Ranking) -> Cut | str:
    if ranking.k < 1:
        return "it returns no rows"
    same = (cut.threshold for cut in _thresholds(aggregate) if measure.is_same(cut.measure))
    return Cut(aggregate, measure, max(filter(None, same), default=None), ranking)


def _thresholds(aggregate: Aggregate) -> list[Cut]:
    """Those above zero: a group whose measure is zero or less is unknown to the planner."""
    cuts = [
        Cut(aggregate, subject, _least(subject, operator, number))
        for upper in _filters(_row_by_row(aggregate.above))
        for subject, operator, number in upper.comparisons
        if isinstance(subject, Measure) and operator in (">", ">=", "=")
    ]
    return [cut for cut in cuts if (cut.threshold or 0) > 0]


def _least(measure: Measure, operator: str, number: Fraction) -> Fraction:
    if operator == ">" and (step := measure.step):
        return (number // step + 1) * step
    return number


def _row_by_row(operators: Sequence[Operator]) -> list[Operator]:
    return list(itertools.takewhile(lambda operator: operator.kind in _ROW_BY_ROW, operators))


def _filters(operators: Sequence[Operator]) -> list[Operator]:
    return [operator for operator in operators if operator.kind == "Filter"]


def _only_ranks(operator: Operator) -> bool:
    """A row's rank depends only on the rows that come before it."""
    return operator.kind == "Window" and set(operator.functions) <= set(_RANKS)


def _needs_all_groups(operators: Sequence[Operator]) -> str | None:
    for operator in operators:
        if operator.kind == "Window":
            return (
                "a window other than a rank, such as a share of the total, reads every group; "
                "compute it in a query of its own"
            )
        if operator.kind not in _ROW_BY_ROW:
            return f"the {operator.kind} above its aggregate reads every group"
    return None


def _descending(order: Order) -> Meaning:
    """What falls along this order."""
    if isinstance(order.meaning, Negated):
        return None if order.is_descending else order.meaning.count
    return order.meaning if order.is_descending else None


def _leading(order: Order) -> Measure | str:
    if isinstance(order.meaning, Measure | Rounded) and not order.is_descending:
        return "its order is ascending, and only the largest groups can be found; use DESC"
    falling = _descending(order)
    measure = falling.measure if isinstance(falling, Rounded) else falling
    if not isinstance(measure, Measure):
        return "its order does not begin with a descending count or sum; put one, bare, first"
    if measure.function == "Sum" and order.has_nulls_first:
        return "groups whose sum is null come first; use NULLS LAST"
    return _unbounded(measure) or measure


def _unbounded(measure: Measure) -> str | None:
    if not measure.arguments and not measure.conditions:
        return "count() without an argument is always 0; write count(*)"
    is_sum = measure.function == "Sum" and not measure.is_distinct
    if measure.function == "Count" or (
        is_sum and isinstance(measure.expression.type, types.NumericType)
    ):
        return None
    return (
        f"it chooses groups by {measure.name}, which no count or sum of numbers bounds; "
        "add a threshold such as HAVING count(*) > 100"
    )
