"""A cut's measure as the planner's weight: a group's score equals its measure, or bounds it."""

from __future__ import annotations

import functools
import operator
from decimal import Decimal
from typing import NamedTuple

from pyspark.sql import Column, types
from pyspark.sql import functions as F

from sparksketch.core.weights import LARGEST_EXACT_FLOAT
from sparksketch.spark.accelerator.rules import Cut
from sparksketch.spark.engine.scan import Scan
from sparksketch.spark.internals.operators import Measure
from sparksketch.spark.sources.opening import open_scan

_STEPS_IN_ONE = 1 << 12  # a float is rounded up to a whole number of these


class Weighing(NamedTuple):
    """Each row that meets the `condition` scores its `weight`, or else one."""

    condition: Column | None = None
    weight: Column | None = None
    factor: int = 1  # the score of a measure of 1
    is_exact: bool = False
    scores_every_group: bool = False  # the planner does not learn of a group that scores zero

    @classmethod
    def of(cls, cut: Cut) -> Weighing:
        weighing = _of_measure(cut.measure)
        if not cut.partition or weighing.scores_every_group:
            return weighing
        # A partition in which no group scores has first ranks too. So let every row score.
        weight = None if weighing.weight is None else _above_zero(weighing.weight, cut.measure)
        return cls(None, weight, weighing.factor, scores_every_group=True)

    def scan(self, cut: Cut) -> Scan:
        """Its groups are the cut's partitions. Only a lone key can be null: a struct never is."""
        rows, keys = cut.aggregate.child.as_frame(), cut.aggregate.keys
        if self.condition is not None:
            rows = rows.where(self.condition)
        columns = {f"key {i + 1}": keys[i].as_column() for i in cut.key_order}
        by, others = list(columns)[: len(cut.partition)], list(columns)[len(cut.partition) :]
        if self.weight is not None:
            columns["weight"] = self.weight
        rows = rows.select(*(column.alias(name) for name, column in columns.items()))
        key = F.struct(*others).alias(others[0]) if by and len(others) == 1 else others
        return open_scan(rows, (key, None if self.weight is None else "weight"), by=by)

    def score(self) -> Column:
        """As an aggregate function."""
        value = F.lit(1) if self.weight is None else self.weight
        value = value if self.condition is None else F.when(self.condition, value)
        return F.count(value) if self.weight is None else F.sum(value)


def _of_measure(measure: Measure) -> Weighing:
    conditions = [condition.as_column() for condition in measure.conditions]
    if measure.function == "Count":
        conditions += [a.as_column().isNotNull() for a in measure.arguments if a.is_nullable]
    condition = functools.reduce(operator.and_, conditions) if conditions else None
    if measure.function == "Count":  # no group has more distinct values than rows
        is_exact = not measure.is_distinct
        return Weighing(condition, is_exact=is_exact, scores_every_group=not conditions)
    weight = measure.arguments[0].as_column()
    if measure.step:
        return Weighing(condition, weight, is_exact=True)
    return Weighing(condition, _rounded_up(weight), _STEPS_IN_ONE)


def _above_zero(weight: Column, measure: Measure) -> Column:
    if isinstance(kind := measure.expression.type, types.DecimalType):
        return F.greatest(weight, F.lit(Decimal(1).scaleb(-kind.scale)))
    # Negative longs score about their size, since their sum could wrap around to the top.
    return F.greatest(weight, F.bitwise_not(weight), F.lit(1))


def _rounded_up(weight: Column) -> Column:
    """Whole numbers add up exactly, so no order of adding the floats gives more than they do.

    NaN and the largest floats score so much that their groups are always among the winners.
    """
    steps = F.greatest(weight.cast("double"), F.lit(0.0)) * float(_STEPS_IN_ONE)
    return F.ceil(F.least(steps, F.lit(float(LARGEST_EXACT_FLOAT))))
