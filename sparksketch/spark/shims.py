"""Every test for what differs between releases of Spark, or between classic Spark and Connect."""

from __future__ import annotations

import inspect
from typing import TYPE_CHECKING, Any, TypeAlias, TypeGuard

import pyarrow as pa
import pyspark
from pyspark.errors import PySparkException
from pyspark.sql import Column, DataFrame, SparkSession, types
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import to_arrow_schema

if TYPE_CHECKING:
    from pyspark import RDD as RDD
else:
    RDD = getattr(pyspark, "RDD", DataFrame)  # a client that has only Connect lacks it

JavaObject: TypeAlias = Any
"""An object in the JVM, through py4j, which has no types."""

HAS_COLLATIONS = hasattr(F, "collate")  # from 4.0
HAS_ARROW_UDFS = hasattr(F, "arrow_udf")  # from 4.1
ACTIONS = ["collect", "count", "first", "head", "show", "tail", "take", "toPandas"]
if hasattr(DataFrame, "toArrow"):  # from 4.0
    ACTIONS.append("toArrow")
_SCHEMAS_TAKE_A_ZONE = "timezone" in inspect.signature(to_arrow_schema).parameters


def is_connect(spark: SparkSession) -> bool:
    """Whether this is a Spark Connect session, which has no RDDs, SparkContext or JVM."""
    return type(spark).__module__.startswith("pyspark.sql.connect")


def is_stopped(spark: SparkSession) -> bool:
    if is_connect(spark):
        return bool(spark.is_stopped)  # type: ignore[attr-defined]
    return spark.sparkContext._jsc is None


def is_spark_frame(data: object) -> TypeGuard[DataFrame]:
    return hasattr(type(data), "mapInArrow")  # Connect's is no subclass of DataFrame in 3.5


def is_column(value: object) -> TypeGuard[Column]:
    return type(value).__name__ == "Column"  # nor is its Column one of Column


def collation_of(kind: types.DataType) -> str:
    return getattr(kind, "collation", "UTF8_BINARY")


def schema_of(frame: DataFrame | types.StructType) -> pa.Schema:
    """That of its Arrow batches."""
    schema = frame if isinstance(frame, types.StructType) else frame.schema
    options: dict[str, Any] = {"timezone": "UTC"} if _SCHEMAS_TAKE_A_ZONE else {}
    return to_arrow_schema(schema, **options)


def collect_arrow(frame: DataFrame) -> pa.Table:
    """The rows as an Arrow table, in which timestamps stay instants and longs stay longs."""
    # Not `toArrow`, whose last cast refuses a null struct that has a NOT NULL field.
    if is_connect(frame.sparkSession):
        return frame._to_table()[0]  # type: ignore[operator]
    batches = frame._collect_as_arrow()  # type: ignore[operator]
    return pa.Table.from_batches(batches) if batches else schema_of(frame).empty_table()


def spark_errors() -> tuple[type[Exception], ...]:
    """What Spark raises, be it for a query, a failed job, or a member that its classes lack."""
    try:
        from py4j.protocol import Py4JError
    except ImportError:  # a Connect client need not have py4j
        return (PySparkException,)
    return PySparkException, Py4JError


# In the JVM


def lacks_member(error: Exception) -> bool:
    """Whether one of `spark_errors` says that a class or a method is not as we know it."""
    return type(error).__name__ == "Py4JError" and "does not exist" in str(error)


def first_of(instance: JavaObject, *getters: str) -> JavaObject:
    """The value of the first that this release of its class has, or None."""
    known = dir(instance)
    return next((getattr(instance, name)() for name in getters if name in known), None)


def dataset_class(spark: SparkSession) -> str:
    """In 4.0 it moved, with the session's."""
    return str(spark._jsparkSession.getClass().getName()).removesuffix("SparkSession") + "Dataset"


def column_of(spark: SparkSession, expression: JavaObject) -> Column:
    """Of a Catalyst expression. From 4.0 a Column holds none itself."""
    jvm: JavaObject = spark._jvm
    sql = jvm.org.apache.spark.sql
    is_split = ".classic." in dataset_class(spark)
    return Column((sql.classic.ExpressionUtils.column if is_split else sql.Column)(expression))


def cte_inliner(java_class: JavaObject, constructor: JavaObject) -> JavaObject:
    """The rule `InlineCTE`, as the optimiser has it. Later releases take more flags."""
    flags = java_class.getConstructors()[0].getParameterCount()
    return constructor(*(False for _ in range(flags)))


def logical_rdd(companion: JavaObject, rdd: JavaObject, dataset: JavaObject) -> JavaObject:
    """A leaf of a plan, from Scala's object `LogicalRDD`. Spark 4.1 lacks the last argument."""
    added = first_of(companion, "fromDataset$default$4")
    flags = [False] if added is None else [False, added]
    return companion.fromDataset(rdd, dataset, *flags)
