"""`parquet(spark, path)`: decide, for each question, whether the files can be read directly."""

from __future__ import annotations

import functools
import os
from collections.abc import Sequence
from typing import Any

import pyarrow as pa
from pyarrow import fs
from pyspark.errors import AnalysisException
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.pandas.types import from_arrow_type

from sparksketch.core.errors import InputError, ParameterError
from sparksketch.core.files import PathLike
from sparksketch.core.paths import escape_glob, split_scheme
from sparksketch.readers.names import match_name
from sparksketch.readers.parquet import schema
from sparksketch.readers.parquet.batches import Reader, opened
from sparksketch.readers.parquet.handover import NeedsSparkReader
from sparksketch.spark.engine import columns
from sparksketch.spark.engine.jobs import is_connect
from sparksketch.spark.engine.scan import Scan
from sparksketch.spark.sources import listing
from sparksketch.spark.sources.direct import ParquetScan
from sparksketch.spark.sources.frames import FrameScan, selection_of

# Any other value of these changes what Spark reads from the same files.
_USUAL_SETTINGS = {
    "spark.sql.caseSensitive": "false",
    "spark.sql.files.ignoreCorruptFiles": "false",
    "spark.sql.files.ignoreMissingFiles": "false",
    "spark.sql.legacy.parquet.nanosAsLong": "false",
    "spark.sql.parquet.binaryAsString": "false",
    "spark.sql.parquet.inferTimestampNTZ.enabled": "true",
    "spark.sql.parquet.int96AsTimestamp": "true",
    "spark.sql.parquet.int96TimestampConversion": "false",
    "spark.sql.parquet.mergeSchema": "false",
}
_PARTITION_TYPES = {
    "int": pa.int32(),
    "bigint": pa.int64(),
    "string": pa.string(),
    "date": pa.date32(),
}


def parquet(
    spark: SparkSession,
    path: PathLike | Sequence[PathLike],
    *,
    filesystem: fs.FileSystem | None = None,
) -> ParquetSource:
    """Parquet files, folders or globs as a source that executors read directly, with pyarrow.

    That is several times faster than a DataFrame. Where it could not be sure of giving Spark's
    answer, it warns and uses Spark's reader. To read an object store or HDFS directly, pass a
    `pyarrow.fs` file system that executors can use: Hadoop's endpoints and keys are not ours.
    """
    if not hasattr(type(spark), "createDataFrame"):
        raise ParameterError("the first argument is the SparkSession, as in parquet(spark, path)")
    paths: list[Any] = list(path) if isinstance(path, list | tuple) else [path]
    if not paths or not all(isinstance(p, str | os.PathLike) and os.fspath(p) for p in paths):
        raise ParameterError(f"path must be a path or a list of paths, not {path!r}")
    return ParquetSource(spark, [os.fspath(p) for p in paths], filesystem)


