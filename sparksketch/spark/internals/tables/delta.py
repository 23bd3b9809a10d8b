"""A snapshot of a Delta table. Delta's own classes read its deletion vectors."""

from __future__ import annotations

import functools
import json
import re
from collections.abc import Collection

from pyspark.sql import DataFrame

from sparksketch.core.unsupported import Unsupported
from sparksketch.parquet_reader.binding import Conventions
from sparksketch.spark.internals.jvm import class_of
from sparksketch.spark.internals.physical import PhysicalPlan
from sparksketch.spark.internals.range_server import Store
from sparksketch.spark.internals.tables.parquet_files import ParquetFiles
from sparksketch.spark.internals.tables.table import FileListing
from sparksketch.spark.internals.trees import EXECUTION, Tree
from sparksketch.spark.shims import JavaObject, first_of

PACKAGE = "org.apache.spark.sql.delta."
# Those that are handled here, that act on the log alone, or that are types which we never read.
_FEATURES = re.compile(
    r"(columnMapping|deletionVectors|timestampNtz|typeWidening|v2Checkpoint|vacuumProtocolCheck"
    r"|catalog(Managed|Owned)|variant(Type|Shredding))(-preview)?"
)


class Delta(ParquetFiles):
    usual_options = re.compile(r"path|mergeschema|(version|timestamp)asof|d?fs\..*")
    has_frame_of = True

    def __init__(self, plan: PhysicalPlan) -> None:
        self._logical = Tree(plan.spark, plan.execution.optimizedPlan())
        filters_deleted_rows = plan.leaf.relation().fileFormat().tablePath().isDefined()
        super().__init__(_with_deleted_rows(plan) if filters_deleted_rows else plan)
        self._format, self._index = self.relation.fileFormat(), self.relation.location()

    def check(self) -> None:
        if (name := class_of(self._index)) != PACKAGE + "stats.PreparedDeltaFileIndex":
            raise Unsupported(f"its files are listed by {name}")
        if self._format.tablePath().isDefined() or first_of(self._format, "isCDCRead"):
            raise Unsupported("Delta adds columns of its own to the scan")
        features = self.jvm.as_list(self._index.protocol().readerFeatureNames())
        for feature in self.jvm.fetch(features):
            if not _FEATURES.fullmatch(feature):
                raise Unsupported(f"the Delta table has the feature {feature}")

    @functools.cached_property
    def conventions(self) -> Conventions:
        physical = self._format.prepareSchemaForRead(self.plan.leaf.requiredSchema())
        return self._conventions_as(json.loads(physical.json()))

    @functools.cached_property
    def listing(self) -> FileListing:
        files, partitions = self._listed()
        positions, paths = self._positions, [file.path for file in files]
        if sorted(paths) != sorted(positions):
            raise Unsupported("Delta's log and its listing name the files differently")
        deleted = self.jvm.fetch_each(self._vectors, "cardinality")
        with_vectors = {path: at for path, at in positions.items() if deleted[at] is not None}
        files = [file._replace(deletes=with_vectors.get(file.path)) for file in files]
        return FileListing(files, partitions)

    def store(self) -> Store:
        return Store(self.plan.spark, self.hadoop, self._vectors, self._index.path().toString())

    def frame_of(self, paths: Collection[str]) -> DataFrame:
        positions = sorted(self._positions[path] for path in paths)
        fewer = self._index_of(self.jvm.picked(self._actions, positions))
        _, *others = map(self.relation.productElement, range(self.relation.productArity()))
        relation = self.relation.copy(fewer, *others, self._session)
        return self.plan.frame_of(_over(self._logical, relation).java)

    @functools.cached_property
    def _actions(self) -> JavaObject:
        """The log's entry for each file."""
        leaf = self.plan.leaf
        matching = self._index.matchingFiles(leaf.partitionFilters(), leaf.dataFilters())
        return self.jvm.copied(self.jvm.as_list(matching))

    @functools.cached_property
    def _vectors(self) -> JavaObject:
        return self.jvm.each(self._actions, "deletionVector")

    @functools.cached_property
    def _positions(self) -> dict[str, int]:
        """Of each file among the `_actions`."""
        paths = self.jvm.fetch(self._index_of(self.jvm.as_scala(self._actions)).inputFiles())
        return {path: position for position, path in enumerate(paths)}

    def _index_of(self, actions: JavaObject) -> JavaObject:
        index = self._index
        return self.jvm.named(PACKAGE + "files.TahoeBatchFileIndex")(
            self._session, "sparksketch", actions, index.deltaLog(), index.path(), index, False
        )


def _over(node: Tree, relation: JavaObject) -> Tree:
    """The same logical plan, over another relation."""
    if node.children:
        return node.over(*(_over(child, relation) for child in node.children))
    return node.with_argument(0, relation)


def _with_deleted_rows(plan: PhysicalPlan) -> PhysicalPlan:
    """By Spark's strategy and not Delta's. That would lose what any other extension has added."""
    if extension := plan.extension_besides(PACKAGE):
        raise Unsupported(f"it has deletion vectors, and {extension} may change its plan")
    return plan.with_scan_by(plan.jvm.named(EXECUTION + "datasources.FileSourceStrategy", "apply"))
