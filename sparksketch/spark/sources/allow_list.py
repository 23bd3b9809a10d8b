"""Who decides that a DataFrame's files may be read directly, and says why not.

Each guard allows only what it knows, and otherwise gives a reason that the user can act on. What is
peculiar to a format is asked of `tables`, and S3 of `s3_settings`. What only a file's own footer or
values can show is checked as it is read, in `readers/parquet/binding`.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import NamedTuple

from pyarrow import fs
from pyspark.sql import DataFrame, SparkSession

from sparksketch.core.errors import ParameterError
from sparksketch.readers.parquet.batches import Reader
from sparksketch.readers.parquet.expressions import Call, Constants, columns_in, walk
from sparksketch.readers.parquet.fetching import MOST_HELD
from sparksketch.readers.parquet.files import VERIFIES_PAGES, is_local
from sparksketch.readers.parquet.handover import NeedsSparkReader
from sparksketch.readers.splits import File
from sparksketch.spark.engine.jobs import is_connect, is_interrupt, unlogged
from sparksketch.spark.sources import executors, storage
from sparksketch.spark.sources.jvm import class_of
from sparksketch.spark.sources.plans import EXECUTION, Plan, Query
from sparksketch.spark.sources.spark_types import arrow_type, fields_within
from sparksketch.spark.sources.tables import delta, iceberg
from sparksketch.spark.sources.tables.parquet_files import ParquetFiles
from sparksketch.spark.sources.tables.table import Listing, Table
from sparksketch.spark.sources.translation import Untranslatable

SETTING = "spark.sparksketch.direct"
SMALL_BYTES = 32 << 20  # SQL is done with these before Python workers have started

_FILE_SCAN, _V2_SCAN = EXECUTION + "FileSourceScanExec", EXECUTION + "datasources.v2.BatchScanExec"
_TABLES: dict[str, type[Table]] = {  # by the exact class of what reads them
    EXECUTION + "datasources.parquet.ParquetFileFormat": ParquetFiles,
    delta.PACKAGE + "DeltaParquetFileFormat": delta.Delta,
    iceberg.PACKAGE + "spark.source.SparkBatchQueryScan": iceberg.Iceberg,
    iceberg.PACKAGE + "spark.source.SparkIncrementalAppendScan": iceberg.Iceberg,
}
# Of the settings in this family, only the harmless may be set, and the decisive to their usual.
_READERS_SETTINGS = re.compile(r"spark\.sql\.(?:legacy\.)?(?:parquet|files)\.(.*)")
_HARMLESS_SETTINGS = re.compile(
    r"(max|min)(Partition(Bytes|Num)|RecordsPerFile)|openCostInBytes|ignoredPathSegmentRegex"
    r"|ignoreInvalidPartitionPaths|supportSecondOffsetFormat|mergeSchema|respectSummaryFiles"
    r"|binaryAsString|int96AsTimestamp|inferTimestampNTZ\.enabled|\w+RebaseModeIn(Read|Write)"
    r"|(aggregateP|filterP|p)ushdown.*|recordLevelFilter.*|enable\w*VectorizedReader"
    r"|columnarReaderBatchSize|returnNullStructIfAllFieldsMissing|compression\..*|output.*"
    r"|writeLegacyFormat|fieldId\..*|.*[cC]ommitter.*|.*[vV]ariant.*"
)
_OFF_AS_USUAL = re.compile(
    r"ignore(Corrupt|Missing)Files|nanosAsLong|int96TimestampConversion"
    r"|archive\.reader\.enabled|reader\.respectUnknownTypeAnnotation\.enabled"
)
_PARQUET_KEYS = re.compile(  # those of writing, and of how bytes are fetched and checked
    r"parquet\.(compression|block|page|dictionary|enable|writer|bloom|summary|statistics|columnindex"
    r"|filter|memory|avro|hadoop\.vectored|read\.allocation)\b.*"
)
_NOTES = {
    "EXISTS_DEFAULT": "has a default value",
    "__COLLATIONS": "has a collation",
    "__metadata_col": "is metadata",
    "__file_source_metadata_col": "is metadata",
}


class Request(NamedTuple):
    """What `ss.parquet` adds to a DataFrame."""

    by_name: bool = False
    filesystem: fs.FileSystem | None = None
    files: list[File] | None = None  # where Spark has not listed them
    is_only_way: bool = False  # Spark cannot reach them, so its settings mean nothing for them


class Permit(NamedTuple):
    """How to read directly."""

    reader: Reader
    files: list[File]
    table: Table  # which has Spark read any others


class Verdict(NamedTuple):
    """A `permit`, or else the `reason` against one."""

    reason: str | None
    names: tuple[str, ...] = ()  # all the files, as Spark calls them
    small_bytes: int | None = None  # their size, if that is the only reason
    permit: Permit | None = None


def mode(spark: SparkSession) -> str:
    chosen = str(spark.conf.get(SETTING, "auto")).strip().lower()
    if chosen not in ("auto", "always", "never"):
        raise ParameterError(f"{SETTING} must be auto, always or never; not {chosen!r}")
    return chosen


def decide(rows: DataFrame, request: Request) -> Verdict:
    """For a frame that has just the wanted columns. It reads no rows."""
    spark = rows.sparkSession
    if (chosen := mode(spark)) == "never":
        return Verdict(f"{SETTING} is never")
    if is_connect(spark):
        return Verdict("a Spark Connect client sees neither the server's plan nor its files")
    try:
        with unlogged():
            return _verdict(_table_under(Plan(rows)), request, ignores_size=chosen == "always")
    except NeedsSparkReader as reason:
        return Verdict(str(reason))
    except Exception as error:  # Spark's reader will meet it again, if it is the query's fault
        if is_interrupt(error):
            raise KeyboardInterrupt from None
        return Verdict(f"its plan could not be inspected ({type(error).__name__})")


def query_of(rows: DataFrame) -> Query | None:
    """What a frame computes from its scan of files, if Arrow can compute the same."""
    if is_connect(rows.sparkSession):
        return None
    plan = Plan(rows)
    return None if plan.leaf_class != _FILE_SCAN or _unknown_expression(plan) else plan.query


def _verdict(table: Table, request: Request, ignores_size: bool) -> Verdict:
    if request.files is not None:
        table.listing = Listing(request.files, {})
    if reason := next(filter(None, (guard(table, request) for guard in _GUARDS)), None):
        return Verdict(reason)
    naming, (listed, partitions, for_spark) = table.naming, table.listing
    names = tuple(file.path for file in listed)
    files = [file for file in listed if file.path not in for_spark]
    if for_spark and not files:
        return Verdict("each of its files has deleted rows, or is not plain Parquet", names)
    if not (ignores_size or request.by_name) and sum(f.size for f in files) < SMALL_BYTES:
        reason = f"its files are under {SMALL_BYTES >> 20} MiB, and {SETTING} is not always"
        return Verdict(reason, names, None if for_spark else sum(f.size for f in files))

    # These cost most, so they are asked last, and not of small files.
    if not request.is_only_way and (reason := _usual_parquet_library(table)):
        return Verdict(reason, names)
    reached = request.filesystem or storage.reach(table, files)
    if not request.by_name and (reason := _workers(table.plan, is_local(reached))):
        return Verdict(reason, names)
    values = {name: array for name, array in partitions.items() if name in _used_names(table.plan)}
    reader = Reader(reached, *table.plan.query, values, naming)
    return Verdict(None, names, permit=Permit(reader, list(map(storage.bare, files)), table))


def _table_under(plan: Plan) -> Table:
    if plan.leaf_class == EXECUTION + "columnar.InMemoryTableScanExec":
        raise NeedsSparkReader("it is cached, and the cache may differ from the files")
    if plan.leaf_class not in (_FILE_SCAN, _V2_SCAN):
        node = plan.leaf_class.rpartition(".")[2]
        raise NeedsSparkReader(
            f"its plan has a {node}, which is no projection, filter or scan of files"
        )
    if not plan.execution.optimizedPlan().subqueriesAll().isEmpty():
        raise NeedsSparkReader("it has a subquery")
    leaf = plan.leaf
    name = class_of(leaf.relation().fileFormat() if plan.leaf_class == _FILE_SCAN else leaf.scan())
    if name not in _TABLES:
        raise NeedsSparkReader(f"its files are read by {name}, not as Parquet, Delta or Iceberg")
    return _TABLES[name](plan)


def _usual_for_its_format(table: Table, _: Request) -> str | None:
    return table.objection()


def _usual_options(table: Table, _: Request) -> str | None:
    unknown = (name for name in table.options if not table.usual_options.fullmatch(name.lower()))
    return next((f"it has the reader option {name}" for name in unknown), None)


def _usual_settings(table: Table, request: Request) -> str | None:
    for name, value in () if request.is_only_way else table.plan.settings.items():
        is_off = value.strip().lower() == "false"
        if name == "spark.sql.caseSensitive" and not is_off:
            return f"{name} is on"
        if (ours := _READERS_SETTINGS.fullmatch(name)) and not (
            _HARMLESS_SETTINGS.fullmatch(ours[1]) or (is_off and _OFF_AS_USUAL.fullmatch(ours[1]))
        ):
            return f"{name} is set, and may change what Spark reads"
    return None


def _plain_columns(table: Table, _: Request) -> str | None:
    for __, field in (*fields_within(table.stored), *fields_within(table.plan.scanned)):
        column, notes = f"the column {field['name']!r}", field.get("metadata", {})
        for note in _NOTES.keys() & notes.keys():
            return f"{column} {_NOTES[note]}"
        if notes.get("__CHAR_VARCHAR_TYPE_STRING", "").startswith("char"):
            return f"{column} is a CHAR, which Spark pads"
        if arrow_type(field["type"]) is None:
            return f"{column} is not of a simple type"
    return None


def _unknown_expression(plan: Plan) -> str | None:
    try:
        outputs = plan.query.outputs.values()
    except Untranslatable as expression:
        return f"only Spark can compute its expression {expression}"
    for part in (part for output in outputs for part in walk(output)):
        is_call = isinstance(part, Call) and part.function not in ("cast", "struct")
        if is_call or isinstance(part, Constants):
            return "a key, weight or group is an expression other than a column, a cast or a struct"
    return None


def _plain_partitions(table: Table, _: Request) -> str | None:
    stored = {field["name"] for field in table.stored["fields"]}
    for name in _used_names(table.plan) - stored:
        if table.listing.partitions.get(name) is None:
            return f"the values of the partition column {name!r} are in doubt"
    return None


def _usual_parquet_library(table: Table) -> str | None:
    for name in table.jvm.hadoop_settings(table.hadoop, "parquet."):
        if not _PARQUET_KEYS.fullmatch(name):
            return f"Hadoop's {name} is set, and may change what Spark reads"
    return None


def _workers(plan: Plan, reads_locally: bool) -> str | None:
    each = executors.WORKER_MIB + (0 if reads_locally else MOST_HELD >> 20)
    if missing := executors.missing_mib(plan.settings, each):
        return (
            f"the executors have no room for Python workers of {each} MiB; "
            f"raise spark.executor.memoryOverhead by {missing} MiB"
        )
    if not VERIFIES_PAGES:
        return "checking pages needs pyarrow 15 or later"
    if lacking := executors.lack(plan.spark):
        remedy = "call ss.ship(spark)" if "sparksketch" in lacking else "see PYSPARK_PYTHON"
        return f"the executors lack {lacking}; {remedy}"
    return None


def _used_names(plan: Plan) -> set[str]:
    outputs, condition = plan.query
    return {column.path[0] for column in columns_in(*outputs.values(), condition)}


_GUARDS: list[Callable[[Table, Request], str | None]] = [
    _usual_for_its_format,
    _usual_options,
    _usual_settings,
    _plain_columns,
    lambda table, _: _unknown_expression(table.plan),
    _plain_partitions,
]
