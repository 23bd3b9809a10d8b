"""The SQL of --where, --key-expr and --weight-expr, and the columns that it mentions."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from sparksketch.core.errors import InputError

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession

_NAMES = "UnresolvedAttribute", "UnresolvedNamedLambdaVariable"


class Sql(str):
    """An expression, where a column's name may stand."""


class Reference(NamedTuple):
    start: int
    stop: int
    name: str  # with dots, for a nested field


def references(spark: SparkSession, sql: str) -> list[Reference]:
    """By Spark's own parser, which tells a column from a keyword, a function or a comment."""
    parsed = spark._jsparkSession.sessionState().sqlParser().parseExpression(sql)
    return sorted(set(_references_in(parsed, frozenset())))


def bound(sql: str, found: Iterable[Reference], columns: Mapping[str, str]) -> str:
    """With each reference spelled as its column is, and quoted."""
    for start, stop, name in sorted(found, reverse=True):
        if name in columns:
            sql = f"{sql[:start]}`{columns[name].replace('`', '``')}`{sql[stop:]}"
    return sql


def applied(frame: DataFrame, where: str | None, computed: Mapping[str, str]) -> DataFrame:
    from pyspark.sql import functions as F

    if where:
        frame = frame.where(where)
    return frame.select("*", *(F.expr(sql).alias(name) for name, sql in computed.items()))


def _references_in(node: Any, variables: frozenset[str]) -> Iterator[Reference]:
    from sparksketch.spark.internals.jvm import elements

    kind, children = node.nodeName(), elements(node.children())
    if kind in _NAMES and (parts := elements(node.nameParts()))[0].lower() not in variables:
        place = node.origin()
        yield Reference(place.startIndex().get(), place.stopIndex().get() + 1, ".".join(parts))
    elif kind == "LambdaFunction":
        variables |= {argument.name().lower() for argument in elements(node.arguments())}
    elif kind.startswith("UnresolvedStar"):
        raise InputError("SQL on text files cannot use *; name the columns")
    elif kind == "UnresolvedFunction" and node.nameParts().last().lower().startswith("input_file"):
        raise InputError("SQL on text files cannot see their names; pass only the wanted files")
    for child in children:
        yield from _references_in(child, variables)
