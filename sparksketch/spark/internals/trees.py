"""Catalyst's trees, which are logical plans and expressions, and their DataFrames."""

from __future__ import annotations

import functools
import json
from collections.abc import Iterable, Sequence

from pyspark.sql import DataFrame, SparkSession, types

from sparksketch.spark.internals.jvm import Jvm, class_of, elements, jvm_of
from sparksketch.spark.shims import JavaObject, dataset_class

CATALYST = "org.apache.spark.sql.catalyst."
EXECUTION = "org.apache.spark.sql.execution."
_NAMED_EXPRESSION = CATALYST + "expressions.NamedExpression"
_SPARKS_OWN = (CATALYST, EXECUTION)


def kind_of(class_name: str) -> str:
    """Only Spark's own classes go by a short name, so no connector's can pass for one."""
    return class_name.rpartition(".")[2] if class_name.startswith(_SPARKS_OWN) else class_name


class Tree:
    """A node, whose parts are looked up when they are asked for."""

    def __init__(self, spark: SparkSession, java: JavaObject) -> None:
        self.spark, self.java = spark, java

    @classmethod
    def analysed(cls, frame: DataFrame) -> Tree:
        return cls(frame.sparkSession, frame._jdf.queryExecution().analyzed())

    @property
    def jvm(self) -> Jvm:
        return jvm_of(self.spark)

    @functools.cached_property
    def kind(self) -> str:
        return kind_of(class_of(self.java))

    @functools.cached_property
    def children(self) -> list[Tree]:
        return self.parts("children")

    def part(self, name: str) -> Tree:
        return Tree(self.spark, getattr(self.java, name)())

    def parts(self, name: str) -> list[Tree]:
        return [Tree(self.spark, part) for part in elements(getattr(self.java, name)())]

    def has(self, pattern: str) -> bool:
        """Whether this `TreePattern` occurs in it, or in its expressions or subqueries."""
        patterns = self.jvm.named(CATALYST + "trees.TreePattern", pattern)
        return bool(self.java.containsPattern(patterns()))

    def nodes(self) -> JavaObject:
        """A Java list of it and of all below it."""
        return self.jvm.copied(self.jvm.as_list(self.java.map(self.jvm.identity)))

    def new(self, class_name: str, *arguments: object) -> Tree:
        """A node of one of Catalyst's classes, in the same session."""
        return Tree(self.spark, self.jvm.named(CATALYST + class_name)(*map(self._java, arguments)))

    def over(self, *children: Tree) -> Tree:
        return Tree(self.spark, self.java.withNewChildren(self._java(list(children))))

    def under(self, nodes: Iterable[Tree]) -> Tree:
        """The top of a stack of copies of these nodes, of which the first is over this one."""
        return functools.reduce(lambda child, node: node.over(child), nodes, self)

    def with_argument(self, position: int, value: object) -> Tree:
        """A new node, without tags. Spark's versions add arguments, but keep the first ones."""
        arguments = [self.java.productElement(i) for i in range(self.java.productArity())]
        arguments[position] = self._java(value)
        return Tree(self.spark, self.java.copy(*arguments))

    def named(self, name: str, column_id: JavaObject = None) -> Tree:
        """Of an expression: an Alias, which is a new column unless it is given an id."""
        column_id = column_id or self.jvm.named(_NAMED_EXPRESSION, "newExprId")()
        nil = self.jvm.singleton("scala.collection.immutable.Nil")
        none = self.jvm.singleton("scala.None")
        return self.new("expressions.Alias", self, name, column_id, nil, none, nil)

    def literal(self, value: int | str | None) -> Tree:
        return Tree(self.spark, self.jvm.singleton(CATALYST + "expressions.Literal").apply(value))

    def after_rule(self, rule: str) -> Tree:
        return Tree(self.spark, self.jvm.named(CATALYST + rule, "apply")(self.java))

    def pruned(self) -> Tree:
        """Of a plan: without the columns and the branches that Spark would not compute."""
        live = self.after_rule("optimizer.PruneFilters") if self.has("UNION") else self
        return live.after_rule("optimizer.ColumnPruning")

    def replacing(self, old: Tree, new: Tree, how: str = "transformDownWithSubqueries") -> Tree:
        """With `new` wherever this method of a plan meets `old`."""
        rule = self.jvm.named("scala.collection.immutable.Map$Map1")(old.java, new.java)
        return Tree(self.spark, getattr(self.java, how)(rule))

    def is_equal(self, other: Tree) -> bool:
        return bool(self.java.fastEquals(other.java))

    def is_same_plan(self, other: Tree) -> bool:
        """But for the names and ids of its columns."""
        return bool(self.java.sameResult(other.java))

    def as_frame(self) -> DataFrame:
        """Of a resolved plan, which the analyser then leaves as it is."""
        self.java.setAnalyzed()
        of_rows = self.jvm.named(dataset_class(self.spark), "ofRows")
        return DataFrame(of_rows(self.spark._jsparkSession, self.java), self.spark)

    def optimised(self) -> Tree:
        return Tree(self.spark, self.session_state.optimizer().execute(self.java))

    def planned(self) -> Tree:
        """The physical plan of this logical one."""
        return Tree(self.spark, self.session_state.planner().plan(self.java).next())

    @property
    def session_state(self) -> JavaObject:
        return self.spark._jsparkSession.sessionState()

    @functools.cached_property
    def type(self) -> types.DataType:
        """Of an expression."""
        field = {"name": "", "type": json.loads(self.java.dataType().json())}
        return types.StructField.fromJson(field | {"nullable": True, "metadata": {}}).dataType

    @property
    def is_deterministic(self) -> bool:
        return bool(self.java.deterministic())

    def unaliased(self) -> Tree:
        return self.children[0].unaliased() if self.kind == "Alias" else self

    def position_in(self, expressions: Sequence[Tree]) -> int | None:
        """That of the first which means the same."""
        same = (i for i, other in enumerate(expressions) if self.java.semanticEquals(other.java))
        return next(same, None)

    def _java(self, value: object) -> object:
        if isinstance(value, list):
            return self.jvm.as_scala([part.java for part in value])
        return value.java if isinstance(value, Tree) else value


class JoinSide(Tree):
    """A join, as a step above one of its children."""

    def __init__(self, join: Tree, side: int) -> None:
        super().__init__(join.spark, join.java)
        self._side = side

    def over(self, *children: Tree) -> JoinSide:
        both = list(self.children)
        [both[self._side]] = children
        return JoinSide(super().over(*both), self._side)

    def has_on_its_side(self, column: Tree) -> bool:
        return bool(self.children[self._side].java.outputSet().contains(column.java))


def twin_of(frame: DataFrame) -> DataFrame:
    """Another Python object for the very same Dataset."""
    return DataFrame(frame._jdf, frame.sparkSession)


def stand_in(plan: Tree) -> Tree:
    """A LocalRelation with the same columns and no rows."""
    relations = plan.jvm.singleton(CATALYST + "plans.logical.LocalRelation")
    return Tree(plan.spark, relations.apply(plan.java.output()))
