"""What Spark has decided about a DataFrame: its scan, schema, filters and files.

This module describes. Whether any of it may be read directly is for `allow_list` to say.
"""

from __future__ import annotations

import functools
import json
import re
from typing import Any, NamedTuple

import pyarrow as pa
from pyspark.sql import DataFrame

from sparksketch.readers.parquet.expressions import Call, Column, Expression
from sparksketch.readers.parquet.splits import File
from sparksketch.spark.sources.jvm import class_of, elements, jvm_of, session_settings
from sparksketch.spark.sources.spark_types import arrow_type, arrow_values
from sparksketch.spark.sources.translation import translate

EXECUTION = "org.apache.spark.sql.execution."
_PROJECT, _FILTER = EXECUTION + "ProjectExec", EXECUTION + "FilterExec"


class Query(NamedTuple):
    outputs: dict[str, Expression]
    condition: Expression | None


class Listing(NamedTuple):
    files: list[File]
    partitions: dict[str, pa.Array | None]  # None where the values did not survive as text


class Plan:
    """Projections and filters over one other node, the `leaf`. Parts are looked up when asked."""

    def __init__(self, rows: DataFrame) -> None:
        self.spark, self.jvm, self._names = (
            rows.sparkSession,
            jvm_of(rows.sparkSession),
            rows.columns,
        )
        self.execution = rows._jdf.queryExecution()
        self._steps: list[tuple[str, Any]] = []
        node = self.execution.sparkPlan()
        while (name := class_of(node)) in (_PROJECT, _FILTER):
            self._steps.insert(0, (name, node))
            node = node.child()
        self.leaf, self.leaf_class = node, name

    @functools.cached_property
    def settings(self) -> dict[str, str]:
        return session_settings(self.spark)

    # The rest is for a leaf that scans files.

    @functools.cached_property
    def relation(self) -> Any:
        return self.leaf.relation()

    @functools.cached_property
    def options(self) -> dict[str, str]:
        return self.jvm.as_dict(self.relation.options())

    def hadoop_settings(self, family: str) -> dict[str, str]:
        """As the scan's tasks would have them. They may hold secrets."""
        state = self.spark._jsparkSession.sessionState()
        hadoop = state.newHadoopConfWithOptions(self.relation.options())
        return dict(self.jvm.fetch(hadoop.getValByRegex(f"^{re.escape(family)}\\.")))

    @functools.cached_property
    def stored(self) -> Any:
        """The parsed JSON of the columns that are read from the files."""
        return json.loads(self.leaf.requiredSchema().json())

    @functools.cached_property
    def scanned(self) -> Any:
        """The same for all that the scan gives: those, partition columns, and any metadata."""
        return json.loads(self.leaf.schema().json())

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
        given = elements(self.execution.sparkPlan().output())
        outputs = {n: known[a.exprId().id()] for n, a in zip(self._names, given, strict=True)}
        return Query(outputs, Call("and", tuple(conditions), pa.bool_()) if conditions else None)

    @functools.cached_property
    def listing(self) -> Listing:
        """The files that are left when Spark has pruned them, with its own partition values."""
        jvm, leaf = self.jvm, self.leaf
        found = self.relation.location().listFiles(leaf.partitionFilters(), leaf.dataFilters())
        folders = jvm.as_list(found)
        groups = jvm.each(folders, "files")
        statuses = jvm.flattened(groups)
        paths = jvm.fetch(jvm.each(statuses, "getPath", "toString"))
        sizes = jvm.fetch(jvm.each(statuses, "getLen"))
        counts = enumerate(jvm.fetch(jvm.each(groups, "size")))
        positions = (position for position, count in counts for _ in range(count))
        files = [file for file in map(File, paths, sizes, positions) if file.size]
        return Listing(files, self._partition_values(folders))

    def _partition_values(self, folders: Any) -> dict[str, pa.Array | None]:
        jvm, schema = self.jvm, self.relation.partitionSchema()
        values = {}
        for position, field in enumerate(json.loads(schema.json())["fields"]):
            data_type = jvm.class_named("org.apache.spark.sql.types.DataType")
            get = (
                "get",
                (jvm.class_named("int"), position),
                (data_type, schema.apply(position).dataType()),
            )
            texts = jvm.fetch(jvm.each(folders, "values", get, "toString"))
            kind = arrow_type(field["type"])
            values[field["name"]] = None if kind is None else arrow_values(texts, kind)
        return values
