"""The operators above an aggregate, and what their expressions mean."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterator, Mapping
from fractions import Fraction
from typing import NamedTuple

from pyspark.sql import types

from sparksketch.spark.internals import meanings
from sparksketch.spark.internals.inventory import Inventory
from sparksketch.spark.internals.meanings import Constant, GroupKey, Meaning, Measure, Windowed
from sparksketch.spark.internals.trees import CATALYST, JoinSide, Tree, stand_in

_COMPARISONS = {
    "LessThan": "<",
    "LessThanOrEqual": "<=",
    "EqualTo": "=",
    "GreaterThanOrEqual": ">=",
    "GreaterThan": ">",
}
_MIRRORED = str.maketrans("<>", "><")
_DEFINITIONS = {
    "Project": "projectList",
    "Window": "windowExpressions",
    "Aggregate": "aggregateExpressions",
}
_LONGEST_LIST = 20  # of ranks; each value takes some calls to read
_MOST_FUNCTIONS = 8  # inside each other, but for casts

ONLY_NAMES = ("SubqueryAlias", "View", "PipeOperator")
KEEP_THE_ORDER = ("Project", "ResolvedHint")
REARRANGE = ("Sort", "Repartition", "RepartitionByExpression", "RebalancePartitions")
KEEP_EVERY_ROW = (*KEEP_THE_ORDER, *REARRANGE, "Window")


class Order(NamedTuple):
    meaning: Meaning
    is_descending: bool
    has_nulls_first: bool
    expression: Tree


class Inequality(NamedTuple):
    subject: Meaning
    operator: str
    number: Fraction


class Operator:
    """A node with one child, or one side of a join. A property names the kinds that have it."""

    def __init__(self, node: Tree, below: Operator | None) -> None:
        self.node, self.kind, self.below = node, node.kind, below

    @property
    def rows(self) -> int:
        """Of a LocalLimit or an Offset."""
        return int(self.node.parts("expressions")[0].java.eval(None))

    @property
    def is_global(self) -> bool:
        """Of a Sort."""
        return bool(getattr(self.node.java, "global")())

    @functools.cached_property
    def orders(self) -> list[Order]:
        """Of a Sort, or of a Window of ranks: from the first that tells any rows apart."""
        sort_orders = self.node.parts("order" if self.kind == "Sort" else "orderSpec")
        orders = list(map(self._order, sort_orders))
        while len(orders) > 1 and self._is_fixed(orders[0]):
            del orders[0]
        return orders

    def _order(self, sort_order: Tree) -> Order:
        [expression], order = sort_order.children, sort_order.java
        has_nulls_first = order.nullOrdering().sql() == "NULLS FIRST"
        return Order(self.meaning(expression), not order.isAscending(), has_nulls_first, expression)

    @functools.cached_property
    def partition(self) -> list[tuple[Meaning, Tree]]:
        """Of a Window."""
        return [(self.meaning(part), part) for part in self.node.parts("partitionSpec")]

    @functools.cached_property
    def functions(self) -> list[str]:
        """Of a Window."""
        return [_function_of(part.unaliased()) for part in self.node.parts("windowExpressions")]

    @functools.cached_property
    def comparisons(self) -> list[Inequality]:
        """Of a Filter: some that hold for every row that passes."""
        found, waiting = [], [self.node.part("condition")]
        shared: dict[int, Tree] = {}
        while waiting:
            part = waiting.pop()
            if part.kind == "With":  # BETWEEN, in Spark 4
                shared |= _shared_by(part)
                waiting.append(part.part("child"))
            elif part.kind in ("And", "Between") or meanings.is_idle_cast(part):
                waiting += part.children
            elif part.kind == "In" and part.java.list().size() <= _LONGEST_LIST:
                subject, *listed = (self.meaning(side, shared) for side in part.children)
                numbers = [c.number for c in listed if isinstance(c, Constant) and c.number]
                if 0 < len(numbers) == len(listed):
                    found.append(Inequality(subject, "<=", max(numbers)))
            elif operator := _COMPARISONS.get(part.kind):
                left, right = (self.meaning(side, shared) for side in part.children)
                if isinstance(left, Constant):
                    left, right, operator = right, left, operator.translate(_MIRRORED)
                if isinstance(right, Constant) and right.number is not None:
                    found.append(Inequality(left, operator, right.number))
        return found

    def meaning(self, expression: Tree, shared: Mapping[int, Tree] = {}, depth: int = 0) -> Meaning:
        """Of an expression over this operator's input."""
        expression = expression.unaliased()
        if expression.java.foldable():
            return Constant.of(expression)
        if expression.kind == "With":
            return self.meaning(
                expression.part("child"), {**shared, **_shared_by(expression)}, depth
            )
        if expression.kind == "CommonExpressionRef":
            return self.meaning(shared[expression.java.id().id()], shared, depth)
        if expression.kind == "AttributeReference" and self.below:
            return self.below.output(expression, depth)
        if expression.kind not in meanings.FUNCTIONS or depth == _MOST_FUNCTIONS:
            return None
        deeper = depth if expression.kind == "Cast" else depth + 1
        operands = [self.meaning(child, shared, deeper) for child in expression.children]
        return meanings.applied(expression, operands)

    def output(self, column: Tree, depth: int) -> Meaning:
        if isinstance(self.node, JoinSide) and not self.node.has_on_its_side(column):
            return None
        if (definition := self._definition(column.java.exprId().id())) is None:
            return self.below.output(column, depth) if self.below else None
        if self.kind == "Window":
            return Windowed(_function_of(definition.unaliased()))
        return self.meaning(definition, depth=depth)

    def _is_fixed(self, order: Order) -> bool:
        """Whether all rows have one value there, as after `WHERE day = 1`."""
        if not isinstance(order.meaning, GroupKey):
            return isinstance(order.meaning, Constant)
        for constraint in self.node.children[0].part("constraints").parts("toList"):
            if (
                constraint.kind in ("EqualTo", "EqualNullSafe", "In")
                and len(constraint.children) == 2
            ):
                for key, value in itertools.permutations(constraint.children):
                    if value.java.foldable() and _is_column(key, order.expression):
                        return True
        return False

    def _definition(self, attribute: int) -> Tree | None:
        if self.kind not in _DEFINITIONS:
            return None
        jvm, listed = self.node.jvm, getattr(self.node.java, _DEFINITIONS[self.kind])()
        ids = jvm.fetch_each(jvm.as_list(listed), "exprId", "id")
        if attribute not in ids:
            return None
        return Tree(self.node.spark, listed.apply(ids.index(attribute)))


