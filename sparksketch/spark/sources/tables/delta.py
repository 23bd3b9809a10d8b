"""A snapshot of a Delta table. Its files with deletion vectors are Spark's to read."""

from __future__ import annotations

import functools
import json
import re
from collections.abc import Collection
from typing import Any

from pyspark.sql import DataFrame

from sparksketch.readers.parquet.binding import Naming
from sparksketch.spark.internals.jvm import class_of, elements
from sparksketch.spark.sources.plans import EXECUTION, Plan
from sparksketch.spark.sources.tables.parquet_files import ParquetFiles
from sparksketch.spark.sources.tables.table import Listing

PACKAGE = "org.apache.spark.sql.delta."
# Those that are handled here, that act on the log alone, or that are types which we never read.
_FEATURES = re.compile(
    r"(columnMapping|deletionVectors|timestampNtz|typeWidening|v2Checkpoint|vacuumProtocolCheck"
    r"|catalog(Managed|Owned)|variant(Type|Shredding))(-preview)?"
)


class Delta(ParquetFiles):
    usual_options = re.compile(r"path|mergeschema|(version|timestamp)asof|fs\.s3a\..*")
    can_share = True

    def __init__(self, plan: Plan) -> None:
        # Delta's strategy adds a filter for deleted rows. Spark's own plans the files without any.
        strategy = plan.jvm.named(EXECUTION + "datasources.FileSourceStrategy", "apply")
        self._logical = plan.execution.optimizedPlan()
        super().__init__(plan.with_scan_by(strategy))
        self._format, self._index = self.relation.fileFormat(), self.relation.location()

    def objection(self) -> str | None:
        if (name := class_of(self._index)) != PACKAGE + "stats.PreparedDeltaFileIndex":
            return f"its files are listed by {name}"
        if self._format.hasTablePath() or self._format.isCDCRead():
            return "Delta adds columns of its own to the scan"
        for feature in self.jvm.fetch(
            self.jvm.as_list(self._index.protocol().readerFeatureNames())
        ):
            if not _FEATURES.fullmatch(feature):
                return f"the Delta table has the feature {feature}"
        return None

    @functools.cached_property
    def naming(self) -> Naming:
        physical = self._format.prepareSchemaForRead(self.plan.leaf.requiredSchema())
        return self._naming_as(json.loads(physical.json()))

    @functools.cached_property
    def listing(self) -> Listing:
        jvm, leaf = self.jvm, self.plan.leaf
        by_partition = self._index.listPartitionsAsAddFiles(
            leaf.partitionFilters(), leaf.dataFilters()
        )._1()
        files, partitions = self._files_in(self._index.makePartitionDirectories(by_partition))
        self._actions = jvm.flattened(jvm.each(jvm.as_list(by_partition), "_2"))
        self._paths = [file.path for file in files]
        deleted = jvm.fetch(jvm.each(self._actions, "deletionVector", "cardinality"))
        with_vectors = (p for p, rows in zip(self._paths, deleted, strict=True) if rows is not None)
        return Listing(files, partitions, frozenset(with_vectors))

    def frame_of(self, paths: Collection[str]) -> DataFrame:
        positions = [i for i, path in enumerate(self._paths) if path in paths]
        index, actions = self._index, self.jvm.picked(self._actions, positions)
        fewer = self.jvm.named(PACKAGE + "files.TahoeBatchFileIndex")(
            self._session, "sparksketch", actions, index.deltaLog(), index.path(), index, False
        )
        _, *others = map(self.relation.productElement, range(self.relation.productArity()))
        return self.plan.frame_of(
            self._over(self._logical, self.relation.copy(fewer, *others, self._session))
        )

    def _over(self, node: Any, relation: Any) -> Any:
        """The same logical plan, over another relation."""
        if children := elements(node.children()):
            return node.withNewChildren(
                self.jvm.as_scala([self._over(c, relation) for c in children])
            )
        _, *others = map(node.productElement, range(node.productArity()))
        return node.copy(relation, *others)
