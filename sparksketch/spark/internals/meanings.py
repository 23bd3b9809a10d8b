"""What a value above an aggregate is: a key, a measure, or a known function of one."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction

from pyspark.sql import types

from sparksketch.spark.internals import rising
from sparksketch.spark.internals.trees import CATALYST, Tree
from sparksketch.spark.shims import first_of

# Each stands for its one child.
_SYNONYMS = ("Nvl", "ZeroIfNull", "NullIf", "TryDivide", "TryMultiply")
FUNCTIONS = (
    *("Cast", "UnaryMinus", "Coalesce", "Add", "Subtract", "Multiply", "Divide", "IntegralDivide"),
    *("Round", "BRound", "Floor", "Ceil", "RoundFloor", "RoundCeil", *_SYNONYMS),
    *("If", "EqualTo", "TypedNullLiteral", "NullIfResult"),  # nullif(total, 0), which is constant
)
"""The Catalyst classes that may keep a meaning."""

_WIDER_TYPES = types.IntegerType | types.LongType | types.DoubleType | types.DecimalType


@dataclass(frozen=True)
class GroupKey:
    """One of the aggregate's `keys`."""

    position: int


@dataclass(frozen=True)
class Constant:
    number: Fraction | None  # if it is a finite one
    expression: Tree = field(compare=False)

    @classmethod
    def of(cls, foldable: Tree) -> Constant:
        kind = foldable.type
        if not isinstance(kind, types.NumericType) or isinstance(kind, types.FloatType):
            return cls(None, foldable)
        value = foldable.java.eval(None)
        if isinstance(value, float):
            return cls(Fraction(value) if math.isfinite(value) else None, foldable)
        return cls(None if value is None else Fraction(str(value)), foldable)


class Measure:
    """An aggregate function of each group, as in `function(DISTINCT arguments) FILTER (...)`."""

    def __init__(self, expression: Tree) -> None:
        call = expression.part("aggregateFunction")
        self.expression, self.function, self.arguments = expression, call.kind, call.children
        self.is_distinct = bool(expression.java.isDistinct())
        self.name = f"{call.java.prettyName()}({'DISTINCT' if self.is_distinct else ''})"
        self.conditions = expression.children[1:]
        if self.function == "CountIf":
            self.conditions += self.arguments
            self.function, self.arguments = "Count", []

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Measure) and self.expression.position_in([other.expression]) == 0

    def __hash__(self) -> int:
        return hash(self.function)

    @functools.cached_property
    def step(self) -> Fraction:
        """The least by which two of its values differ; 0 for floats."""
        return rising.step_of(self.expression.type)

    @property
    def is_bounded(self) -> bool:
        """By a count or a sum of numbers, which the planner can weigh."""
        if self.function == "Count":
            return bool(self.arguments or self.conditions)
        is_sum = self.function == "Sum" and not self.is_distinct
        return is_sum and isinstance(self.expression.type, types.NumericType)

    def addend(self) -> Tree | None:
        """What a row adds to a count or a sum, or null; None if every row adds one."""
        conditions = list(self.conditions)
        if self.function == "Count":
            nullable = (part for part in self.arguments if part.java.nullable())
            conditions += [part.new("expressions.IsNotNull", part) for part in nullable]
            if not conditions:
                return None
        value = self.expression.literal(1) if self.function == "Count" else self.arguments[0]
        null = value.new("expressions.Literal", None, value.java.dataType())
        for condition in reversed(conditions):
            value = value.new("expressions.If", condition, value, null)
        return value


@dataclass(frozen=True)
class Negated:
    count: Measure


@dataclass(frozen=True)
class Rising:
    """A function that never falls as its measure rises."""

    measure: Measure
    steps: tuple[rising.Step, ...]

    def most(self, low: Fraction, high: Fraction) -> Fraction | None:
        """The most that it gives for a measure in this range, or null; None if it may overflow."""
        for step in self.steps:
            if (after := step.range_after(low, high)) is None:
                return None
            low, high = after
        return high


@dataclass(frozen=True)
class Windowed:
    function: str


Meaning = GroupKey | Constant | Measure | Negated | Rising | Windowed | None
"""What a value is, through aliases and through casts that keep it. None for anything else."""


def measure_of(meaning: Meaning) -> Measure | None:
    """The one with which it rises."""
    measure = meaning.measure if isinstance(meaning, Rising) else meaning
    return measure if isinstance(measure, Measure) else None


def applied(function: Tree, operands: Sequence[Meaning]) -> Meaning:
    """Of one of the `FUNCTIONS`, from those of its children."""
    if function.kind in _SYNONYMS or is_idle_cast(function):
        return operands[0]
    varying = [i for i, operand in enumerate(operands) if not isinstance(operand, Constant)]
    constants = [operand for operand in operands if isinstance(operand, Constant)]
    if not varying:
        return Constant.of(function.over(*(constant.expression for constant in constants)))
    if len(varying) > 1 or any(constant.number is None for constant in constants):
        return None
    inner, argument = operands[varying[0]], function.children[varying[0]]
    if function.kind == "UnaryMinus":
        return Negated(inner) if isinstance(inner, Measure) and inner.function == "Count" else None
    if isinstance(inner, Measure | Windowed) and _is_widening_cast(function):
        return inner
    measure = measure_of(inner)
    if measure is None or not isinstance(argument.type, types.NumericType):
        return None
    numbers = [operand.number if isinstance(operand, Constant) else None for operand in operands]
    step = rising.step_for(function.kind, argument.type, function.type, numbers)
    if step is None:
        return None
    before = inner.steps if isinstance(inner, Rising) else ()
    name = f"{function.kind} {first_of(function.java, 'evalMode')}"
    return Rising(measure, (*before, step._replace(name=name)))


def is_idle_cast(expression: Tree) -> bool:
    """Views and HAVING cast values to the type that they have."""
    if expression.kind != "Cast":
        return False
    return bool(expression.java.dataType().equals(expression.children[0].java.dataType()))


def _is_widening_cast(expression: Tree) -> bool:
    """A long is the same as a double only up to 2^53, which callers must mind."""
    if expression.kind != "Cast" or not isinstance(expression.type, _WIDER_TYPES):
        return False
    can_up_cast = expression.jvm.named(CATALYST + "expressions.Cast", "canUpCast")
    return bool(can_up_cast(expression.children[0].java.dataType(), expression.java.dataType()))
