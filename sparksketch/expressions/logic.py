"""Conditions. Logic has three values, NaN equals itself and exceeds all else, strings are bytes."""

from __future__ import annotations

import functools
from typing import ClassVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sparksketch.expressions.bounds import as_bounded
from sparksketch.expressions.entry import CatalystNode, Entry, Function, UnsupportedNode
from sparksketch.expressions.kinds import is_any
from sparksketch.expressions.tree import Expression, Literal, RowBatch, Statistics
from sparksketch.expressions.values import Values, from_numpy, null_of, ordered, plain
from sparksketch.kernels.buffers import true_rows

_MIRRORED = str.maketrans("<>", "><")


class _Comparison(Function):
    is_total = True
    sides: str  # where the left must lie beside the right

    def apply(self, left: Values, right: Values) -> pa.Array:
        return super().apply(ordered(left), ordered(right))

    def may_be(self, truth: bool, statistics: Statistics) -> bool:
        (subject, constant), sides = self.arguments, self.sides
        if isinstance(subject, Literal):
            subject, constant, sides = constant, subject, sides.translate(_MIRRORED)
        if not isinstance(constant, Literal) or constant.one.null_count:
            return True
        found = subject.bounds(statistics).sides(*as_bounded(constant.one))
        return any((side in sides) == truth for side in found)


_Comparison.register("EqualTo", "`a = b`", arrow_name="equal", sides="=")
_Comparison.register("LessThan", "`a < b`", arrow_name="less", sides="<")
_Comparison.register("LessThanOrEqual", "`a <= b`", arrow_name="less_equal", sides="<=")
_Comparison.register("GreaterThan", "`a > b`", arrow_name="greater", sides=">")
_Comparison.register("GreaterThanOrEqual", "`a >= b`", arrow_name="greater_equal", sides=">=")


class EqualNullSafe(_Comparison):
    """`a <=> b`"""

    arrow_name, sides = "equal", "="
    keeps_nulls = False

    def apply(self, left: Values, right: Values) -> pa.Array:
        return pc.coalesce(super().apply(left, right), pc.and_(pc.is_null(left), pc.is_null(right)))

    def may_be(self, truth: bool, statistics: Statistics) -> bool:
        return not truth or super().may_be(truth, statistics)


class In(Function):
    """`a IN (1, 2)`
    Of constants
    """

    is_total = True

    def configure(self, node: CatalystNode) -> None:
        self.arguments, others = self.arguments[:1], self.arguments[1:]
        listed = [other.one for other in others if isinstance(other, Literal)]
        if not others or len(listed) < len(others):
            raise UnsupportedNode("with an argument that is not a constant")
        self.listed = pa.concat_arrays(listed)

    def apply(self, values: pa.Array) -> pa.Array:
        found = pc.is_in(ordered(values), value_set=ordered(self.listed.drop_null()))
        is_known = found if self.listed.null_count else pc.is_valid(values)
        return pc.if_else(is_known, found, null_of(pa.bool_()))

    def may_be(self, truth: bool, statistics: Statistics) -> bool:
        bounds, listed = self.arguments[0].bounds(statistics), as_bounded(self.listed.drop_null())
        return not truth or any("=" in bounds.sides(constant) for constant in listed)


class InSet(In):
    """`a IN (...)` of over ten
    No zero among floats
    """

    def configure(self, node: CatalystNode) -> None:
        self.listed = plain(node.constants("hset", self.arguments[0].type))
        if pa.types.is_floating(self.listed.type) and 0 in self.listed.to_pylist():
            raise UnsupportedNode("with a zero, which its hash set may tell from -0.0")


class IsNull(Entry):
    """`a IS NULL`"""

    takes, is_total, answer_for_null = is_any, True, True

    def evaluate(self, rows: RowBatch) -> pa.Array:
        return (pc.is_null if self.answer_for_null else pc.is_valid)(rows[self.arguments[0]])

    def may_be(self, truth: bool, statistics: Statistics) -> bool:
        bounds = self.arguments[0].bounds(statistics)
        return bounds.has_nulls if truth == self.answer_for_null else bounds.has_values


class IsNotNull(IsNull):
    """`a IS NOT NULL`"""

    answer_for_null = False


class IsNaN(Function):
    """`isnan(x)`"""

    is_total, keeps_nulls = True, False

    def apply(self, floats: pa.Array) -> pa.Array:
        return pc.is_nan(floats).fill_null(False)


class AtLeastNNonNulls(Entry):
    """`df.dropna()`"""

    takes, is_total = is_any, True

    def configure(self, node: CatalystNode) -> None:
        self.least = int(node.member("n"))

    def evaluate(self, rows: RowBatch) -> pa.Array:
        present = np.full(len(rows), len(self.arguments))
        for argument in self.arguments:
            values = rows[argument]
            if pa.types.is_floating(argument.type):
                values = plain(values)
            present[true_rows(pc.is_null(values, nan_is_null=True))] -= 1
        return from_numpy(present >= self.least, pa.bool_())


class Not(Function):
    """`NOT a`"""

    is_total = True
    arrow_name = "invert"

    def may_be(self, truth: bool, statistics: Statistics) -> bool:
        return self.arguments[0].may_be(not truth, statistics)


class _Junction(Entry):
    is_total = True
    decisive: ClassVar[bool]  # one such operand is the answer

    def operands(self, node: CatalystNode) -> list[Expression]:
        return node.chained()

    def evaluate(self, rows: RowBatch) -> pa.Array:
        first, *others = self.arguments
        return functools.reduce(functools.partial(self._with, rows), others, plain(rows[first]))

    def _with(self, rows: RowBatch, so_far: pa.Array, operand: Expression) -> pa.Array:
        join = pc.or_kleene if self.decisive else pc.and_kleene
        if not operand.may_fail:
            return join(so_far, plain(rows[operand]))
        is_open = (pc.invert(so_far) if self.decisive else so_far).fill_null(True)
        found = plain(rows.only(true_rows(is_open))[operand])
        if len(found) < len(rows):
            found = pc.replace_with_mask(is_open, is_open, found)
        return join(so_far, found)

    def may_be(self, truth: bool, statistics: Statistics) -> bool:
        needs = any if truth == self.decisive else all
        return needs(argument.may_be(truth, statistics) for argument in self.arguments)


class And(_Junction):
    """`a AND b`"""

    decisive = False


class Or(_Junction):
    """`a OR b`"""

    decisive = True
