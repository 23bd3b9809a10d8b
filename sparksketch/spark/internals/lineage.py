"""Where a DataFrame's column comes from, through the steps that only pass it on or rename it."""

from __future__ import annotations

from typing import NamedTuple

from pyspark.sql import DataFrame, types

from sparksketch.spark.engine.jobs import LOGGER
from sparksketch.spark.internals.trees import Tree
from sparksketch.spark.shims import is_connect, lacks_member, spark_errors


class Window(NamedTuple):
    """In microseconds."""

    length: int
    slide: int
    offset: int


class Lineage(NamedTuple):
    source: str | None  # a column's name, or an expression's SQL
    is_computed: bool  # for each row, as against read from a source or given by an aggregate
    windows: set[Window | None]  # in each part of a union; None where it is not plainly one


def lineage_of(frame: DataFrame, name: str) -> Lineage | None:
    """None where the plan cannot be seen."""
    if is_connect(frame.sparkSession):
        return None
    try:
        return _traced(Tree.analysed(frame), frame.columns.index(name))
    except spark_errors() as error:
        if not lacks_member(error):
            raise
        LOGGER.warning("a column's origin is unknown, because this Spark's classes differ")
        return None


def has_streaming_aggregate(frame: DataFrame) -> bool:
    """Spark's own, or one of ours. False where the plan cannot be seen."""
    if is_connect(frame.sparkSession):
        return False
    streaming = [Tree.analysed(frame)]
    for node in streaming:
        streaming += [child for child in node.children if child.java.isStreaming()]
    return any(node.kind in ("Aggregate", "FlatMapGroupsInPandasWithState") for node in streaming)


def _traced(node: Tree, position: int) -> Lineage:
    origin = node.parts("output")[position]
    while origin.kind == "AttributeReference" and node.kind != "Aggregate":
        if node.kind == "Union":
            position = origin.position_in(node.parts("output")) or 0
            parts = [_traced(child, position) for child in node.children]
            return parts[0]._replace(windows={window for part in parts for window in part.windows})
        origin = _defined_by(node, origin)
        below = [c for c in node.children if origin.position_in(c.parts("output")) is not None]
        if not below:
            break
        node = below[0]
    if origin.kind == "AttributeReference":
        # A generator's output has whatever name it was last given.
        return Lineage(None if node.kind == "Generate" else str(origin.java.name()), False, {None})
    return Lineage(str(origin.java.sql()), True, {_window(origin)})


def _window(origin: Tree) -> Window | None:
    """Spark's start is `time - (time - offset) % slide`, and its end is `start + length`."""
    if origin.kind != "CreateNamedStruct" or len(origin.children) != 4:
        return None
    start, end = map(_unwrapped, origin.children[1::2])
    parts = (Tree(start.spark, part) for part in start.nodes())
    step = next((part for part in parts if part.kind == "Remainder"), None)
    if end.kind != "Add" or start.position_in(end.children) != 0:
        return None
    if step is None or step.children[0].kind != "Subtract":
        return None
    numbers = end.children[1], step.children[1], step.children[0].children[1]
    if any(number.kind != "Literal" for number in numbers):
        return None
    length, slide, offset = (int(number.java.value()) for number in numbers)
    return Window(length, slide, offset % slide)


def _defined_by(node: Tree, column: Tree) -> Tree:
    """What one of a node's columns is, in terms of its children's."""
    if node.kind not in ("Project", "Expand"):
        return column
    made = node.java.projectList() if node.kind == "Project" else node.java.projections().head()
    defined = Tree(node.spark, made.apply(column.position_in(node.parts("output")))).unaliased()
    is_relabelled = defined.kind == "Cast" and isinstance(defined.type, types.StructType)
    return defined.children[0] if is_relabelled else defined


def _unwrapped(expression: Tree) -> Tree:
    is_wrapper = expression.kind in ("KnownNullable", "PreciseTimestampConversion")
    return _unwrapped(expression.children[0]) if is_wrapper else expression