class AggregateParts(NamedTuple):
    """An aggregate in two steps: its keys and its functions, and then its columns from those."""

    keys: list[Tree]  # each with a name
    functions: list[Tree]  # without repeats
    results: list[Tree]


class Aggregate(Operator):
    """The lowest operator, and those `above` it for as long as their rows come from its own.

    `written` are those nodes as the `whole` plan has them. `nodes` have no aliases, and their
    filters lie as low as Spark would put them, if it `moves_filters`.
    """

    def __init__(
        self, written: list[Tree], whole: Tree, end: str | None, moves_filters: bool = True
    ) -> None:
        self.written, self.whole = written, whole
        self.end = end
        """Why they end below the root."""
        self.nodes = [node for node in written if node.kind not in ONLY_NAMES]
        if moves_filters:
            self.nodes = _with_filters_pushed(self.nodes)
        super().__init__(self.nodes[0], None)
        self.above: list[Operator] = []
        for upper in self.nodes[1:]:
            self.above.append(Operator(upper, self.above[-1] if self.above else self))

    @property
    def child(self) -> Tree:
        return self.node.children[0]

    @functools.cached_property
    def input(self) -> Inventory:
        return Inventory(self.node.pruned().children[0])

    @property
    def has_distinct(self) -> bool:
        """Whether it has a function such as count(DISTINCT)."""
        return any(function.java.isDistinct() for function in self.parts.functions)

    @functools.cached_property
    def parts(self) -> AggregateParts:
        node = self.node.with_argument(0, self.keys)
        unapply = node.jvm.named(CATALYST + "planning.PhysicalAggregation", "unapply")
        split = Tree(node.spark, unapply(node.java).get())
        keys, functions, results = (split.parts(f"_{i}") for i in (1, 2, 3))
        # A bare key keeps the spelling that it was selected by.
        pairs = zip(node.parts("aggregateExpressions"), results, strict=True)
        results = [own if own.kind == "AttributeReference" else new for own, new in pairs]
        return AggregateParts(keys, functions, results)

    @functools.cached_property
    def keys(self) -> list[Tree]:
        """The grouping expressions, without constants and repeats."""
        keys: list[Tree] = []
        for key in map(Tree.unaliased, self.node.parts("groupingExpressions")):
            if not key.java.foldable() and key.position_in(keys) is None:
                keys.append(key)
        return keys

    def in_columns(self, node: Tree) -> Tree:
        """Its node, as written or not, with a column for each of the keys and the functions."""
        keys, functions, _ = self.parts
        values = [f.named(f"_value{i}", f.java.resultId()) for i, f in enumerate(functions)]
        return node.with_argument(1, [*keys, *values])

    def key_metadata(self) -> Iterator[str]:
        """The names of the keys that are columns, and the keys of their metadata."""
        for key in self.keys:
            if key.kind == "AttributeReference":
                yield key.java.name()
                yield from key.jvm.fetch(key.jvm.as_list(key.java.metadata().map().keySet()))

    def meaning(self, expression: Tree, shared: Mapping[int, Tree] = {}, depth: int = 0) -> Meaning:
        expression = expression.unaliased()
        if (position := expression.position_in(self.keys)) is not None:
            return GroupKey(position)
        if expression.kind == "AggregateExpression":
            return Measure(expression)
        return super().meaning(expression, shared, depth)


