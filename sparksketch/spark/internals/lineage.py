"""Where a DataFrame's column comes from, through the steps that only pass it on or rename it."""

from __future__ import annotations

from collections.abc import Iterator

from pyspark.sql import DataFrame

from sparksketch.spark.internals.trees import Tree


class Lineage:
    def __init__(self, frame: DataFrame, name: str) -> None:
        node = Tree.analysed(frame)
        self._origin, self._is_united = node.parts("output")[frame.columns.index(name)], False
        while not self.is_computed and node.kind != "Aggregate":
            self._origin = _defined_by(node, self._origin)
            self._is_united |= node.kind == "Union"  # of which we follow the first part
            below = [
                c for c in node.children if self._origin.position_in(c.parts("output")) is not None
            ]
            if not below:
                break
            node = below[0]

    @property
    def is_computed(self) -> bool:
        """For each row, as against read from a source or given by an aggregate."""
        return self._origin.kind != "AttributeReference"

    @property
    def source(self) -> str:
        return str(self._origin.java.sql() if self.is_computed else self._origin.java.name())

    @property
    def window(self) -> tuple[int, int, int] | None:
        """The length, slide and offset in Spark's arithmetic for `window`, if we know its form."""
        if self._is_united or self._origin.kind != "CreateNamedStruct":
            return None
        start, end = map(_unwrapped, self._origin.children[1::2])
        step = next((part for part in _within(start) if part.kind == "Remainder"), None)
        if end.kind != "Add" or start.position_in(end.children) != 0:
            return None
        if step is None or step.children[0].kind != "Subtract":
            return None
        numbers = end.children[1], step.children[1], step.children[0].children[1]
        if any(number.kind != "Literal" for number in numbers):
            return None
        length, slide, offset = (int(number.java.value()) for number in numbers)
        return length, slide, offset % slide


def _defined_by(node: Tree, column: Tree) -> Tree:
    """What one of a node's columns is, in terms of its children's."""
    if node.kind not in ("Project", "Expand"):
        return column
    made = node.java.projectList() if node.kind == "Project" else node.java.projections().head()
    return Tree(node.spark, made.apply(column.position_in(node.parts("output")))).unaliased()


def _unwrapped(expression: Tree) -> Tree:
    is_wrapper = expression.kind in ("KnownNullable", "PreciseTimestampConversion")
    return _unwrapped(expression.children[0]) if is_wrapper else expression


def _within(expression: Tree) -> Iterator[Tree]:
    yield expression
    for child in expression.children:
        yield from _within(child)
