"""A scan of an Iceberg table. Its tasks with delete files are Spark's to read."""

from __future__ import annotations

import functools
import re
from collections.abc import Collection, Iterator
from typing import Any

from pyspark.sql import DataFrame

from sparksketch.core.handover import NeedsSparkReader
from sparksketch.core.paths import split_scheme
from sparksketch.readers.parquet.binding import Naming
from sparksketch.readers.s3 import Bucket
from sparksketch.readers.splits import File
from sparksketch.spark.internals.jvm import class_of, elements
from sparksketch.spark.internals.spark_types import fields_within
from sparksketch.spark.sources import s3_settings
from sparksketch.spark.sources.plans import Plan
from sparksketch.spark.sources.tables.table import Listing, Table

PACKAGE = "org.apache.iceberg."
_HADOOP_IO, _S3_IO = PACKAGE + "hadoop.HadoopFileIO", PACKAGE + "aws.s3.S3FileIO"
_FILE = PACKAGE + "ContentFile#"
_RESOLVING_IO = PACKAGE + "io.ResolvingFileIO"
# A source may swallow any other node, such as a sample or a limit, and leave no trace in the plan.
_NODES = {
    "Project",
    "Filter",
    "Generate",
    "SubqueryAlias",
    "View",
    "ResolvedHint",
    "DataSourceV2Relation",
}
# Spark's values of the others, such as a UUID, are not what their files hold.
_TYPES = re.compile(
    r"BOOLEAN|INTEGER|LONG|FLOAT|DOUBLE|DECIMAL|DATE|TIMESTAMP|STRING|BINARY|FIXED|STRUCT|LIST"
)
_FIRST_RESERVED_ID = 2**31 - 201


class Iceberg(Table):
    usual_options = re.compile(
        r"path|((start|end)-)?snapshot-id|as-of-timestamp|(version|timestamp)asof|branch|tag"
        r"|split-size|lookback|file-open-cost|locality|vectorization-enabled|batch-size"
    )
    can_share = True

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        self._scan = plan.leaf.scan()
        self._tasks = self.jvm.call_hidden(self._scan, "tasks")  # one for each file

    def objection(self) -> str | None:
        if self._tasks.isEmpty():
            return "it has no files"
        for name in set(self._of_tasks("getClass", "getName")) - {PACKAGE + "BaseFileScanTask"}:
            return f"its Iceberg tasks are of {name}"
        for name in {node.nodeName() for node in self._analysed} - _NODES:
            return f"its plan has a {name}, which is no projection, filter or scan of files"
        return None

    @functools.cached_property
    def options(self) -> dict[str, str]:
        return dict(self.jvm.fetch(self._analysed[-1].options()))

    @functools.cached_property
    def stored(self) -> Any:
        return self.plan.scanned

    @functools.cached_property
    def naming(self) -> Naming:
        """A file that lacks a column may have its value in its partition, or in a default."""
        schema = _first_of(self._partition, "projection", "expectedSchema")
        sources = {
            part.sourceId()
            for spec in self._partition.table().specs().values()
            for part in spec.fields()
            if part.transform().isIdentity()
        }
        fields: dict[tuple[str, ...], Any] = {}
        for path, _ in fields_within(self.stored):
            above = fields[path[:-1]].type() if path[:-1] else schema.asStruct()
            field = fields[path] = above.field(path[-1])
            if field.fieldId() >= _FIRST_RESERVED_ID:
                raise NeedsSparkReader(f"the column {path[-1]!r} is metadata")
            if not _TYPES.fullmatch(kind := field.type().typeId().name()):
                raise NeedsSparkReader(f"the column {path[-1]!r} is Iceberg's {kind}")
        ids = {path: field.fieldId() for path, field in fields.items()}
        required = (
            p
            for p in ids
            if ids[p] in sources or _first_of(fields[p], "initialDefault") is not None
        )
        return Naming(ids, frozenset(required))

    @functools.cached_property
    def listing(self) -> Listing:
        self._paths = self._of_tasks("file", _FILE + "path", "toString")
        if not all(split_scheme(path)[0] for path in self._paths):
            home = self.hadoop.get("fs.defaultFS").rstrip("/")
            self._paths = [p if split_scheme(p)[0] else home + p for p in self._paths]
        facts = zip(
            self._paths,
            self._of_tasks("deletes", "java.util.List#size"),
            self._of_tasks("file", _FILE + "format", "name"),
            self._of_tasks("file", _FILE + "keyMetadata", "remaining"),  # of an encrypted file
            strict=True,
        )
        for_spark = (
            path for path, deletes, kind, key in facts if deletes or key or kind != "PARQUET"
        )
        files = map(File, self._paths, self._of_tasks("file", _FILE + "fileSizeInBytes"))
        return Listing(list(files), {}, frozenset(for_spark))

    @functools.cached_property
    def hadoop(self) -> Any:
        if class_of(self._io) == _S3_IO:
            return self.plan.spark.sparkContext._jsc.hadoopConfiguration()
        return self._io.getConf()

    def bucket(self, uri: str) -> Bucket:
        io = self._io
        name = io.ioClass(uri).getName() if class_of(io) == _RESOLVING_IO else class_of(io)
        if name == _HADOOP_IO:
            return super().bucket(uri)
        if name != _S3_IO or not uri.startswith("s3"):
            raise NeedsSparkReader(f"its files are opened by {name}")
        if (vended := _first_of(io, "credentials")) is not None and not vended.isEmpty():
            raise NeedsSparkReader("its catalog gives out the keys to its files")
        return s3_settings.of_iceberg(self.jvm, dict(self.jvm.fetch(io.properties())))

    def frame_of(self, paths: Collection[str]) -> DataFrame:
        """As Iceberg itself narrows a scan by a join's keys. Only our own plan has this scan."""
        jvm, positions = self.jvm, [i for i, path in enumerate(self._paths) if path in paths]
        fewer = jvm.copied(jvm.as_list(jvm.picked(self._tasks, positions)))
        jvm.call_hidden(self._scan, "resetTasks", fewer)
        try:
            return self.plan.frame_of(self.plan.execution.optimizedPlan())
        finally:
            jvm.call_hidden(self._scan, "resetTasks", self._tasks)

    @functools.cached_property
    def _analysed(self) -> list[Any]:
        return list(_nodes(self.plan.execution.analyzed()))

    @functools.cached_property
    def _partition(self) -> Any:
        """What one of Spark's tasks would be given."""
        return self.plan.leaf.inputPartitions().head()

    @functools.cached_property
    def _io(self) -> Any:
        io = _first_of(self._partition, "io") or self._partition.table().io()
        if class_of(io) == PACKAGE + "spark.source.SerializableFileIOWithSize":
            io = self.jvm.read_hidden(io, "fileIO")
        if (name := class_of(io)) not in (_HADOOP_IO, _S3_IO, _RESOLVING_IO):
            raise NeedsSparkReader(f"its files are opened by {name}")
        return io

    def _of_tasks(self, *methods: str) -> list[Any]:
        return list(self.jvm.fetch(self.jvm.each(self._tasks, *methods)))


def _nodes(node: Any) -> Iterator[Any]:
    yield node
    for child in elements(node.children()):
        yield from _nodes(child)


def _first_of(instance: Any, *getters: str) -> Any:
    """The value of the first that this release of Iceberg has, or None."""
    known = dir(instance)
    return next((getattr(instance, name)() for name in getters if name in known), None)
