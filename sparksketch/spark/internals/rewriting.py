"""Run an aggregate on some of its groups, and the operators above it on what that gives."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import pyarrow as pa
from pyspark.sql import Column, DataFrame, SparkSession, types
from pyspark.sql import functions as F

from sparksketch.spark.engine import arrow
from sparksketch.spark.internals.jvm import jvm_of
from sparksketch.spark.internals.operators import Aggregate, Measure, Operator
from sparksketch.spark.internals.trees import Tree, stacked, stand_in

_EXECUTION = "org.apache.spark.sql.execution."
_SEED = 42


def held(frame: DataFrame, like: DataFrame | None = None) -> DataFrame:
    """Its rows, computed now and kept in their order in the driver's JVM, in its own types.

    The columns are those of `like`, if that is given.
    """
    jvm, execution = jvm_of(frame.sparkSession), frame._jdf.queryExecution()
    collect = jvm.deferred(execution.executedPlan(), _EXECUTION + "SparkPlan", "executeCollect")
    as_an_action = jvm.named(_EXECUTION + "SQLExecution", "withNewExecutionId")
    rows = as_an_action(execution, jvm.named("scala.Option", "apply")("accelerate"), collect)
    listed = jvm.singleton("scala.Predef").genericWrapArray(rows).toList()
    columns = stand_in(Tree.analysed(frame if like is None else like))
    return columns.with_argument(1, listed).as_frame()


def local_frame(spark: SparkSession, table: pa.Table, schema: types.StructType) -> DataFrame:
    """A small table of the driver's, whose values never become Python's."""
    batches = arrow.table_as(table, arrow.schema_of(schema)).combine_chunks().to_batches()
    jvm = jvm_of(spark)
    data = jvm.as_scala([batch.serialize().to_pybytes() for batch in batches]).iterator()
    to_frame = jvm.named("org.apache.spark.sql.api.python.PythonSQLUtils", "toDataFrame")
    return DataFrame(to_frame(data, schema.json(), spark._jsparkSession), spark)


def of_groups(aggregate: Aggregate, keys: DataFrame, score: Column) -> DataFrame:
    """The aggregate's columns, then its keys and a further aggregate, for these keys' groups.

    Rows are chosen by a hash, which is equal wherever `groupBy` calls two keys equal, as `IN` is
    not. So each group is whole or absent, and a few others may come too.
    """
    child, given = aggregate.child, Tree.analysed(keys)
    hashes = keys.select(_hash(given.parts("output")).as_column()).collect()
    wanted = _is_among(_hash(aggregate.keys), [value for [value] in hashes])
    rows = child.as_frame()
    further = [
        *Tree.analysed(rows.select(*_named(aggregate.keys))).parts("projectList"),
        *Tree.analysed(rows.agg(score.alias("score"))).parts("aggregateExpressions"),
    ]
    node = aggregate.node.over(child.new("plans.logical.Filter", wanted, child))
    return node.with_argument(1, [*node.parts("aggregateExpressions"), *further]).as_frame()


def needs_only(aggregate: Aggregate, measure: Measure) -> bool:
    """Whether each of its columns follows from the keys and this measure."""
    known = [*aggregate.keys, measure.expression]
    outputs = aggregate.node.parts("aggregateExpressions")
    return all(_substituted(output, known, known) for output in outputs)


def from_measures(aggregate: Aggregate, measure: Measure, groups: DataFrame) -> DataFrame:
    """The columns of an aggregate that `needs_only` what `groups` has: its keys and the measure."""
    known, given = [*aggregate.keys, measure.expression], Tree.analysed(groups)
    columns = [
        # With the field names and the ids that the operators above expect.
        part if part.kind == "AttributeReference" else _retyped(column, part)
        for part, column in zip(known, given.parts("output"), strict=True)
    ]
    outputs = aggregate.node.parts("aggregateExpressions")
    substituted = [_substituted(output, known, columns) for output in outputs]
    relabelled = given.with_argument(0, columns)
    return given.new("plans.logical.Project", substituted, relabelled).as_frame()


def above(aggregate: Aggregate, groups: DataFrame, operators: Sequence[Operator]) -> DataFrame:
    """The first operators above an aggregate, over `groups` that begin with its columns."""
    # Spark drops a limit that so few rows cannot exceed, and may then shuffle them out of order.
    # A generator hides how many they are.
    given = Tree.analysed(groups.select("*", F.explode(F.array(F.lit(0)))).coalesce(1))
    own = given.new("plans.logical.Project", aggregate.node.java.output(), given)
    return [own, *stacked(own, [operator.node for operator in operators])][-1].as_frame()


def last_columns(frame: DataFrame, names: Sequence[str]) -> DataFrame:
    """Under these names. Those before them may have any."""
    columns = Tree.analysed(frame).parts("output")[-len(names) :]
    return frame.select(*map(Column.alias, map(Tree.as_column, columns), names))


def _named(expressions: Sequence[Tree]) -> list[Column]:
    return [part.as_column().alias(f"key{i}") for i, part in enumerate(expressions)]


def _hash(keys: list[Tree]) -> Tree:
    """In 32 bits, a short list of which Spark compiles to a switch."""
    wide = keys[0].new("expressions.XxHash64", keys, _SEED)
    return wide.new("expressions.Murmur3Hash", [wide], _SEED)


def _is_among(value: Tree, integers: Collection[int]) -> Tree:
    jvm = value.jvm
    return value.new("expressions.InSet", value, jvm.as_scala(jvm.send(list(integers))).toSet())


def _retyped(column: Tree, like: Tree) -> Tree:
    return Tree(column.spark, column.java.withDataType(like.java.dataType()))


def _substituted(expression: Tree, known: list[Tree], columns: list[Tree]) -> Tree | None:
    """With a column in place of each known expression; None if another aggregate remains."""
    if expression.kind != "Alias" and (position := expression.position_in(known)) is not None:
        return columns[position]
    if expression.kind in ("AggregateExpression", "AttributeReference"):
        return None
    children = [_substituted(child, known, columns) for child in expression.children]
    return expression.over(*filter(None, children)) if all(children) else None
