"""Functions that never fall as their argument rises, and bounds on what Spark makes of them."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import NamedTuple

from pyspark.sql import types

Range = tuple[Fraction, Fraction]

_INTEGER_BITS = {"byte": 8, "short": 16, "integer": 32, "long": 64}
# Each a little more than the type's own: its relative error, and its absolute one near zero.
_FLOAT_ERRORS = {"float": Fraction(1, 2**22), "double": Fraction(1, 2**50)}
_TINY = Fraction(1, 2**140)
_LARGEST_FLOAT = 10**38
_MOST_PLACES = 38


class Step(NamedTuple):
    """`coalesce(x, if_null) * factor + offset`, rounded to the `grid` and then to its `type`."""

    argument: types.DataType
    type: types.DataType
    factor: Fraction = Fraction(1)
    offset: Fraction = Fraction(0)
    grid: Fraction = Fraction(0)
    if_null: Fraction | None = None
    name: str = ""  # tells apart functions that have the same bounds, as floor and ceil do

    def range_after(self, low: Fraction, high: Fraction) -> Range | None:
        """Of its values that are not null; None if one may wrap around, or be infinite."""
        if self.if_null is not None:
            low, high = min(low, self.if_null), max(high, self.if_null)
        low, high = low * self.factor + self.offset, high * self.factor + self.offset
        for grid in filter(None, (self.grid, step_of(self.type))):
            low, high = math.floor(low / grid) * grid, math.ceil(high / grid) * grid
        if error := _FLOAT_ERRORS.get(self.type.typeName()):
            low, high = low - abs(low) * error - _TINY, high + abs(high) * error + _TINY
            return (low, high) if high < _LARGEST_FLOAT else None
        least, most = range_of(self.type)
        # A decimal that overflows is null, and a float stops at the ends of an int or a long.
        is_from_float = not step_of(self.argument)
        if isinstance(self.type, types.DecimalType) or (is_from_float and most >= 2**31 - 1):
            return min(max(low, least), most), min(max(high, least), most)
        return (low, high) if least <= low and high <= most else None


def step_for(
    function: str, argument: types.DataType, result: types.DataType, numbers: list[Fraction | None]
) -> Step | None:
    """Of a Catalyst class, whose operands are `numbers`, with None in the argument's place."""
    if not isinstance(result, types.NumericType):
        return None
    step = Step(argument, result)
    match function, numbers:
        case "Cast", [None]:
            return step
        case "Floor" | "Ceil", [None]:
            return step._replace(grid=Fraction(1))
        case "Round" | "BRound" | "RoundFloor" | "RoundCeil", [None, Fraction() as places]:
            is_usual = abs(places) <= _MOST_PLACES
            return step._replace(grid=Fraction(10) ** -int(places)) if is_usual else None
        case "Coalesce", [None, Fraction() as number]:
            return step._replace(if_null=number)
        case "Add", [None, Fraction() as number] | [Fraction() as number, None]:
            return step._replace(offset=number)
        case "Subtract", [None, Fraction() as number]:
            return step._replace(offset=-number)
        case "Multiply", [None, Fraction() as number] | [Fraction() as number, None] if number > 0:
            return step._replace(factor=number)
        case "Divide" | "IntegralDivide", [None, Fraction() as number] if number > 0:
            return step._replace(factor=1 / number)
    return None


def step_of(kind: types.DataType) -> Fraction:
    """The least by which two of its values differ; 0 for floats."""
    if isinstance(kind, types.DecimalType):
        return Fraction(10) ** -kind.scale
    return Fraction(1 if isinstance(kind, types.IntegralType) else 0)


def range_of(kind: types.DataType) -> Range:
    if isinstance(kind, types.DecimalType):
        most = (10**kind.precision - 1) * step_of(kind)
        return -most, most
    half = 2 ** _INTEGER_BITS.get(kind.typeName(), 2048) // 2
    return Fraction(-half), Fraction(half - 1)
