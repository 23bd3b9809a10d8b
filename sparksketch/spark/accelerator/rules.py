"""Each rule finds one kind of cut above an aggregate.

It gives None if the query has nothing of its kind, and raises `Unsupported` if that is no use.
"""

from __future__ import annotations

import bisect
import itertools
import math
from collections.abc import Iterator, Sequence
from fractions import Fraction

from sparksketch.core.checks import MAX_COUNT
from sparksketch.core.unsupported import Unsupported
from sparksketch.spark.accelerator.cuts import Cut, Cutoff, Ranking
from sparksketch.spark.internals.meanings import (
    Constant,
    GroupKey,
    Meaning,
    Measure,
    Negated,
    Rising,
    Windowed,
    measure_of,
)
from sparksketch.spark.internals.operators import (
    KEEP_EVERY_ROW,
    KEEP_THE_ORDER,
    REARRANGE,
    Aggregate,
    Operator,
    Order,
)
from sparksketch.spark.planner.query import Ties

MAY_DROP_ROWS = ("Filter", "Join")
_ROW_BY_ROW = (*KEEP_THE_ORDER, *REARRANGE, *MAY_DROP_ROWS)
_RANKS = ("RowNumber", "Rank", "DenseRank")
_FLOAT_STEP = Fraction(1, 1 << 20)  # to which a threshold on a function of floats is found
_CUTS = "an order by a count or a sum and .limit(n), or a threshold such as HAVING count(*) > 100"


class NoLimit(Unsupported):
    """The query ends in an order, so an action that takes its first rows may give it a cut."""

    def __init__(self, objection: Unsupported | None) -> None:
        super().__init__(objection.cause if objection else "it has no limit; end it with .limit(n)")
        self.has_objection = objection is not None


def limit(aggregate: Aggregate) -> Cut | None:
    """ORDER BY count(*) DESC LIMIT 10 OFFSET 20"""
    below = list(itertools.takewhile(lambda upper: upper.kind != "LocalLimit", aggregate.above))
    if len(below) == len(aggregate.above):
        return None
    last = aggregate.above[len(below)]
    k = last.rows
    while below and below[-1].kind in (*KEEP_THE_ORDER, "Offset"):
        skipping = below.pop()
        k += skipping.rows if skipping.kind == "Offset" else 0
    if not below or below[-1].kind != "Sort" or not below[-1].is_global:
        raise Unsupported(
            "its limit follows no order; put an order by a count or a sum right before it"
        )
    sort = below.pop()
    for operator in below:
        _require_row_by_row_or_ranks(operator)
    measure = _leading(sort.orders[0])
    windows = [operator for operator in below if operator.kind == "Window"]
    if windows and any(up.kind in MAY_DROP_ROWS for up in below[below.index(windows[0]) :]):
        raise Unsupported("a filter or a join lies between a window and the limit; move it below")
    _require_an_order_by([_descending(sort.orders[0]), measure], windows)
    return _ranked(aggregate, last, measure, Ranking(k, sort, below, ties=_ties(aggregate, sort)))


def rank(aggregate: Aggregate) -> Cut | None:
    """WHERE rank() OVER (PARTITION BY day ORDER BY count(*) DESC) <= 10"""
    below = _row_by_row(aggregate.above)
    rest = aggregate.above[len(below) :]
    if not rest or rest[0].kind != "Window":
        return None
    ranking = list(itertools.takewhile(lambda upper: upper.kind in KEEP_EVERY_ROW, rest))
    window, *others = windows = [upper for upper in ranking if upper.kind == "Window"]
    limits = [
        (math.ceil(number) - 1 if operator == "<" else math.floor(number), subject.function, upper)
        for upper in _filters(_row_by_row(rest[len(ranking) :]))
        for subject, operator, number in upper.comparisons
        if isinstance(subject, Windowed) and operator in ("<", "<=", "=")
    ]
    for each in windows:
        _require_row_by_row_or_ranks(each)
    if not limits:
        raise Unsupported("it keeps every rank; filter as by WHERE rank <= 10, after its windows")
    measure = _leading(window.orders[0])
    _require_an_order_by([_descending(window.orders[0])], others)
    if not all(isinstance(m, GroupKey | Constant) for each in windows for m, _ in each.partition):
        raise Unsupported(
            "its window is partitioned by something other than keys; add that to the GROUP BY"
        )
    partition, *theirs = (
        {key.position: part for key, part in each.partition if isinstance(key, GroupKey)}
        for each in windows
    )
    if any(other.keys() != partition.keys() for other in theirs):
        raise Unsupported("its windows have different partitions; give them the same")
    if len(partition) == len(aggregate.keys):
        raise Unsupported(
            "its window is partitioned by every key, so each group ranks first; leave one out"
        )
    k, function, last = min(limits, key=lambda found: found[0])
    is_dense = function == "DenseRank"
    return _ranked(aggregate, last, measure, Ranking(k, window, below, partition, is_dense))


def threshold(aggregate: Aggregate) -> Cut | None:
    """HAVING count(*) > 100"""
    found = list(_thresholds(aggregate))
    for measure, each in found:
        if measure.is_bounded:
            return Cut(aggregate, each.filter, measure, each)
    if found:
        raise _unbounded(found[0][0])
    return None


