"""A scan of an Iceberg table. Iceberg's own classes read its position deletes."""

from __future__ import annotations

import functools
import posixpath
import re
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from pyspark.sql import DataFrame

from sparksketch.core.paths import split_scheme
from sparksketch.core.unsupported import Unsupported
from sparksketch.parquet_reader.binding import Conventions
from sparksketch.parquet_reader.schema import Path
from sparksketch.parquet_reader.splits import File
from sparksketch.spark.internals.hadoop import configuration_of
from sparksketch.spark.internals.jvm import class_of
from sparksketch.spark.internals.physical import PhysicalPlan
from sparksketch.spark.internals.range_server import Store
from sparksketch.spark.internals.spark_types import TypeJson, fields_within
from sparksketch.spark.internals.tables.iceberg_partitions import identity_values
from sparksketch.spark.internals.tables.table import FileListing, FileTable, unknown_node
from sparksketch.spark.internals.trees import Tree
from sparksketch.spark.shims import JavaObject, first_of

PACKAGE = "org.apache.iceberg."
_HADOOP_IO, _RESOLVING_IO = PACKAGE + "hadoop.HadoopFileIO", PACKAGE + "io.ResolvingFileIO"
_FILE = PACKAGE + "ContentFile#"
# A source may swallow any other node, such as a sample or a limit, and leave no trace in the plan.
_NODES = {
    "Project",
    "Filter",
    "Generate",
    "Join",
    "SubqueryAlias",
    "View",
    "ResolvedHint",
    "WithCTE",
    "CTERelationDef",
    "CTERelationRef",
    "DataSourceV2Relation",
    *("LogicalRelation", "LocalRelation", "LogicalRDD", "Range"),  # on a join's small side
}
# Spark's values of the others, such as a UUID, are not what their files hold.
_TYPES = re.compile(
    r"BOOLEAN|INTEGER|LONG|FLOAT|DOUBLE|DECIMAL|DATE|TIMESTAMP|STRING|BINARY|FIXED|STRUCT|LIST"
)
_FIRST_RESERVED_ID = 2**31 - 201
_DELETE_FILE_COST, _SPARE_COST = 100_000, 1_000_000  # in rows read


