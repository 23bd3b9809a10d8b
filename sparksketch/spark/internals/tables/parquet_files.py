"""Parquet files under Spark's own file source, by path or in a catalog."""

from __future__ import annotations

import functools
import json
import re

import pyarrow as pa

from sparksketch.core.unsupported import Unsupported
from sparksketch.parquet_reader.binding import Conventions
from sparksketch.parquet_reader.splits import File
from sparksketch.spark.internals.jvm import class_of
from sparksketch.spark.internals.physical import PhysicalPlan
from sparksketch.spark.internals.spark_types import (
    TypeJson,
    arrow_type,
    arrow_values,
    fields_within,
)
from sparksketch.spark.internals.tables.table import FileListing, FileTable
from sparksketch.spark.internals.trees import EXECUTION
from sparksketch.spark.shims import JavaObject

_FILE_INDEXES = {
    EXECUTION + "datasources.InMemoryFileIndex",
    EXECUTION + "datasources.CatalogFileIndex",
    EXECUTION + "streaming.MetadataLogFileIndex",
    EXECUTION + "streaming.runtime.MetadataLogFileIndex",
}
_BY_ID = "spark.sql.parquet.fieldId.read.enabled"  # which Delta turns on for the whole session
_REBASE, _REBASE_OPTION = "spark.sql.parquet.datetimeRebaseModeInRead", "datetimerebasemode"
_NO_PUSHDOWN = re.compile(
    r"spark\.sql\.parquet\.(filterpushdown.*=false|pushdown\.infilterthreshold=0)"
    r"|spark\.sql\.optimizer\.nestedpredicatepushdown\..*=(?!.*parquet).*"
)
_BY_STATISTICS = "parquet.filter.stats.enabled"


class ParquetFiles(FileTable):
    usual_options = re.compile(
        r"paths?|basepath|mergeschema|pathglobfilter|recursivefilelookup|modified(before|after)"
        r"|timezone|(parquet\.)?compression|serialization\.format|partitionoverwritemode"
        r"|ignoredpathsegmentregex|(datetime|int96)rebasemode|d?fs\..*"
    )

    def __init__(self, plan: PhysicalPlan) -> None:
        super().__init__(plan)
        self.relation = plan.leaf.relation()
        self._session = self.relation.sparkSession()  # of a global view, not the caller's

    def check(self) -> None:
        if (name := class_of(self.relation.location())) not in _FILE_INDEXES:
            raise Unsupported(f"its files are listed by {name}")

    @functools.cached_property
    def options(self) -> dict[str, str]:
        return self.jvm.as_dict(self.relation.options())

    @functools.cached_property
    def hadoop(self) -> JavaObject:
        return self._session.sessionState().newHadoopConfWithOptions(self.relation.options())

    @property
    def settings(self) -> list[tuple[str, str]]:
        """The reader is built with those of the relation's session, and runs with the caller's."""
        if self._session.equals(self.plan.spark._jsparkSession):
            return super().settings
        return [*super().settings, *self.jvm.as_dict(self._session.conf().getAll()).items()]

    @functools.cached_property
    def stored(self) -> TypeJson:
        return json.loads(self.plan.leaf.requiredSchema().json())

    @functools.cached_property
    def conventions(self) -> Conventions:
        return self._conventions_as(self.stored)

    @functools.cached_property
    def listing(self) -> FileListing:
        files, partitions = self._listed()
        return FileListing([file for file in files if file.size], partitions)

    def _conventions_as(self, physical: TypeJson) -> Conventions:
        """`physical` is `stored`, under the names that Spark looks for in the files."""
        pairs = list(zip(fields_within(self.stored), fields_within(physical), strict=True))
        ids = {path: f.get("metadata", {}).get("parquet.field.id") for (path, _), (_, f) in pairs}
        usual = Conventions(is_proleptic=self._is_proleptic(), prunes=self._prunes())
        if set(ids.values()) <= {None} or not self.hadoop.getBoolean(_BY_ID, False):
            return usual._replace(stored_as={path: f["name"] for (path, _), (_, f) in pairs})
        if None in ids.values():
            raise Unsupported(f"{_BY_ID} is on, and only some of its columns have ids")
        return usual._replace(stored_as=ids)

    def _prunes(self) -> bool:
        """Not if any kind of Spark's pushdown is off: that is the remedy for wrong statistics."""
        settings = (f"{name}={value.strip()}".lower() for name, value in self.settings)
        if any(map(_NO_PUSHDOWN.fullmatch, settings)):
            return False
        return bool(self.hadoop.getBoolean(_BY_STATISTICS, True))

    def _is_proleptic(self) -> bool:
        modes = [value for name, value in self.options.items() if name.lower() == _REBASE_OPTION]
        sessions = self._session, self.plan.spark._jsparkSession
        modes = modes or [session.conf().get(_REBASE) for session in sessions]
        return all(mode.upper() == "CORRECTED" for mode in modes)

    def _listed(self) -> tuple[list[File], dict[str, pa.Array | None]]:
        jvm, leaf, index = self.jvm, self.plan.leaf, self.relation.location()
        folders = jvm.as_list(index.listFiles(leaf.partitionFilters(), leaf.dataFilters()))
        groups = jvm.each(folders, "files")
        statuses = jvm.flattened(groups)
        paths = jvm.fetch_each(statuses, "getPath", "toString")
        sizes = jvm.fetch_each(statuses, "getLen")
        counts = enumerate(jvm.fetch_each(groups, "size"))
        positions = (position for position, count in counts for _ in range(count))
        return list(map(File, paths, sizes, positions)), self._partition_values(folders)

    def _partition_values(self, folders: JavaObject) -> dict[str, pa.Array | None]:
        jvm, schema = self.jvm, self.relation.partitionSchema()
        an_int, a_type = map(jvm.class_named, ("int", "org.apache.spark.sql.types.DataType"))
        values = {}
        for position, field in enumerate(json.loads(schema.json())["fields"]):
            get = "get", (an_int, position), (a_type, schema.apply(position).dataType())
            texts = jvm.fetch_each(folders, "values", get, "toString")
            kind = arrow_type(field["type"])
            values[field["name"]] = None if kind is None else arrow_values(texts, kind)
        return values
