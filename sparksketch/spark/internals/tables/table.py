"""What the direct route needs to know of the scan at the foot of a plan."""

from __future__ import annotations

import abc
import functools
import re
from collections.abc import Collection, Sequence
from typing import ClassVar, NamedTuple

import pyarrow as pa
from pyspark.sql import DataFrame

from sparksketch.core.unsupported import Unsupported
from sparksketch.parquet_reader.binding import Conventions
from sparksketch.parquet_reader.splits import File
from sparksketch.spark.internals.jvm import class_of
from sparksketch.spark.internals.physical import PhysicalPlan
from sparksketch.spark.internals.range_server import Store
from sparksketch.spark.internals.spark_types import TypeJson
from sparksketch.spark.shims import JavaObject

_PLAIN_FILE_SYSTEMS = {
    "org.apache.hadoop.fs.LocalFileSystem",
    "org.apache.hadoop.fs.RawLocalFileSystem",
    "org.apache.hadoop.hive.ql.io.ProxyLocalFileSystem",
}


def unknown_node(name: str) -> Unsupported:
    return Unsupported(f"its plan has a {name}, which is no projection, filter or scan of files")


class FileListing(NamedTuple):
    """The files that are left when Spark has pruned them, with its own partition values."""

    files: list[File]
    partitions: dict[str, pa.Array | None]  # None where the values did not survive as text
    for_spark: frozenset[str] = frozenset()  # those that are not all that they seem, if read raw
    why_for_spark: str = ""


class FileTable(abc.ABC):
    """Parts are looked up when asked. Each may raise `Unsupported`, with the reason."""

    usual_options: ClassVar[re.Pattern[str]]
    """The reader options that act on the listing or the schema, which are Spark's own."""
    has_frame_of: ClassVar[bool] = False

    def __init__(self, plan: PhysicalPlan) -> None:
        self.plan, self.jvm = plan, plan.jvm

    @property
    def can_share(self) -> bool:
        """Whether Spark can read some files while we read the others.

        Under a join it would compute the small side again, and might find other rows.
        """
        return self.has_frame_of and not self.plan.joins

    @abc.abstractmethod
    def check(self) -> None:
        """The guards that only this kind of table has."""

    @functools.cached_property
    @abc.abstractmethod
    def options(self) -> dict[str, str]: ...

    @functools.cached_property
    @abc.abstractmethod
    def stored(self) -> TypeJson:
        """The struct of the columns that are read from the files."""

    @functools.cached_property
    @abc.abstractmethod
    def conventions(self) -> Conventions: ...

    @functools.cached_property
    @abc.abstractmethod
    def listing(self) -> FileListing: ...

    @functools.cached_property
    @abc.abstractmethod
    def hadoop(self) -> JavaObject:
        """The `Configuration` that the scan's tasks would have."""

    @property
    def settings(self) -> list[tuple[str, str]]:
        """All that may bear on the scan. A name comes once for each session that sets it."""
        return list(self.plan.settings.items())

    def hadoop_names(self, family: str) -> list[str]:
        """Of the settings that begin with `family`."""
        return list(self.jvm.fetch(self.hadoop.getValByRegex(f"^{re.escape(family)}").keySet()))

    def is_local(self, files: Sequence[File]) -> bool:
        """Whether pyarrow would read the same bytes from this machine's disk, and as freely."""
        if not all(file.path.startswith("file:/") for file in files):
            return False
        # The driver may have cached a file system before the setting that executors will heed.
        systems = "org.apache.hadoop.fs.FileSystem"
        named = self.jvm.named(systems, "getFileSystemClass")("file", self.hadoop).getName()
        root = self.jvm.named("java.net.URI")("file:///")
        cached = self.jvm.named(systems, "get")(root, self.hadoop)
        return {named, class_of(cached)} <= _PLAIN_FILE_SYSTEMS

    def store(self) -> Store:
        """How Spark's own tasks would open the files."""
        return Store(self.plan.spark, self.hadoop)

    def frame_of(self, paths: Collection[str]) -> DataFrame:
        """The plan's rows from just these files, through Spark. Call it in `described`."""
        raise NotImplementedError