class Iceberg(FileTable):
    usual_options = re.compile(
        r"path|((start|end)-)?snapshot-id|as-of-timestamp|(version|timestamp)asof|branch|tag"
        r"|split-size|lookback|file-open-cost|locality|vectorization-enabled|batch-size"
    )
    has_frame_of = True

    def __init__(self, plan: PhysicalPlan) -> None:
        super().__init__(plan)
        self._scan = plan.leaf.scan()
        self._tasks = self.jvm.call_hidden(self._scan, "tasks")  # one for each file

    def check(self) -> None:
        if self._tasks.isEmpty():
            raise Unsupported("it has no files")
        if others := set(self.jvm.class_names(self._tasks)) - {PACKAGE + "BaseFileScanTask"}:
            raise Unsupported(f"its Iceberg tasks are of {min(others)}")
        if others := {node.nodeName() for node in self._analysed} - _NODES:
            raise unknown_node(min(others))

    @functools.cached_property
    def options(self) -> dict[str, str]:
        relations = (node for node in self._analysed if node.nodeName() == "DataSourceV2Relation")
        return dict(pair for r in relations for pair in self.jvm.fetch(r.options()).items())

    @functools.cached_property
    def stored(self) -> TypeJson:
        return self.plan.scanned

    @functools.cached_property
    def conventions(self) -> Conventions:
        ids = {path: field.fieldId() for path, field in self._fields.items()}
        defaults = {path: first_of(field, "initialDefault") for path, field in self._fields.items()}
        defaulted = frozenset(path for path, default in defaults.items() if default is not None)
        return Conventions(ids, defaulted, is_proleptic=True)

    @functools.cached_property
    def listing(self) -> FileListing:
        """Each file is a partition of its own, since files of several specs may meet."""
        ids = {field.fieldId(): path for path, field in self._fields.items()}
        specs = self._partition.table().specs()
        constants = identity_values(self.jvm, self._files, specs, ids, self.stored)
        deletes = self.jvm.fetch_each(self._tasks, "deletes", "java.util.List#size")
        sizes = self._of_files(_FILE + "fileSizeInBytes")
        files = [
            File(path, size, i, i if deletes[i] else None, constants.lacked[i])
            for i, (path, size) in enumerate(zip(self._paths, sizes, strict=True))
        ]
        kinds = self._of_files(_FILE + "format", "name")
        keys = self._of_files(_FILE + "keyMetadata", "remaining")  # of an encrypted file
        for_spark = {
            "is not plain Parquet": {i for i, k in enumerate(kinds) if keys[i] or k != "PARQUET"},
            "has deletes that are Spark's to apply": self._with_other_deletes(deletes),
            "has a partition value that only Spark can give": constants.unknown,
        }
        paths = frozenset(self._paths[i] for positions in for_spark.values() for i in positions)
        why = ", or ".join(reason for reason, positions in for_spark.items() if positions)
        return FileListing(files, dict(constants.values), paths, why)

    @functools.cached_property
    def hadoop(self) -> JavaObject:
        return first_of(self._io, "getConf") or configuration_of(self.plan.spark)

    def is_local(self, files: Sequence[File]) -> bool:
        return class_of(self._io) in (_HADOOP_IO, _RESOLVING_IO) and super().is_local(files)

    def store(self) -> Store:
        tasks, uses_file_io = self.jvm.copied(self._tasks), class_of(self._io) != _HADOOP_IO
        return Store(self.plan.spark, self.hadoop, tasks, None, self._partition, uses_file_io)

    def frame_of(self, paths: Collection[str]) -> DataFrame:
        """As Iceberg itself narrows a scan by a join's keys. Only our own plan has this scan."""
        jvm, positions = self.jvm, [i for i, path in enumerate(self._paths) if path in paths]
        fewer = jvm.copied(jvm.as_list(jvm.picked(self._tasks, positions)))
        jvm.call_hidden(self._scan, "resetTasks", fewer)
        try:
            return self.plan.frame_of(self.plan.execution.optimizedPlan())
        finally:
            jvm.call_hidden(self._scan, "resetTasks", self._tasks)

    def _with_other_deletes(self, counts: list[int]) -> set[int]:
        """The tasks with deletes by equality; before Iceberg 1.7, those with any.

        Also those whose deletes cost more than their data: only Spark caches a partition's.
        """
        owners = [i for i, count in enumerate(counts) for _ in range(count)]
        if not (owners and self._lists_positions()):
            return set(owners)
        deletes = self.jvm.joined(self.jvm.each(self._tasks, "deletes"))
        contents = self.jvm.fetch_each(deletes, _FILE + "content", "name")
        records = self.jvm.fetch_each(deletes, _FILE + "recordCount")
        costs = np.bincount(owners, np.add(records, _DELETE_FILE_COST), len(counts))
        rows = np.array(self._of_files(_FILE + "recordCount"))
        by_equality = (
            i for i, kind in zip(owners, contents, strict=True) if kind != "POSITION_DELETES"
        )
        return {*by_equality, *np.flatnonzero(costs > rows + _SPARE_COST).tolist()}

    def _lists_positions(self) -> bool:
        methods = self.jvm.class_named(PACKAGE + "deletes.PositionDeleteIndex").getMethods()
        return any(method.getName() == "forEach" for method in methods)

    @functools.cached_property
    def _fields(self) -> dict[Path, JavaObject]:
        """Iceberg's, for those that are read."""
        schema = first_of(self._partition, "projection", "expectedSchema")
        fields: dict[Path, JavaObject] = {}
        for path, _ in fields_within(self.stored):
            above = fields[path[:-1]].type() if path[:-1] else schema.asStruct()
            field = fields[path] = above.field(path[-1])
            if field.fieldId() >= _FIRST_RESERVED_ID:
                raise Unsupported(f"the column {path[-1]!r} is metadata")
            kind = field.type().typeId().name()
            if not _TYPES.fullmatch(kind):
                raise Unsupported(f"the column {path[-1]!r} is Iceberg's {kind}")
        return fields

    @functools.cached_property
    def _paths(self) -> list[str]:
        """With a scheme, as Hadoop resolves those that lack one."""
        paths = self._of_files(_FILE + "path", "toString")
        if all(split_scheme(path)[0] for path in paths):
            return paths
        system = self.jvm.named("org.apache.hadoop.fs.FileSystem").get(self.hadoop)
        root = self.jvm.named("org.apache.hadoop.fs.Path")("/")
        top, here = system.makeQualified(root).toString(), system.getWorkingDirectory().toString()

        def resolved(path: str) -> str:
            return posixpath.join(top if path.startswith("/") else here, path.lstrip("/"))

        return [path if split_scheme(path)[0] else resolved(path) for path in paths]

    @functools.cached_property
    def _analysed(self) -> list[JavaObject]:
        return list(Tree(self.plan.spark, self.plan.execution.analyzed()).nodes())

    @functools.cached_property
    def _partition(self) -> JavaObject:
        """What one of Spark's tasks would be given."""
        return self.plan.leaf.inputPartitions().head()

    @functools.cached_property
    def _io(self) -> JavaObject:
        io = first_of(self._partition, "io") or self._partition.table().io()
        if class_of(io) == PACKAGE + "spark.source.SerializableFileIOWithSize":
            io = self.jvm.read_hidden(io, "fileIO")
        return io

    @functools.cached_property
    def _files(self) -> JavaObject:
        return self.jvm.each(self._tasks, PACKAGE + "ContentScanTask#file")

    def _of_files(self, *methods: str) -> list[Any]:
        return self.jvm.fetch_each(self._files, *methods)
