"""A SQL function that depends on its argument's collation, which no Python worker is told."""

from __future__ import annotations

from collections.abc import Callable

from pyspark.sql import Column, SparkSession

from sparksketch.spark.internals.jvm import class_of, jvm_of
from sparksketch.spark.shims import JavaObject

Udf = Callable[..., Column]

_SQL = "org.apache.spark.sql"
_ARGUMENTS = "scala.collection.immutable.Seq"


def register_by_collation(spark: SparkSession, name: str, collated: Udf, otherwise: Udf) -> None:
    """Of two UDFs, the analyser takes the first if the last argument has a collation in it.

    It asks a Scala function, which is made of method handles so that it never calls back to Python.
    """
    jvm = jvm_of(spark)
    handles = jvm.named("java.lang.invoke.MethodHandles")

    def builder(udf: Udf) -> JavaObject:
        java = udf._unwrapped._judf  # type: ignore[attr-defined]
        return jvm.handle(class_of(java), "builder", _ARGUMENTS).bindTo(java)

    plain = builder(otherwise)
    last = jvm.handle(_ARGUMENTS, "last").asType(plain.type())
    type_of = jvm.handle(f"{_SQL}.catalyst.expressions.Expression", "dataType")
    has_collation = jvm.handle(
        f"{_SQL}.util.SchemaUtils", "hasNonUTF8BinaryCollation", f"{_SQL}.types.DataType"
    )
    last_type = handles.filterReturnValue(last, type_of)
    is_collated = handles.filterReturnValue(last_type, has_collation)
    either = handles.guardWithTest(is_collated, builder(collated), plain)
    spark._jsparkSession.sessionState().functionRegistry().createOrReplaceTempFunction(
        name, jvm.as_function("scala.Function1", either), "python_udf"
    )
