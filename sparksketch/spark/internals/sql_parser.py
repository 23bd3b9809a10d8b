"""An SQL expression as Spark's parser sees it, with the places of its columns in the text."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from pyspark.sql import SparkSession

from sparksketch.spark.internals.jvm import elements
from sparksketch.spark.shims import JavaObject

_NAMES = "UnresolvedAttribute", "UnresolvedNamedLambdaVariable"


class ColumnReference(NamedTuple):
    start: int
    stop: int
    name: str  # with dots, for a nested field


class SqlNode(NamedTuple):
    kind: str  # a Catalyst class; or in lower case, a function's name
    children: list[SqlNode]
    parsed: JavaObject
    reference: ColumnReference | None = None
    text: str | None = None  # of a string literal
    is_double_quoted: bool = False

    def walk(self) -> Iterator[SqlNode]:
        yield self
        for child in self.children:
            yield from child.walk()

    @property
    def references(self) -> list[ColumnReference]:
        return sorted({node.reference for node in self.walk() if node.reference})

    @property
    def has_variables(self) -> bool:
        """Those of a lambda, outside which it may mean nothing."""
        return any(node.kind in _NAMES and not node.reference for node in self.walk())

    def as_sql(self) -> str:
        return str(self.parsed.sql())


def parse_expression(spark: SparkSession, sql: str) -> SqlNode:
    """Only Spark's own parser tells a column from a keyword, a function or a comment."""
    parsed = spark._jsparkSession.sessionState().sqlParser().parseExpression(sql)
    return _node(parsed, sql, frozenset())


def replaced(sql: str, replacements: Mapping[ColumnReference, str]) -> str:
    for (start, stop, _), replacement in sorted(replacements.items(), reverse=True):
        sql = sql[:start] + replacement + sql[stop:]
    return sql


def _node(parsed: JavaObject, sql: str, variables: frozenset[str]) -> SqlNode:
    kind, place = parsed.nodeName(), parsed.origin()
    if kind in _NAMES:
        parts = elements(parsed.nameParts())
        if parts[0].lower() not in variables:
            start, stop = place.startIndex().get(), place.stopIndex().get() + 1
            return SqlNode(kind, [], parsed, ColumnReference(start, stop, ".".join(parts)))
    elif kind == "Literal" and parsed.dataType().typeName() == "string":
        is_double_quoted = place.startIndex().isDefined() and sql[place.startIndex().get()] == '"'
        return SqlNode(kind, [], parsed, None, parsed.toString(), is_double_quoted)
    elif kind == "LambdaFunction":
        variables |= {argument.name().lower() for argument in elements(parsed.arguments())}
    elif kind == "UnresolvedFunction":
        kind = parsed.nameParts().last().lower()
    return SqlNode(kind, [_node(c, sql, variables) for c in elements(parsed.children())], parsed)
