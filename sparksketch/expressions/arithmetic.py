"""Arithmetic. Without ANSI mode, integers wrap around and a division by zero is null."""

from __future__ import annotations

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sparksketch.expressions import decimals
from sparksketch.expressions.entry import CatalystNode, Function, UnsupportedNode
from sparksketch.expressions.kinds import is_machine_number, is_number
from sparksketch.expressions.tree import Literal
from sparksketch.expressions.values import (
    UnsupportedValue,
    Values,
    any_true,
    as_numpy,
    from_numpy,
    null_of,
    nulls_like,
    refusals_as,
)

_DECIMAL_128_DIGITS = 38


class _Wrapping(Function):
    takes = is_machine_number

    def configure(self, node: CatalystNode) -> None:
        is_strict = node.member("failOnError") == "true"
        self.is_checked = is_strict and pa.types.is_integer(self.type)
        self.is_total = not (self.is_checked or pa.types.is_decimal(self.type))

    def apply(self, *numbers: Values) -> pa.Array:
        name = f"{self.arrow_name}_checked" if self.is_checked else self.arrow_name
        with refusals_as("an overflow"):
            return pc.call_function(name, list(numbers))


class _Binary(_Wrapping):
    takes = is_number

    def configure(self, node: CatalystNode) -> None:
        super().configure(node)
        if not is_number(self.arguments[1].type):
            raise UnsupportedNode("of this type")
        if pa.types.is_decimal(self.type):
            self.digits = 1 + sum(argument.type.precision for argument in self.arguments)
            if self.digits > decimals.MOST_DIGITS:
                raise UnsupportedNode("of two decimals of 38 digits")

    def apply(self, *numbers: Values) -> pa.Array:
        if not pa.types.is_decimal(self.type):
            return super().apply(*numbers)
        if self.digits > _DECIMAL_128_DIGITS:
            numbers = tuple(n.cast(pa.decimal256(n.type.precision, n.type.scale)) for n in numbers)
        return decimals.fitted(super().apply(*numbers), self.type)


_Binary.register("Add", "`a + b`", "Of numbers; not of two decimals of 38 digits", arrow_name="add")
_Binary.register("Subtract", "`a - b`", "As `+`", arrow_name="subtract")
_Binary.register("Multiply", "`a * b`", "As `+`", arrow_name="multiply")
_Wrapping.register("UnaryMinus", "`-a`", "Not of decimals", arrow_name="negate")
_Wrapping.register("Abs", "`abs(a)`", "Not of decimals", arrow_name="abs")


class _Division(Function):
    takes = is_machine_number

    def configure(self, node: CatalystNode) -> None:
        self.raises = node.member("evalMode") == "ANSI"
        divisor = self.arguments[1]
        self.is_total = isinstance(divisor, Literal) and (divisor.one[0].as_py() or 0) > 0

    def apply(self, left: Values, right: Values) -> pa.Array:
        is_zero = pc.equal(right, pa.scalar(0, right.type))
        if any_true(is_zero):
            if self.raises and any_true(pc.and_(is_zero, pc.is_valid(left))):
                raise UnsupportedValue("a division by zero")
            right = pc.if_else(is_zero, null_of(right.type), right)
        return self.divided(left, right)

    def divided(self, left: Values, right: Values) -> pa.Array:
        with refusals_as("an overflow"):
            return pc.divide_checked(left, right).cast(self.type)


_Division.register("Divide", "`a / b`", "Not of decimals")
_Division.register("IntegralDivide", "`a div b`", "Not of decimals")


class Remainder(_Division):
    """`a % b`
    Not of decimals
    """

    def divided(self, left: Values, right: Values) -> pa.Array:
        dtype = self.type.to_pandas_dtype()
        wide = np.promote_types(dtype, np.int32) if pa.types.is_integer(self.type) else dtype
        dividend, divisor = (as_numpy(n, dtype).astype(wide, copy=False) for n in (left, right))
        if pa.types.is_integer(self.type):  # the processor traps the least integer over -1
            divisor = np.where((divisor == 0) | (divisor == -1), 1, divisor).astype(wide)
        with np.errstate(all="ignore"):
            rest = from_numpy(self.rest(dividend, divisor).astype(dtype, copy=False), self.type)
        return nulls_like(left, nulls_like(right, rest))

    def rest(self, dividend: np.ndarray, divisor: np.ndarray) -> np.ndarray:
        return np.fmod(dividend, divisor)


class Pmod(Remainder):
    """`pmod(a, b)`
    Not of decimals
    """

    def rest(self, dividend: np.ndarray, divisor: np.ndarray) -> np.ndarray:
        rest = np.fmod(dividend, divisor)
        return np.where(rest < 0, np.fmod(rest + divisor, divisor), rest)


class Floor(Function):
    """`floor(a)`"""

    takes = is_number
    rounding = "down"

    def apply(self, numbers: pa.Array) -> pa.Array:
        if pa.types.is_decimal(self.type):
            return decimals.fitted(numbers, self.type, self.rounding)
        if pa.types.is_floating(numbers.type):
            numbers = pc.round(numbers, 0, self.rounding)
        with refusals_as("a number too large for its type"):
            return numbers.cast(self.type)


Floor.register("Ceil", "`ceil(a)`", rounding="up")


class Round(Floor):
    """`round(a, 2)`
    To no negative place; floats only to whole numbers
    """

    rounding = decimals.HALF_UP

    def configure(self, node: CatalystNode) -> None:
        [places] = self.options()
        if places < 0 or (places and pa.types.is_floating(self.type)):
            raise UnsupportedNode("to these places")

    def apply(self, numbers: pa.Array) -> pa.Array:
        if not pa.types.is_floating(self.type):
            return super().apply(numbers)
        # Arrow would take the float next to -0.5 for a half.
        with np.errstate(invalid="ignore"):
            fraction, whole = np.modf(as_numpy(numbers, self.type.to_pandas_dtype()))
            rounded = whole + np.trunc(2 * fraction) + 0.0  # Spark's BigDecimal has no -0.0
        return nulls_like(numbers, from_numpy(rounded, self.type))


Function.register("BitwiseAnd", "`a & b`", arrow_name="bit_wise_and", is_total=True)
Function.register("BitwiseOr", "`a | b`", arrow_name="bit_wise_or", is_total=True)
Function.register("BitwiseNot", "`~a`", arrow_name="bit_wise_not", is_total=True)
