"""What Spark has decided about a DataFrame: its scan, and the steps above that.

This module describes. Whether any of it may be read directly is for `allow_list` to say.
"""

from __future__ import annotations

import functools
import json
from typing import cast

from pyspark.sql import DataFrame

from sparksketch.core.unsupported import Unsupported
from sparksketch.expressions.joins import Join
from sparksketch.expressions.kinds import has_array
from sparksketch.expressions.nested import Explode
from sparksketch.expressions.pipeline import Filter, Generate, Pipeline
from sparksketch.expressions.tree import ColumnRef, Expression
from sparksketch.spark.internals.broadcast_joins import BROADCAST_JOIN, BroadcastJoin
from sparksketch.spark.internals.jvm import active, class_of, elements, jvm_of, session_settings
from sparksketch.spark.internals.sharing import over_rdd, pass_settings_on
from sparksketch.spark.internals.spark_types import TypeJson, arrow_type, fields_within
from sparksketch.spark.internals.translation import Scope
from sparksketch.spark.internals.trees import EXECUTION, Tree
from sparksketch.spark.shims import JavaObject

FILE_SCAN = EXECUTION + "FileSourceScanExec"
_PROJECT, _FILTER, _GENERATE = (EXECUTION + f"{n}Exec" for n in ("Project", "Filter", "Generate"))
_STEPS = _PROJECT, _FILTER, _GENERATE, BROADCAST_JOIN
_ADAPTIVE = EXECUTION + "adaptive.AdaptiveSparkPlanExec"
_SAME_ROWS = [EXECUTION + n for n in ("WholeStageCodegenExec", "InputAdapter", "ColumnarToRowExec")]


class PhysicalPlan:
    """Projections, filters, generators and joins over a `leaf`. Parts are looked up when asked.

    It is the plan that Spark would run, so it has what a session's own rules have added.
    """

    def __init__(self, rows: DataFrame, root: JavaObject = None) -> None:
        self.rows, self.spark, self.jvm = rows, rows.sparkSession, jvm_of(rows.sparkSession)
        self.execution = rows._jdf.queryExecution()
        self._root = node = root or self.execution.executedPlan()
        self.is_adaptive = class_of(node) == _ADAPTIVE
        """Whether further rules may change it as it runs."""
        if self.is_adaptive:
            node = node.inputPlan()
        self._steps: list[tuple[str, JavaObject]] = []
        self.joins: list[BroadcastJoin] = []
        while (name := class_of(node)) in (*_STEPS, *_SAME_ROWS):
            if name in _STEPS:
                self._steps.insert(0, (name, node))
            if name == BROADCAST_JOIN:
                self.joins.insert(0, BroadcastJoin(self.spark, node))
            node = self.joins[0].large_side if name == BROADCAST_JOIN else node.child()
        self.leaf, self.leaf_class = node, name

    @functools.cached_property
    def settings(self) -> dict[str, str]:
        return session_settings(self.spark)

    @functools.cached_property
    def scanned(self) -> TypeJson:
        """The struct of all that the leaf gives, partition columns and metadata too."""
        return json.loads(self.leaf.schema().json())

    @functools.cached_property
    def declared_metadata(self) -> frozenset[str]:
        """The keys in the metadata of the tables' fields, before the optimiser has added any."""
        tables = elements(self.execution.analyzed().collectLeaves())
        fields = (f for t in tables for _, f in fields_within(json.loads(t.schema().json())))
        return frozenset(key for field in fields for key in field.get("metadata", {}))

    @functools.cached_property
    def pipeline(self) -> Pipeline:
        """Raises `Unsupported`."""
        columns = (ColumnRef((f["name"],), arrow_type(f["type"])) for f in self.scanned["fields"])
        known: dict[int, Expression] = dict(zip(_ids(self.leaf.output()), columns, strict=True))
        if any(column.type is None for column in known.values()):
            raise Unsupported("it reads a column that is not of a simple type")
        steps: list[Filter | Generate | Join] = []
        joins = iter(self.joins)
        for name, node in self._steps:
            scope = Scope(self.jvm, self.settings, known)
            translated = scope.translated
            if name == BROADCAST_JOIN:
                joining, known = next(joins).translated(scope)
                steps += joining
            elif name == _FILTER:
                steps.append(Filter.of(translated(node.condition())))
            elif name == _GENERATE:
                # The registry has no other generator.
                element = cast(Explode, translated(node.generator()))
                steps.append(Generate(element, node.outer()))
                known = known | dict.fromkeys(_ids(node.generatorOutput()), element)
            else:
                known = {p.exprId().id(): translated(p) for p in elements(node.projectList())}
        outputs = [known[attribute] for attribute in _ids(self._root.output())]
        if any(has_array(output.type) for output in outputs):
            raise Unsupported("a key or a group holds an array")
        return Pipeline(dict(zip(self.rows.columns, outputs, strict=True)), steps)

    def with_scan_by(self, strategy: JavaObject) -> PhysicalPlan:
        """With all below its generators and joins planned anew. A scan's strategy knows neither."""
        node = below = (
            self.joins[0].logical_large_side if self.joins else self.execution.optimizedPlan()
        )
        while node.children().size() == 1:
            is_generator, node = node.nodeName() == "Generate", node.children().head()
            below = node if is_generator else below
        other = PhysicalPlan(self.rows, strategy(below).head())
        unknown = [
            i for i, (name, _) in enumerate(self._steps) if name in (_GENERATE, BROADCAST_JOIN)
        ]
        if unknown:
            other._steps += self._steps[unknown[0] :]
            other._root, other.joins = self._root, self.joins
        return other

    def frame_of(self, logical: JavaObject, like: DataFrame | None = None) -> DataFrame:
        """A variant or a part of the optimised plan, with its tasks fixed now.

        It has the schema of the plan, or of `like`. Call it in `described`. It is not analysed or
        optimised again: a rule that masks a column would do so twice.
        """
        session = self.spark._jsparkSession
        pass_settings_on(self.spark)
        with active(self.spark):
            prepare = self.jvm.named(EXECUTION + "QueryExecution", "prepareExecutedPlan")
            rdd = prepare(session, logical).execute()
        with_settings = self.jvm.named(EXECUTION + "SQLExecutionRDD")
        return over_rdd(with_settings(rdd, session.sessionState().conf()), like or self.rows)

    def extension_besides(self, package: str) -> str | None:
        """A columnar rule, or a strategy that takes up this plan, from outside that package."""
        state = self.spark._jsparkSession.sessionState()
        planner = state.planner()
        strategies = [
            *elements(planner.experimentalMethods().extraStrategies()),
            *elements(planner.extraPlanningStrategies()),
        ]
        foreign = [each for each in strategies if not class_of(each).startswith(package)]
        nodes = list(Tree(self.spark, self.execution.optimizedPlan()).nodes())
        with active(self.spark):
            at_work = [each for each in foreign if any(each.apply(n).nonEmpty() for n in nodes)]
        return next(map(class_of, [*at_work, *elements(state.columnarRules())]), None)


def _ids(attributes: JavaObject) -> list[int]:
    return [attribute.exprId().id() for attribute in elements(attributes)]