class ParquetSource:
    """What `parquet` returns. Like a DataFrame, it lists its files once, when it is made."""

    def __init__(
        self, spark: SparkSession, paths: list[str], filesystem: fs.FileSystem | None
    ) -> None:
        self._spark, self._paths = spark, paths
        self._filesystem = filesystem or fs.LocalFileSystem()
        self._files: list[listing.File] = []
        self._obstacle: NeedsSparkReader | None = None
        try:
            self._list(filesystem is not None)
        except NeedsSparkReader as obstacle:
            self._obstacle = obstacle
            self.to_df()  # a wrong path is refused now

    def __repr__(self) -> str:
        return f"<Parquet files at {', '.join(self._paths)}>"

    def to_df(self) -> DataFrame:
        """The same files through Spark's reader."""
        return self._frame

    @functools.cached_property
    def _frame(self) -> DataFrame:
        try:
            frame = self._spark.read.parquet(*self._paths)
            frame.schema  # noqa: B018  (Connect looks only when asked)
        except AnalysisException as error:
            cause = str(error).strip().splitlines()[0]
            raise InputError(f"Spark cannot read {', '.join(self._paths)}: {cause}") from None
        return frame

    def _list(self, is_given: bool) -> None:
        if is_connect(self._spark) or not (is_given or all(map(self._is_local, self._paths))):
            self._refuse_tables_through_spark()
            raise NeedsSparkReader(
                "a Spark Connect client cannot see the server's files"
                if is_connect(self._spark)
                else "the path is not local, and no `filesystem` was given"
            )
        roots, for_spark = [], []
        for path in self._paths:
            scheme, bare = split_scheme(path)
            bare = bare.rstrip("/") or "/"
            matches = listing.expand(self._filesystem, bare if is_given else os.path.abspath(bare))
            if not matches:
                raise InputError(f"the path {path} does not exist, or matches nothing")
            roots += matches
            for_spark += [scheme + escape_glob(match) for match in matches]
        listing.refuse_tables(self._filesystem, roots)
        given, self._paths = self._paths, for_spark
        self._files = listing.list_files(self._filesystem, roots)
        if not self._files:
            raise InputError(f"there are no Parquet files in {', '.join(given)}")

    def _is_local(self, path: str) -> bool:
        if not split_scheme(path)[0]:
            path = self._spark.sparkContext._jsc.hadoopConfiguration().get("fs.defaultFS")
        return path.startswith("file:")

    def _refuse_tables_through_spark(self) -> None:
        for root in {root for path in self._paths for root in listing.possible_tables(path)}:
            for log, table_format in listing.TABLE_LOGS.items():
                try:
                    self._spark.read.format("binaryFile").load(f"{root}/{log}").schema  # noqa: B018
                except AnalysisException:
                    continue
                raise listing.table_folder(root, table_format)

    def _scan(self, wanted: Sequence[tuple[Any, Any]]) -> Scan:
        def through_spark() -> FrameScan:
            return FrameScan(self.to_df(), wanted)

        try:
            reader = self._reader(wanted)
        except NeedsSparkReader as obstacle:
            scan = through_spark()
            obstacle.announce()
            return scan
        spark_types = {
            n: from_arrow_type(t, prefer_timestamp_ntz=True) for n, t in reader.types.items()
        }
        for _, weight in reader.selections:
            if weight is not None:
                columns.check_weight(weight, spark_types[weight])
        selections = [
            selection_of([(name, spark_types[name]) for name in key])
            for key, _ in reader.selections
        ]
        return ParquetScan(self._spark, selections, self._files, reader, through_spark)

    def _reader(self, wanted: Sequence[tuple[Any, Any]]) -> Reader:
        """Like Spark, this takes the first file's schema for that of all."""
        if self._obstacle:
            raise self._obstacle
        for setting, usual in _USUAL_SETTINGS.items():
            if str(self._spark.conf.get(setting, usual)).lower() != usual:
                raise NeedsSparkReader(f"{setting} is not {usual}")
        first = self._files[0]
        column_types: dict[str, pa.DataType] = {}
        with opened(self._filesystem, first.path) as open_parquet:
            footer = open_parquet()

        def find(column: Any) -> str:
            if not isinstance(column, str):
                columns.checked_column(column)
                raise NeedsSparkReader("only Spark can compute a Column expression")
            if name := match_name(column, list(first.partition)):
                column_types[name] = self._partition_type(name)
            elif name := match_name(column, footer.schema_arrow.names):
                column_types[name] = schema.column_type(footer, name)
            elif columns.could_be_path(column):
                raise NeedsSparkReader(f"{column!r} is not a top-level column")
            else:
                raise columns.missing_column(column, [*footer.schema_arrow.names, *first.partition])
            return name

        selections = [
            (list(map(find, columns.as_list(key))), None if weight is None else find(weight))
            for key, weight in wanted
        ]
        return Reader(self._filesystem, column_types, selections)

    def _partition_type(self, name: str) -> pa.DataType:
        inferred = self._inferred_types.get(name, "unknown")
        if inferred not in _PARTITION_TYPES:
            raise NeedsSparkReader(f"the partition column {name!r} has type {inferred}")
        return _PARTITION_TYPES[inferred]

    @functools.cached_property
    def _inferred_types(self) -> dict[str, str]:
        """Spark reads them from the folders' names; given a schema for the rest, it runs no job."""
        return dict(
            self._spark.read.schema("`sparksketch unused` int").parquet(*self._paths).dtypes
        )
