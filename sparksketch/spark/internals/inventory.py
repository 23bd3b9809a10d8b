"""What a logical plan is made of, subqueries and all: its operators, expressions and sources."""

from __future__ import annotations

import functools
import re

from pyspark.sql import types

from sparksketch.spark.internals.jvm import Jvm, class_of, elements
from sparksketch.spark.internals.trees import CATALYST, EXECUTION, Tree, kind_of
from sparksketch.spark.shims import JavaObject

WINNERS_RDD = "sparksketch: the winners"  # the name of an RDD whose rows the driver holds

_FILES = EXECUTION + "datasources.HadoopFsRelation"
_CATALOG_FILES = EXECUTION + "datasources.CatalogFileIndex"
_FILES_V2 = re.compile(r"org\.apache\.spark\.sql\..*\.(Parquet|Orc|Avro|Text)Table")
_FORMATS = re.compile(
    r"org\.apache\.spark\.sql\..*\.(\w*Parquet|Orc|Avro|Text|CSV|Json|Xml|Binary)FileFormat"
)
_PARSED_FORMATS = ("CSVFileFormat", "JsonFileFormat", "XmlFileFormat")
_DELTA_FILES = "org.apache.spark.sql.delta.DeltaLog$$anon$"  # a subclass that only adds inserts
_DELTA_LOG = "org.apache.spark.sql.delta.files.TahoeLogFileIndex"
_ICEBERG = "org.apache.iceberg.spark.source.SparkTable"
_FIXED_LEAVES = (
    "LocalRelation",
    "Range",
    "OneRowRelation",
    "InMemoryRelation",
    "HiveTableRelation",
)
# Spark's wrapping of a Python list, from the top.
_OF_A_LIST = ["MapPartitionsRDD"] * 3 + ["PythonRDD", "ParallelCollectionRDD"]
_SIGNS_OF_A_USERS = ("UDF", "UDAF", "UDTF", "UserDefined", "Aggregator", "ApplyFunction")
_CLOCK_WORDS = re.compile(r"\s*(now|today|tomorrow|yesterday)\b.*", re.IGNORECASE)
_IN_ANY_ORDER = ("Count", "CountIf", "Min", "Max", "BoolAnd", "BoolOr", "Rank", "DenseRank")


class Inventory:
    def __init__(self, plan: Tree) -> None:
        self.plan, self._jvm = plan, plan.jvm
        self._operators = plan.nodes()
        if plan.has("PLAN_EXPRESSION"):
            for subquery in plan.parts("subqueriesAll"):
                self._operators.addAll(subquery.nodes())

    @functools.cached_property
    def operators(self) -> dict[int, str]:
        """The kinds of those that have children, by position."""
        kinds = map(kind_of, self._jvm.class_names(self._operators))
        return {i: kind for i, kind in enumerate(kinds) if i not in self._leaves}

    @functools.cached_property
    def sources(self) -> list[PlanSource]:
        return [PlanSource(self._operator(i)) for i in sorted(self._leaves)]

    @functools.cached_property
    def expression_classes(self) -> list[str]:
        return self._jvm.class_names(self._expressions)

    def varies_unannounced(self) -> str | None:
        """An expression that Spark calls deterministic, though each execution has its own value."""
        kinds = list(map(kind_of, self.expression_classes))
        if "AesEncrypt" in kinds:
            return "aes_encrypt()"
        # Elsewhere, `LogicalPlan` has put the time in place of such a word.
        if self.plan.has("PLAN_EXPRESSION") or any(kind.startswith("ParseTo") for kind in kinds):
            positions = [i for i, kind in enumerate(kinds) if kind == "Literal"]
            literals = self._jvm.as_list(self._jvm.picked(self._expressions, positions))
            texts = self._jvm.fetch_each(literals, "toString")
            if any(map(_CLOCK_WORDS.fullmatch, texts)):
                return "a time given as 'now' or 'today'"
        return None

    def first(self, kind: str) -> Tree | None:
        """Of the `operators`."""
        return next((self._operator(i) for i, own in self.operators.items() if own == kind), None)

    def filter_on(self, source: PlanSource) -> Tree | None:
        """The Filter right above one of the `sources`."""
        above = sorted(self._leaves)[self.sources.index(source)] - 1
        return self._operator(above) if self.operators.get(above) == "Filter" else None

    def depends_on_order(self) -> str | None:
        """A function whose value may change with the order in which rows reach it."""
        for i, kind in self.operators.items():
            if kind == "Deduplicate" and not _has_every_column(self._operator(i)):
                return "dropDuplicates"
        if not {"Aggregate", "Window"} & set(self.operators.values()):
            return None
        for i, name in enumerate(self.expression_classes):
            kind = kind_of(name)
            if kind in ("AggregateExpression", "WindowExpression"):
                function, *others = Tree(self.plan.spark, self._expressions.get(i)).children
                if kind == "WindowExpression" and function.kind == "AggregateExpression":
                    if _counts_rows(others[0].part("frameSpecification")):
                        return "a window of ROWS"
                elif not _ignores_order(function):
                    return str(function.java.prettyName())
        return None

    @functools.cached_property
    def _leaves(self) -> set[int]:
        counts = self._jvm.fetch_each(self._operators, "children", "size")
        return {i for i, count in enumerate(counts) if not count}

    @functools.cached_property
    def _expressions(self) -> JavaObject:
        jvm = self._jvm
        roots = jvm.flattened(jvm.each(self._operators, "expressions"))
        as_they_are = ("map", (jvm.class_named("scala.Function1"), jvm.identity))
        return jvm.copied(jvm.flattened(jvm.each(roots, as_they_are)))

    def _operator(self, position: int) -> Tree:
        return Tree(self.plan.spark, self._operators.get(position))


