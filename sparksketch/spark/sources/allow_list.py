"""Who decides that a DataFrame's files may be read directly, and says why not.

Each guard allows only what it knows, and otherwise returns a reason that the user can act on. What
only a file's own footer or values can show is checked as it is read, in `readers/parquet/schema`.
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
from sparksketch.readers.parquet.files import VERIFIES_PAGES
from sparksketch.readers.parquet.splits import File
from sparksketch.spark.engine.jobs import is_connect, is_interrupt
from sparksketch.spark.sources import executors, storage
from sparksketch.spark.sources.jvm import class_of
from sparksketch.spark.sources.plans import EXECUTION, Listing, Plan
from sparksketch.spark.sources.spark_types import arrow_type, fields_within
from sparksketch.spark.sources.translation import Untranslatable

SETTING = "spark.sparksketch.direct"
SMALL_BYTES = 32 << 20  # SQL is done with these before Python workers have started

_FORMATS = {EXECUTION + "datasources.parquet.ParquetFileFormat"}
_FILE_INDEXES = {
    EXECUTION + "datasources.InMemoryFileIndex",
    EXECUTION + "datasources.CatalogFileIndex",
    EXECUTION + "streaming.MetadataLogFileIndex",
    EXECUTION + "streaming.runtime.MetadataLogFileIndex",
}
# These act on the listing or the schema, which are Spark's own; or on writing.
_OPTIONS = re.compile(
    r"paths?|basepath|mergeschema|pathglobfilter|recursivefilelookup|modified(before|after)"
    r"|timezone|(parquet\.)?compression|serialization\.format|partitionoverwritemode"
    r"|ignoredpathsegmentregex|(datetime|int96)rebasemode",
    re.IGNORECASE,
)
# Of the settings in this family, only the harmless may be set, and the decisive to their usual.
_READERS_SETTINGS = re.compile(r"spark\.sql\.(?:legacy\.)?(?:parquet|files)\.(.*)")
_HARMLESS_SETTINGS = re.compile(
    r"(max|min)(Partition(Bytes|Num)|RecordsPerFile)|openCostInBytes|ignoredPathSegmentRegex"
    r"|ignoreInvalidPartitionPaths|supportSecondOffsetFormat|mergeSchema|respectSummaryFiles"
    r"|binaryAsString|int96AsTimestamp|inferTimestampNTZ\.enabled|\w+RebaseModeIn(Read|Write)"
    r"|(aggregateP|filterP|p)ushdown.*|recordLevelFilter.*|enable\w*VectorizedReader"
    r"|columnarReaderBatchSize|returnNullStructIfAllFieldsMissing|compression\..*|output.*"
    r"|writeLegacyFormat|fieldId\.(write.*|read\.ignoreMissing)|.*[cC]ommitter.*|.*[vV]ariant.*"
)
_OFF_AS_USUAL = re.compile(
    r"ignore(Corrupt|Missing)Files|nanosAsLong|int96TimestampConversion|fieldId\.read\.enabled"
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


class Verdict(NamedTuple):
    """How to read directly, or else the `reason` not to."""

    reason: str | None
    reader: Reader | None = None
    files: tuple[File, ...] = ()
    names: tuple[str, ...] = ()  # the files, as Spark calls them
    small_bytes: int | None = None  # their size, if that is the only reason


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
        plan = Plan(rows)
        if request.files is not None:
            plan.listing = Listing(request.files, {})
        if reason := next(filter(None, (guard(plan, request) for guard in _GUARDS)), None):
            return Verdict(reason)
        names = tuple(file.path for file in plan.listing.files)
        size = sum(file.size for file in plan.listing.files)
        if chosen == "auto" and not request.by_name and size < SMALL_BYTES:
            reason = f"its files are under {SMALL_BYTES >> 20} MiB, and {SETTING} is not always"
            return Verdict(reason, names=names, small_bytes=size)
        if not request.is_only_way and (reason := _usual_parquet_library(plan)):
            return Verdict(reason, names=names)
    except Exception as error:  # Spark's reader will meet it again, if it is the query's fault
        if is_interrupt(error):
            raise KeyboardInterrupt from None
        return Verdict(f"its plan could not be inspected ({type(error).__name__})")

    if not request.by_name and (reason := _workers(plan)):
        return Verdict(reason, names=names)
    files, partitions = plan.listing
    filesystem, files = storage.reach(files, request.filesystem)
    values = {name: array for name, array in partitions.items() if name in _used_names(plan)}
    return Verdict(None, Reader(filesystem, *plan.query, values), tuple(files), names)


def _a_plain_scan(plan: Plan, _: Request) -> str | None:
    if plan.leaf_class == EXECUTION + "columnar.InMemoryTableScanExec":
        return "it is cached, and the cache may differ from the files"
    if plan.leaf_class != EXECUTION + "FileSourceScanExec":
        node = plan.leaf_class.rpartition(".")[2]
        return f"its plan has a {node}, which is no projection, filter or scan of files"
    if not plan.execution.optimizedPlan().subqueriesAll().isEmpty():
        return "it has a subquery"
    return None


def _of_parquet(plan: Plan, _: Request) -> str | None:
    if (name := class_of(plan.relation.fileFormat())) not in _FORMATS:
        return f"its files are read by {name}, not as plain Parquet"
    if (name := class_of(plan.relation.location())) not in _FILE_INDEXES:
        return f"its files are listed by {name}"
    return None


def _usual_options(plan: Plan, _: Request) -> str | None:
    unknown = (name for name in plan.options if not _OPTIONS.fullmatch(name))
    return next((f"it has the reader option {name}" for name in unknown), None)


def _usual_settings(plan: Plan, request: Request) -> str | None:
    for name, value in () if request.is_only_way else plan.settings.items():
        is_off = value.strip().lower() == "false"
        if name == "spark.sql.caseSensitive" and not is_off:
            return f"{name} is on"
        if (ours := _READERS_SETTINGS.fullmatch(name)) and not (
            _HARMLESS_SETTINGS.fullmatch(ours[1]) or (is_off and _OFF_AS_USUAL.fullmatch(ours[1]))
        ):
            return f"{name} is set, and may change what Spark reads"
    return None


def _plain_columns(plan: Plan, _: Request) -> str | None:
    for field in (*fields_within(plan.stored), *fields_within(plan.scanned)):
        column, notes = f"the column {field['name']!r}", field.get("metadata", {})
        for note in _NOTES.keys() & notes.keys():
            return f"{column} {_NOTES[note]}"
        if notes.get("__CHAR_VARCHAR_TYPE_STRING", "").startswith("char"):
            return f"{column} is a CHAR, which Spark pads"
        if arrow_type(field["type"]) is None:
            return f"{column} is not of a simple type"
    return None


def _known_expressions(plan: Plan, _: Request) -> str | None:
    try:
        outputs = plan.query.outputs.values()
    except Untranslatable as expression:
        return f"only Spark can compute its expression {expression}"
    for part in (part for output in outputs for part in walk(output)):
        is_call = isinstance(part, Call) and part.function not in ("cast", "struct")
        if is_call or isinstance(part, Constants):
            return "a key or a weight is an expression other than a column, a cast or a struct"
    return None


def _plain_partitions(plan: Plan, _: Request) -> str | None:
    stored = {field["name"] for field in plan.stored["fields"]}
    for name in _used_names(plan) - stored:
        if plan.listing.partitions.get(name) is None:
            return f"the values of the partition column {name!r} are in doubt"
    return None


def _reachable_files(plan: Plan, request: Request) -> str | None:
    if request.filesystem is None:
        for scheme in storage.schemes_of(plan.listing.files) - {"file"}:
            return f"its files are on {scheme}, and no `filesystem` was given to ss.parquet"
    return None


# The two that cost most are asked last, and not of small files.


def _usual_parquet_library(plan: Plan) -> str | None:
    for name in plan.hadoop_settings("parquet"):
        if not _PARQUET_KEYS.fullmatch(name):
            return f"Hadoop's {name} is set, and may change what Spark reads"
    return None


def _workers(plan: Plan) -> str | None:
    if missing := executors.missing_mib(plan.settings):
        return (
            f"the executors have no room for Python workers of {executors.WORKER_MIB} MiB; "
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


_GUARDS: list[Callable[[Plan, Request], str | None]] = [
    _a_plain_scan,
    _of_parquet,
    _usual_options,
    _usual_settings,
    _plain_columns,
    _known_expressions,
    _plain_partitions,
    _reachable_files,
]
