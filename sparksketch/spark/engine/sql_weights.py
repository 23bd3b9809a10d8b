"""Weights summed in SQL under the rules that sketches keep: exactly, and never wrapping around."""

from __future__ import annotations

from decimal import Decimal
from fractions import Fraction

import numpy as np
import pyarrow as pa
from pyspark.sql import Column, DataFrame, types
from pyspark.sql import functions as F

from sparksketch.core import weights
from sparksketch.core.checks import MAX_COUNT
from sparksketch.core.errors import SketchError, WeightError
from sparksketch.core.key_types import UNKNOWN
from sparksketch.core.sketch import negative_weight
from sparksketch.insides import Totals

_NEGATIVE, _FRACTIONAL, _NOT_FINITE = 1, 2, 3
_TOO_MANY_DIGITS = "total × phi needs over 38 digits; round phi, or give weights fewer places"
_WHOLE = types.DecimalType(20, 0)


class SqlWeights:
    """The column `name` of `rows`, or a weight of one if there is no such column.

    `columns` become the row's `weight` and `fault`, and `aggregates` a group's `sum` and `fault`.
    Negative weights are a fault if there is a `refuser` to name in the message.
    """

    def __init__(self, rows: DataFrame, name: str, refuser: str | None) -> None:
        self._type = rows.schema[name].dataType if name in rows.columns else None
        self._column, self._refuser = F.col(name), refuser
        # A sum of longs wraps around unless ANSI mode is on; a sum of decimals never does.
        self._exact = self._type if isinstance(self._type, types.DecimalType) else _WHOLE
        self.unit = Totals(UNKNOWN, 0, self._exact.scale, 0)

    @property
    def is_weighted(self) -> bool:
        return self._type is not None

    def columns(self, key: Column) -> list[Column]:
        if self._type is None:
            return []
        weight = F.when(key.isNotNull(), self._column)
        fault = F.when(weight < 0, _NEGATIVE if self._refuser else 0).otherwise(0)
        if isinstance(self._type, types.FloatType | types.DoubleType):
            inexact = (weight != F.rint(weight)) | (F.abs(weight) > weights.LARGEST_EXACT_FLOAT)
            not_finite = F.isnan(weight) | (F.abs(weight) == float("inf"))
            fault = F.when(not_finite, _NOT_FINITE).when(inexact, _FRACTIONAL).otherwise(fault)
            weight = F.when(fault == 0, weight).cast("long")
        zero = F.lit(0).cast(self._exact)
        return [F.coalesce(weight.cast(self._exact), zero).alias("weight"), fault.alias("fault")]

    def aggregates(self) -> list[Column]:
        if self._type is None:
            return [F.expr("count(1) AS sum")]
        return [F.try_sum("weight").alias("sum"), self.worst_fault().alias("fault")]

    def sum_with_sign(self, sign: Column) -> Column:
        """A group's sum, each row's weight taken times 1, 0 or -1; null if it overflows."""
        if self._type is None:
            return F.sum(sign)
        # Multiplying or subtracting decimals of 38 digits would round their last places.
        weight, zero = F.col("weight"), F.lit(0).cast(self._exact)
        return F.try_sum(F.when(sign > 0, weight).when(sign < 0, -weight).otherwise(zero))

    def worst_fault(self) -> Column:
        return F.lit(0) if self._type is None else F.max("fault")

    def at_least(self, units: int) -> Column:
        return F.col("sum") >= F.lit(self.unit.amount(units))

    def has_share(self, phi: Fraction, total: Column) -> Column:
        """Whether a group's sum is above zero and at least `phi` of `total`, without rounding."""

        def times(amount: Column, factor: int) -> Column:
            # Through text: multiplying by a power of ten may round or overflow, as settings vary.
            digits = F.translate(F.format_number(amount, self.unit.scale), ",.", "")
            units = digits if self.unit.scale else amount
            return F.try_multiply(units.cast("decimal(38)"), F.lit(Decimal(factor)))

        enough = times(F.col("sum"), phi.denominator) >= times(total, phi.numerator)
        # Beyond 38 digits, doubles still decide all but a near tie.
        excess = F.try_divide(F.col("sum").cast("double"), total.cast("double") * float(phi)) - 1
        plainly = F.when(F.abs(excess) > 1e-9, excess > 0)
        too_large = F.raise_error(F.lit(_TOO_MANY_DIGITS))
        return F.coalesce(enough, plainly, too_large) & (F.col("sum") > 0)

    def refusal(self) -> Column:
        """True, unless the group has a faulty weight, which fails the job: for lazy results."""
        verdict = F.lit(True)
        for fault, error in self._errors().items() if self._type is not None else ():
            verdict = F.when(F.col("fault") == fault, F.raise_error(F.lit(str(error)))).otherwise(
                verdict
            )
        return verdict

    def as_count(self, amount: Column) -> Column:
        """A sum in the type that `groupBy` would give it: a long, unless weights are decimals."""
        too_large = F.raise_error(F.lit(str(weights.overflow("a count"))))
        if self._exact is not _WHOLE:
            return F.coalesce(amount, too_large)
        return F.when(F.abs(amount) <= MAX_COUNT, amount.cast("long")).otherwise(too_large)

    def units(self, groups: pa.Table, column: str = "sum") -> np.ndarray:
        """The groups' sums in units of the last decimal place. Raises for a faulty weight."""
        if self._type is None:
            return groups[column].to_numpy()
        self.raise_for(max(groups["fault"].to_pylist(), default=0))
        sums = [self.to_units(amount) for amount in groups[column].to_pylist()]
        weights.check_room(sum(sums) // self.to_units(1))
        return np.array(sums, object)

    def to_units(self, amount: int | Decimal | None) -> int:
        if amount is None:
            raise weights.overflow("the total weight")
        return self.unit.to_units(amount)

    def raise_for(self, fault: int | None) -> None:
        if fault:
            raise self._errors()[fault]

    def _errors(self) -> dict[int, SketchError]:
        return {
            _NEGATIVE: negative_weight(self._refuser or ""),
            _FRACTIONAL: WeightError(weights.FRACTIONAL_FLOAT),
            _NOT_FINITE: WeightError(weights.NOT_FINITE),
        }
