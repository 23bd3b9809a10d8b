"""Skip the row groups in which, by their statistics, no row can pass a filter."""

from __future__ import annotations

import math
from collections.abc import Callable
from decimal import Decimal
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from sparksketch.readers.parquet.expressions import COMPARISONS, Call, Column, Constants, Expression
from sparksketch.readers.parquet.schema import Leaf, safe_ticks
from sparksketch.readers.parquet.writers import Writer

# Which of below, equal to and above the constant a value must be.
_SIDES = dict(zip(COMPARISONS, ("=", "<", "<=", ">", ">="), strict=True))
_MIRRORED = str.maketrans("<>", "><")


class Bounds(NamedTuple):
    """What a column of a row group may hold. By default, anything."""

    has_nulls: bool = True
    has_values: bool = True
    low: Any = None
    high: Any = None

    def sides(self, constant: Any) -> set[str]:
        """Where its values may lie beside a constant."""
        if not self.has_values:
            return set()
        if self.low is None or constant != constant:
            return set("<=>")
        may_be_nan = isinstance(self.high, float)  # statistics leave NaN out, and it is largest
        below, above = self.low < constant, self.high > constant or may_be_nan
        return set("<" * below + "=" * (self.low <= constant <= self.high) + ">" * above)


def may_be(truth: bool, condition: Expression, bounds: Callable[[Column], Bounds]) -> bool:
    """Whether some row may make the condition `truth`, rather than its opposite or null."""
    if not isinstance(condition, Call):
        return True
    function, arguments = condition.function, condition.arguments
    if function == "not":
        return may_be(not truth, arguments[0], bounds)
    if function in ("and", "or"):
        needs = all if truth == (function == "and") else any
        return needs(may_be(truth, argument, bounds) for argument in arguments)

    sides = _SIDES.get(function, "=")
    if function in _SIDES and isinstance(arguments[0], Constants):
        arguments, sides = arguments[::-1], sides.translate(_MIRRORED)
    subject = arguments[0]
    while isinstance(subject, Call) and subject.function == "cast":  # it widens, so values stay
        subject = subject.arguments[0]
    if not isinstance(subject, Column):
        return True
    held = bounds(subject)
    if function in ("is_null", "is_valid"):
        return held.has_nulls if truth == (function == "is_null") else held.has_values
    if not isinstance(arguments[-1], Constants) or arguments[-1].values.null_count:
        return True
    constants = _as_stored(arguments[-1].values)
    if function in _SIDES:
        return any((side in sides) == truth for side in held.sides(constants[0]))
    if function == "starts_with" and truth:
        return held.has_values and _may_start(held, constants[0])
    return not truth or any("=" in held.sides(constant) for constant in constants)


def _may_start(held: Bounds, prefix: bytes) -> bool:
    return held.low is None or held.low[: len(prefix)] <= prefix <= held.high


def bounds_of(group: pq.RowGroupMetaData, leaf: Leaf, writer: Writer) -> Bounds:
    chunk = group.column(leaf.position)
    if not writer.keeps_statistics or (statistics := chunk.statistics) is None:
        return Bounds()
    nulls = statistics.null_count if statistics.has_null_count else None
    has_nulls = nulls != 0 or not writer.counts_every_null(leaf)
    bounds = Bounds(has_nulls, has_values=nulls != chunk.num_values)
    if not statistics.has_min_max:
        return bounds
    low, high, kind = statistics.min_raw, statistics.max_raw, leaf.type
    if pa.types.is_string(kind) or pa.types.is_binary(kind):
        # A writer may have cut the largest value short, and no UTF-8 has this byte.
        return bounds._replace(low=low, high=high + b"\xff")
    if isinstance(low, float) and not math.isnan(low) and not math.isnan(high):
        return bounds._replace(low=low, high=high)
    # Old writers ordered unsigned integers, and decimals stored as bytes, wrongly.
    if chunk.physical_type not in ("INT32", "INT64") or leaf.is_unsigned:
        return bounds
    if pa.types.is_decimal(kind):
        low, high = (Decimal(f"{units}e-{kind.scale}") for units in (low, high))
    elif safe := safe_ticks(kind):
        low, high = low * leaf.tick, high * leaf.tick
        if low not in safe or high not in safe:
            return bounds
    return bounds._replace(low=low, high=high)


def _as_stored(constants: pa.Array) -> list[Any]:
    """In the form of `Bounds`: text as bytes, and dates and times as integers."""
    if pa.types.is_string(constants.type):
        constants = constants.view(pa.binary())
    elif safe_ticks(constants.type):
        constants = constants.view(pa.int32() if pa.types.is_date(constants.type) else pa.int64())
    return constants.to_pylist()
