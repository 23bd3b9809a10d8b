"""The keys and filters that the direct route computes, with the meaning that Spark SQL gives them.

Logic has three values, NaN equals itself and exceeds all else, and strings compare as bytes.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sparksketch.core.arrays import struct
from sparksketch.kernels.buffers import fixed_view, int64_array, true_rows


@dataclass(frozen=True)
class Column:
    """A column of the files or of their folders, or a field within one."""

    path: tuple[str, ...]
    type: pa.DataType


@dataclass(frozen=True, eq=False)
class Constants:
    """One literal, or the list of an IN."""

    values: pa.Array

    @property
    def type(self) -> pa.DataType:
        return self.values.type


@dataclass(frozen=True, eq=False)
class Call:
    function: str  # a name in FUNCTIONS
    arguments: tuple[Expression, ...]
    type: pa.DataType


Expression = Column | Constants | Call


def walk(expression: Expression) -> Iterator[Expression]:
    yield expression
    if isinstance(expression, Call):
        for argument in expression.arguments:
            yield from walk(argument)


def columns_in(*roots: Expression | None) -> list[Column]:
    """Each once."""
    parts = (part for root in roots if root for part in walk(root))
    return list(dict.fromkeys(part for part in parts if isinstance(part, Column)))


def evaluate(expression: Expression, arrays: Mapping[Column, pa.Array]) -> pa.Array | pa.Scalar:
    """Its value in each row; or one value, if it has no column."""
    if isinstance(expression, Column):
        return arrays[expression]
    if isinstance(expression, Constants):
        return expression.values[0]
    function, others = FUNCTIONS[expression.function], expression.arguments[1:]
    first = evaluate(expression.arguments[0], arrays)
    if expression.function == "cast":
        return on_values(first, lambda values: values.cast(expression.type))
    if expression.function == "struct":
        return struct([first, *(evaluate(other, arrays) for other in others)])
    if all(isinstance(other, Constants) for other in others):
        is_list = expression.function == "in"
        given = [c.values if is_list else c.values[0] for c in others if isinstance(c, Constants)]
        if expression.function not in _SEE_NULLS and pa.types.is_dictionary(first.type):
            return function(first.dictionary, *given).take(first.indices)  # once for each value
        return function(_plain(first), *given)
    return function(_plain(first), *(_plain(evaluate(other, arrays)) for other in others))


def selected(
    outputs: Mapping[str, Expression],
    condition: Expression | None,
    arrays: Mapping[Column, pa.Array],
    rows: int,
) -> dict[str, pa.Array]:
    """The outputs of the rows that pass the condition."""
    values = {name: evaluate(output, arrays) for name, output in outputs.items()}
    if condition is None:
        return values
    passes = evaluate(condition, arrays)
    passes = pa.repeat(passes, rows) if isinstance(passes, pa.Scalar) else passes.cast(pa.bool_())
    kept = int64_array(true_rows(passes))  # taking beats filtering, unless they are long runs
    if len(kept) == rows:
        return values
    return {name: pc.take(array, kept, boundscheck=False) for name, array in values.items()}


def on_values(array: pa.Array, convert: Callable[[pa.Array], pa.Array]) -> pa.Array:
    """`convert(array)`, which stays a dictionary if it was one."""
    if not pa.types.is_dictionary(array.type):
        return convert(array)
    return pa.DictionaryArray.from_arrays(array.indices, convert(array.dictionary), safe=False)


def _plain(values: pa.Array | pa.Scalar) -> pa.Array | pa.Scalar:
    return values.dictionary_decode() if pa.types.is_dictionary(values.type) else values


def _ordered(values: pa.Array | pa.Scalar) -> pa.Array | pa.Scalar:
    """Floats as integers in Spark's order, for Arrow to compare. Others as they are."""
    if not pa.types.is_floating(values.type):
        return values
    if isinstance(values, pa.Scalar):
        return _ordered(pa.repeat(values, 1))[0]
    with np.errstate(invalid="ignore"):
        floats = fixed_view(values.cast(pa.float64()), np.float64) + 0.0  # -0.0 becomes 0.0
    bits = np.where(np.isnan(floats), np.nan, floats).view(np.int64)
    ranks = int64_array(bits ^ ((bits >> 63) & np.int64(2**63 - 1)))
    return pc.if_else(values.is_valid(), ranks, pa.nulls(1, pa.int64())[0])


def _comparison(name: str) -> Callable[..., pa.Array]:
    return lambda left, right: pc.call_function(name, [_ordered(left), _ordered(right)])


def _same(left: pa.Array, right: pa.Array) -> pa.Array:
    both_null = pc.and_(pc.is_null(left), pc.is_null(right))
    return pc.coalesce(pc.equal(_ordered(left), _ordered(right)), both_null)


def _is_in(values: pa.Array, listed: pa.Array) -> pa.Array:
    found = pc.is_in(_ordered(values), value_set=_ordered(listed.drop_null()))
    is_known = found if listed.null_count else pc.is_valid(values)
    return pc.if_else(is_known, found, pa.nulls(1, pa.bool_())[0])


COMPARISONS = ("equal", "less", "less_equal", "greater", "greater_equal")
FUNCTIONS: dict[str, Callable[..., pa.Array]] = {
    **{name: _comparison(name) for name in COMPARISONS},
    "same": _same,
    "in": _is_in,
    "is_null": pc.is_null,
    "is_valid": pc.is_valid,
    "starts_with": lambda values, prefix: pc.starts_with(values, prefix.as_py()),
    "not": pc.invert,
    "and": lambda *parts: functools.reduce(pc.and_kleene, parts),
    "or": lambda *parts: functools.reduce(pc.or_kleene, parts),
    "cast": pc.cast,
    "struct": struct,
}
_SEE_NULLS = {"same", "is_null", "is_valid", "and", "or"}  # null in need not be null out