class PlanSource:
    """A leaf of a plan."""

    def __init__(self, leaf: Tree) -> None:
        self.leaf = leaf
        self.table: JavaObject = None
        if leaf.kind == "LogicalRelation":
            self.table = leaf.java.relation()
        elif leaf.kind == "DataSourceV2Relation":
            self.table = leaf.java.table()
        self._class = class_of(self.table or leaf.java)
        if self._class.startswith(_DELTA_FILES):
            self._class = _FILES
        self._format = class_of(self.table.fileFormat()) if self._class == _FILES else ""

    @property
    def name(self) -> str:
        name = (self._format or self._class).rpartition(".")[2]
        return "an RDD" if self.leaf.kind == "LogicalRDD" else name

    @property
    def is_repeatable(self) -> bool:
        """Whether it gives the same rows each time, as long as it keeps its version."""
        if self.leaf.kind == "LogicalRDD":
            rdd = self.leaf.java.rdd()
            is_fixed = rdd.isCheckpointed() or rdd.name() == WINNERS_RDD
            return is_fixed or _is_of_a_list(self.leaf.jvm, rdd)
        if self._class == _FILES:
            return bool(_FORMATS.fullmatch(self._format))
        is_table = self._class == _ICEBERG or _FILES_V2.fullmatch(self._class)
        return bool(is_table or self.leaf.kind in _FIXED_LEAVES)

    @property
    def is_parsed(self) -> bool:
        """Then what a malformed row gives depends on the columns read, and on the filters."""
        return self._format.endswith(_PARSED_FORMATS)

    @property
    def size(self) -> int:
        """In bytes, as Spark's planner reckons it; huge if it is unknown."""
        return int(str(self.leaf.java.computeStats().sizeInBytes()))

    @property
    def takes_commits(self) -> bool:
        is_delta = self._class == _FILES and class_of(self.table.location()) == _DELTA_LOG
        return is_delta or self._class == _ICEBERG

    @property
    def file_index(self) -> JavaObject:
        """What lists its files, unless a log does. Hive's is made anew, as its scans' are."""
        leaf = self.leaf
        if leaf.kind == "HiveTableRelation":
            return leaf.jvm.named(_CATALOG_FILES)(
                leaf.spark._jsparkSession, leaf.java.tableMeta(), 0
            )
        if _FILES_V2.fullmatch(self._class):
            return self.table.fileIndex()
        if self._class == _FILES and class_of(self.table.location()).startswith(EXECUTION):
            return self.table.location()
        return None


def parser_requests(plan: Tree) -> set[tuple[str, ...]]:
    """The columns and the filters that each parser of text would be given, were this plan run."""
    leaves = plan.optimised().planned().parts("collectLeaves")
    scans = (leaf.java for leaf in leaves if leaf.kind == "FileSourceScanExec")
    return {
        # The ids in its output tell one scan from another of the same files.
        (
            scan.output().mkString(),
            scan.requiredSchema().json(),
            scan.pushedDownFilters().mkString(),
        )
        for scan in scans
        if class_of(scan.relation().fileFormat()).endswith(_PARSED_FORMATS)
    }


def is_built_in(expression_class: str) -> bool:
    """Whether it runs no code of the user's."""
    kind = kind_of(expression_class)
    is_users = any(sign in kind for sign in _SIGNS_OF_A_USERS)
    return expression_class.startswith(CATALYST + "expressions.") and not is_users


def _ignores_order(function: Tree) -> bool:
    if function.kind in ("Sum", "Average"):  # the mean of integers is summed as doubles
        return isinstance(function.type, types.IntegralType | types.DecimalType)
    return function.kind in _IN_ANY_ORDER


def _counts_rows(frame: Tree) -> bool:
    is_whole = all(edge.kind.startswith("Unbounded") for edge in frame.children)
    return frame.java.frameType().sql() == "ROWS" and not is_whole


def _has_every_column(deduplicate: Tree) -> bool:
    return bool(deduplicate.java.outputSet().subsetOf(deduplicate.java.references()))


def _is_of_a_list(jvm: Jvm, rdd: JavaObject) -> bool:
    """As from `createDataFrame`, whose one Python function only pickles the rows anew."""
    lineage = [rdd]
    while len(lineage) <= len(_OF_A_LIST) and (parents := elements(lineage[-1].dependencies())):
        lineage.append(parents[0].rdd())
    if [class_of(step).rpartition(".")[2] for step in lineage] != _OF_A_LIST:
        return False
    function = jvm.read_hidden(lineage[-2], "func")
    command = function.command().toArray(jvm.named("scala.reflect.ClassTag", "Byte")())
    return b"_reserialize" in command and b"pipeline_func" not in command