def _shared_by(expression: Tree) -> dict[int, Tree]:
    """Of a `With`: what its references stand for."""
    return {each.java.id().id(): each.children[0] for each in expression.parts("defs")}


def _is_column(expression: Tree, column: Tree) -> bool:
    """Or a cast of it that keeps all of its values apart."""
    if expression.kind == "Cast" and isinstance(expression.type, types.LongType):
        [inner] = expression.children
        expression = inner if isinstance(inner.type, types.IntegralType) else expression
    return column.position_in([expression]) == 0


def _function_of(windowed: Tree) -> str:
    return windowed.children[0].kind if windowed.kind == "WindowExpression" else windowed.kind


def _with_filters_pushed(nodes: list[Tree]) -> list[Tree]:
    """Those up to the first join. A filter on the aggregate's keys becomes part of its child."""
    joins = (i for i, node in enumerate(nodes) if isinstance(node, JoinSide))
    lower = nodes[: next(joins, len(nodes))]
    if all(node.kind != "Filter" for node in lower):
        return nodes
    child = nodes[0].children[0]
    root = stand_in(child).under(lower)
    if root.has("PLAN_EXPRESSION"):  # the rule is not made for subqueries as they are analysed
        return nodes
    for _ in lower:
        root, before = root.after_rule("optimizer.PushDownPredicates"), root
        if root.is_equal(before):
            break
    pushed: list[Tree] = []
    while root.children:
        pushed, root = [root, *pushed], root.children[0]
    copies = [child]
    for node in pushed:
        copies.append(node.over(copies[-1]))
    return copies[1 + [node.kind for node in pushed].index("Aggregate") :] + nodes[len(lower) :]