def recognise(aggregate: Aggregate) -> Cut:
    """The first rule's cut. If none has one, the first objection is raised."""
    objections = []
    for rule in (limit, rank, threshold):
        try:
            if cut := rule(aggregate):
                return cut
        except Unsupported as objection:
            objections.append(objection)
    if aggregate.end is None and _ends_in_an_order(aggregate):
        raise NoLimit(objections[0] if objections else None)
    if objections:
        raise objections[0]
    if aggregate.end:
        raise Unsupported(f"every group reaches {aggregate.end}; before that, put {_CUTS}")
    raise Unsupported(f"it returns every group; end it with {_CUTS}")


def _ends_in_an_order(aggregate: Aggregate) -> bool:
    last = next((up for up in aggregate.above[::-1] if up.kind not in KEEP_THE_ORDER), None)
    return last is not None and last.kind == "Sort" and last.is_global


def _ties(aggregate: Aggregate, sort: Operator) -> Ties:
    later = [(order.meaning, order.is_descending) for order in sort.orders[1:]]
    if not later:
        return "any"
    return "smallest" if len(aggregate.keys) == 1 and later[0] == (GroupKey(0), False) else "all"


def _ranked(aggregate: Aggregate, last: Operator, measure: Measure, ranking: Ranking) -> Cut:
    if ranking.k < 1:
        raise Unsupported("it returns no rows")
    own = (each for subject, each in _thresholds(aggregate) if subject == measure)
    highest = max(own, key=lambda each: each.least, default=None)
    return Cut(aggregate, last, measure, highest, ranking)


def _thresholds(aggregate: Aggregate) -> Iterator[tuple[Measure, Cutoff]]:
    """Those above zero: a group whose measure is zero or less is unknown to the planner."""
    for upper in _filters(_row_by_row(aggregate.above)):
        for subject, operator, number in upper.comparisons:
            if operator not in (">", ">=", "="):
                continue
            if isinstance(subject, Measure) and (least := _least(subject, operator, number)) > 0:
                yield subject, Cutoff(subject, least, upper)
            if isinstance(subject, Rising) and (least := _least_for(subject, operator, number)) > 0:
                yield subject.measure, Cutoff(subject, least, upper)


def _least(measure: Measure, operator: str, number: Fraction) -> Fraction:
    if operator == ">" and measure.step:
        return (number // measure.step + 1) * measure.step
    return number


def _least_for(function: Rising, operator: str, number: Fraction) -> Fraction:
    """By bisection: just above the largest measure that is sure to fail."""
    step = function.measure.step or _FLOAT_STEP

    def may_pass(steps: int) -> bool:
        most = function.most(Fraction(0), steps * step)
        return most is None or (most > number if operator == ">" else most >= number)

    if may_pass(0):
        return Fraction(0)
    failing = bisect.bisect_left(range(MAX_COUNT), True, lo=1, key=may_pass) - 1
    return _least(function.measure, ">", failing * step)


def _row_by_row(operators: Sequence[Operator]) -> list[Operator]:
    return list(itertools.takewhile(lambda operator: operator.kind in _ROW_BY_ROW, operators))


def _filters(operators: Sequence[Operator]) -> list[Operator]:
    return [operator for operator in operators if operator.kind == "Filter"]


def _require_row_by_row_or_ranks(operator: Operator) -> None:
    """A row's rank depends only on the rows that come before it."""
    if operator.kind == "Window" and not set(operator.functions) <= set(_RANKS):
        raise Unsupported(
            "a window other than a rank, or than the total of a count or a sum before any HAVING, "
            "reads every group; compute it in a query of its own, and join that"
        )
    if operator.kind == "CollectMetrics":
        raise Unsupported("observe() would see other rows; put it after the cut")
    if operator.kind not in (*_ROW_BY_ROW, "Window"):
        raise Unsupported(
            f"the {operator.kind} above its aggregate reads every group; put the cut before that"
        )


def _require_an_order_by(falling: Sequence[Meaning], windows: Sequence[Operator]) -> None:
    """Then the rows that come before a winner in those are winners too."""
    for own in (window.orders[0] for window in windows):
        if _descending(own) not in falling or _has_nulls_first(own):
            raise Unsupported(
                "a window ranks the groups in another order than the cut does; give them the same"
            )


def _descending(order: Order) -> Meaning:
    """What falls along this order."""
    if isinstance(order.meaning, Negated):
        return None if order.is_descending else order.meaning.count
    return order.meaning if order.is_descending else None


def _leading(order: Order) -> Measure:
    if measure_of(order.meaning) and not order.is_descending:
        raise Unsupported(
            "its order is ascending, and only the largest groups can be found; use DESC"
        )
    if (measure := measure_of(_descending(order))) is None:
        raise Unsupported(
            "its order does not begin with a descending count or sum; put one, bare, first"
        )
    if _has_nulls_first(order):
        raise Unsupported("groups whose measure is null come first; use NULLS LAST")
    if not measure.is_bounded:
        raise _unbounded(measure)
    return measure


def _has_nulls_first(order: Order) -> bool:
    """A bare count is never null."""
    falling = _descending(order)
    is_count = isinstance(falling, Measure) and falling.function == "Count"
    return order.has_nulls_first and not is_count


def _unbounded(measure: Measure) -> Unsupported:
    if measure.function == "Count":
        return Unsupported("count() without an argument is always 0; write count(*)")
    return Unsupported(
        f"it chooses groups by {measure.name}, which no count or sum of numbers bounds; "
        "add a threshold such as HAVING count(*) > 100"
    )
