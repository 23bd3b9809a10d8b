"""Run an aggregate on some of its groups, and put the rows that it gives in its place.

The session's rules have already seen the user's columns. So those are only handled as trees, which
are not analysed again, and reach a DataFrame's methods under names of ours.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence

from pyspark.sql import Column, DataFrame

from sparksketch.spark.internals.inventory import WINNERS_RDD
from sparksketch.spark.internals.operators import Aggregate
from sparksketch.spark.internals.trees import EXECUTION, Tree
from sparksketch.spark.shims import logical_rdd

_SEED = 42


def selected(plan: Tree, columns: Mapping[str, Tree]) -> DataFrame:
    return project(_named(columns), plan).as_frame()


def of_groups(
    aggregate: Aggregate, keys: DataFrame, score: Column, operands: Mapping[str, Tree]
) -> DataFrame:
    """For the groups of these keys: the keys, the aggregate's functions, and a score of `operands`.

    Rows are chosen by a hash, which is equal wherever `groupBy` calls two keys equal, as `IN` is
    not, and which no reader can take for a filter of its own. So each group is whole or absent,
    and a few others may come too.
    """
    child, given = aggregate.child, Tree.analysed(keys)
    rows, named, parts = child, _named(operands), [slice(None)]
    if len(aggregate.keys) > 1 and child.has("JOIN"):  # Spark moves a filter on one key below that
        parts += [slice(i, i + 1) for i in range(len(aggregate.keys))]
    hashed = {f"hash{i}": _hash(given.parts("output")[part]) for i, part in enumerate(parts)}
    hashes = selected(given, hashed).collect()
    for i, part in enumerate(parts):
        wanted = _is_among(_hash(aggregate.keys[part]), {row[i] for row in hashes})
        rows = child.new("plans.logical.Filter", wanted, rows)
    scored = Tree.analysed(project(named, child).as_frame().agg(score))
    columns = dict(zip(keys.columns, aggregate.keys, strict=True))
    columns |= {f"f{i}": function for i, function in enumerate(aggregate.parts.functions)}
    node = aggregate.node.over(project([*child.parts("output"), *named], rows))
    outputs = [*_named(columns), *scored.parts("aggregateExpressions")]
    return node.with_argument(1, outputs).as_frame()


def in_place_of(aggregate: Aggregate, groups: DataFrame) -> Tree:
    """As `instead_of` the aggregate, for `groups` that begin with its keys and its functions."""
    written, parts = aggregate.written[0], aggregate.parts
    plan = project(parts.results, instead_of(aggregate.in_columns(written), groups))
    plan.java.copyTagsFrom(written.java)
    return plan


def instead_of(original: Tree, rows: DataFrame) -> Tree:
    """A plan that is analysed as the original is, but whose rows are these materialized ones.

    The original stays in a branch that the optimiser drops, since the analyser tells a self-join
    by the frames that a plan is made of.
    """
    branches = [
        original.new("plans.logical.Filter", original.literal(False), original),
        _in_one_partition(rows, original.parts("output")),
    ]
    return original.new("plans.logical.Union", branches, False, False)


def _in_one_partition(groups: DataFrame, like: Sequence[Tree]) -> Tree:
    """The first columns of `groups`, with the exact types of those, as an RDD of a known size.

    Spark would compute on a LocalRelation as it plans, before it has moved any filter down. It
    would also drop a limit that so few rows cannot exceed, and spread them over its cores.
    """
    given = Tree.analysed(groups)
    columns = [
        Tree(given.spark, column.java.newInstance().withName(f"_winner{i}"))
        for i, column in enumerate(like)
    ]
    relabelled = given.with_argument(0, [*columns, *given.parts("output")[len(like) :]])
    rows = project(columns, relabelled).as_frame().coalesce(1)._jdf
    rdd = rows.queryExecution().toRdd().setName(WINNERS_RDD)
    leaves = given.jvm.singleton(EXECUTION + "LogicalRDD")
    return Tree(given.spark, logical_rdd(leaves, rdd, rows))


def project(columns: list[Tree], plan: Tree) -> Tree:
    return plan.new("plans.logical.Project", columns, plan)


def _named(expressions: Mapping[str, Tree]) -> list[Tree]:
    return [expression.named(name) for name, expression in expressions.items()]


def _hash(keys: list[Tree]) -> Tree:
    """In 32 bits, a short list of which Spark compiles to a switch."""
    wide = keys[0].new("expressions.XxHash64", keys, _SEED)
    return wide.new("expressions.Murmur3Hash", [wide], _SEED)


def _is_among(value: Tree, integers: Collection[int]) -> Tree:
    jvm = value.jvm
    return value.new("expressions.InSet", value, jvm.as_scala(jvm.send(list(integers))).toSet())
