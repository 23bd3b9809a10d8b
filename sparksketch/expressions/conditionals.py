"""Choices among values. A branch is evaluated only on the rows that take it."""

from __future__ import annotations

import functools

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sparksketch.expressions.entry import CatalystNode, Entry, Function, UnsupportedNode
from sparksketch.expressions.kinds import is_simple
from sparksketch.expressions.tree import Expression, Literal, RowBatch
from sparksketch.expressions.values import Values, at_codes, ordered, plain
from sparksketch.kernels.buffers import int64_array, true_rows


class _Choosing:
    """Gives each row its value in turn. One that is never given any is null."""

    def __init__(self, rows: RowBatch, kind: pa.DataType) -> None:
        self._all, self.open = rows, rows
        self._positions = np.arange(len(rows))  # of the open rows
        self._values, self._count = [plain(pa.nulls(1, kind))], 1
        self._codes = np.zeros(len(rows), np.int64)

    def give(self, value: Expression, where: pa.Array | None = None) -> None:
        """To the open rows in which `where` is true, or to them all."""
        chosen = np.arange(len(self.open)) if where is None else true_rows(plain(where))
        if not len(chosen):
            return
        given = value.one if isinstance(value, Literal) else plain(self.open.only(chosen)[value])
        self._codes[self._positions[chosen]] = self._count + np.arange(len(given))
        self._values.append(given)
        self._count += len(given)
        self._positions = np.delete(self._positions, chosen)
        self.open = self._all.only(self._positions)

    def result(self) -> pa.Array:
        values, codes = pa.concat_arrays(self._values), int64_array(self._codes)
        are_constants = len(values) == len(self._values)
        return at_codes(values, codes) if are_constants else values.take(codes)


class _Choice(Entry):
    is_total = True

    def configure(self, node: CatalystNode) -> None:
        if not is_simple(self.type):
            raise UnsupportedNode("of this type")


class CaseWhen(_Choice):
    """`CASE WHEN a THEN b ELSE c END`"""

    def evaluate(self, rows: RowBatch) -> pa.Array:
        choosing, parts = _Choosing(rows, self.type), self.arguments
        for condition, value in zip(parts[::2], parts[1::2], strict=False):
            choosing.give(value, choosing.open[condition])
        if len(parts) % 2:
            choosing.give(parts[-1])
        return choosing.result()


CaseWhen.register("If", "`if(a, b, c)`, `nullif(a, b)`")


class Coalesce(_Choice):
    """`coalesce(a, b)`, `nvl(a, b)`, `df.fillna(b)`"""

    def evaluate(self, rows: RowBatch) -> pa.Array:
        first = rows[self.arguments[0]]
        if not first.null_count:
            return first
        choosing = _Choosing(rows, self.type)
        for value in self.arguments:
            choosing.give(value, pc.is_valid(choosing.open[value]))
        return choosing.result()


class NaNvl(_Choice):
    """`nanvl(x, y)`"""

    def evaluate(self, rows: RowBatch) -> pa.Array:
        (value, otherwise), choosing = self.arguments, _Choosing(rows, self.type)
        choosing.give(otherwise, pc.is_nan(plain(rows[value])))
        choosing.give(value)
        return choosing.result()


class Greatest(Function):
    """`greatest(a, b)`"""

    is_total, keeps_nulls = True, False
    arrow_name = "greater"

    def apply(self, *values: Values) -> pa.Array:
        return functools.reduce(self._better, values)

    def _better(self, best: Values, other: Values) -> Values:
        wins = pc.call_function(self.arrow_name, [ordered(other), ordered(best)])
        return pc.if_else(pc.coalesce(wins, pc.is_null(best)), other, best)


Greatest.register("Least", "`least(a, b)`", arrow_name="less")
