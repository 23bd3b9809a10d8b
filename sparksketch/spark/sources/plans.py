"""What Spark has decided about a DataFrame: its scan, and the projections and filters above it.

This module describes. Whether any of it may be read directly is for `allow_list` to say.
"""

from __future__ import annotations

import functools
import json
from typing import Any, NamedTuple

import pyarrow as pa
from pyspark.sql import DataFrame

from sparksketch.readers.parquet.expressions import Call, Column, Expression
from sparksketch.spark.internals.jvm import class_of, elements, jvm_of, session_settings
from sparksketch.spark.sources.sharing import over_rdd
from sparksketch.spark.sources.spark_types import arrow_type, fields_within
from sparksketch.spark.sources.translation import translate

EXECUTION = "org.apache.spark.sql.execution."
_PROJECT, _FILTER = EXECUTION + "ProjectExec", EXECUTION + "FilterExec"


class Query(NamedTuple):
    outputs: dict[str, Expression]
    condition: Expression | None


class Plan:
    """Projections and filters over one other node, the `leaf`. Parts are looked up when asked."""

    def __init__(self, rows: DataFrame, root: Any = None) -> None:
        self.rows, self.spark, self.jvm = rows, rows.sparkSession, jvm_of(rows.sparkSession)
        self.execution = rows._jdf.queryExecution()
        self._root = node = root or self.execution.sparkPlan()
        self._steps: list[tuple[str, Any]] = []
        while (name := class_of(node)) in (_PROJECT, _FILTER):
            self._steps.insert(0, (name, node))
            node = node.child()
        self.leaf, self.leaf_class = node, name

    @functools.cached_property
    def settings(self) -> dict[str, str]:
        return session_settings(self.spark)

    @functools.cached_property
    def scanned(self) -> Any:
        """The parsed JSON of all that the leaf gives, partition columns and metadata too."""
        return json.loads(self.leaf.schema().json())

    @functools.cached_property
    def declared_notes(self) -> frozenset[str]:
        """The keys in the metadata of the tables' fields, before the optimiser has added any."""
        tables = elements(self.execution.analyzed().collectLeaves())
        fields = (f for t in tables for _, f in fields_within(json.loads(t.schema().json())))
        return frozenset(note for field in fields for note in field.get("metadata", {}))

    @functools.cached_property
    def query(self) -> Query:
        """Raises `Untranslatable`."""
        ids = [attribute.exprId().id() for attribute in elements(self.leaf.output())]
        columns = (Column((f["name"],), arrow_type(f["type"])) for f in self.scanned["fields"])
        known: dict[int, Expression] = dict(zip(ids, columns, strict=True))
        conditions = []
        for name, node in self._steps:
            if name == _FILTER:
                conditions.append(translate(self.jvm, node.condition(), known))
            else:
                listed = elements(node.projectList())
                known = {part.exprId().id(): translate(self.jvm, part, known) for part in listed}
        given = elements(self._root.output())
        outputs = {n: known[a.exprId().id()] for n, a in zip(self.rows.columns, given, strict=True)}
        return Query(outputs, Call("and", tuple(conditions), pa.bool_()) if conditions else None)

    def frame_of(self, logical: Any) -> DataFrame:
        """A variant of the optimised plan, with its tasks fixed now. Call it in `described`."""
        state = self.spark._jsparkSession.sessionState()
        return over_rdd(state.executePlan(logical, self.execution.mode()), self.rows)
