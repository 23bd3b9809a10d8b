"""The SQL of --where, --key-expr and --weight-expr, as a tree that knows its columns' places."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from sparksketch.cli.text.names import positions_of
from sparksketch.core.errors import InputError

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

ORDERINGS = {"LessThan", "LessThanOrEqual", "GreaterThan", "GreaterThanOrEqual", "between"}
EQUALITIES = {"EqualTo", "EqualNullSafe", "In"}
ARITHMETIC = {
    *("Add", "Subtract", "Multiply", "Divide", "IntegralDivide", "Remainder"),
    *("UnaryMinus", "UnaryPositive", "BitwiseAnd", "BitwiseOr", "BitwiseXor", "BitwiseNot"),
    *("abs", "sign", "signum", "round", "bround", "floor", "ceil", "ceiling", "mod", "pmod"),
    *("sqrt", "pow", "power", "exp", "ln", "log", "log2", "log10", "width_bucket"),
    *("try_add", "try_subtract", "try_multiply", "try_divide"),
}
_NAMES = "UnresolvedAttribute", "UnresolvedNamedLambdaVariable"


class Sql(str):
    """An expression, where a column's name may stand."""


class Reference(NamedTuple):
    start: int
    stop: int
    name: str  # with dots, for a nested field


class Node(NamedTuple):
    kind: str  # a Catalyst class; or in lower case, a function's name
    children: list[Node]
    parsed: Any  # in the JVM
    reference: Reference | None = None
    text: str | None = None  # of a string literal
    is_double_quoted: bool = False

    def walk(self) -> Iterator[Node]:
        yield self
        for child in self.children:
            yield from child.walk()

    @property
    def references(self) -> list[Reference]:
        return sorted({node.reference for node in self.walk() if node.reference})


def tree_of(spark: SparkSession, sql: str) -> Node:
    """By Spark's own parser, which tells a column from a keyword, a function or a comment."""
    parsed = spark._jsparkSession.sessionState().sqlParser().parseExpression(sql)
    return _node(parsed, sql, frozenset())


def replaced(sql: str, replacements: Mapping[Reference, str]) -> str:
    for (start, stop, _), replacement in sorted(replacements.items(), reverse=True):
        sql = sql[:start] + replacement + sql[stop:]
    return sql


def quoted(name: str) -> str:
    return f"`{name.replace('`', '``')}`"


def refuse_what_text_lacks(tree: Node) -> None:
    for node in tree.walk():
        if node.kind.startswith("UnresolvedStar"):
            raise InputError("SQL on text files cannot use *; name the columns")
        if node.kind.startswith("input_file"):
            raise InputError("SQL on text files cannot see their names; pass only the wanted files")


def refuse_quoted_columns(tree: Node, columns: Sequence[str]) -> None:
    """Other engines take "a b" for a column."""
    for text in (node.text for node in tree.walk() if node.is_double_quoted and node.text):
        if positions_of(text, columns):
            raise InputError(
                f'"{text}" is text in Spark\'s SQL; for the column, write {quoted(text)}, '
                f"and for the text '{text}'"
            )


def _node(parsed: Any, sql: str, variables: frozenset[str]) -> Node:
    from sparksketch.spark.internals.jvm import elements

    kind, place = parsed.nodeName(), parsed.origin()
    if kind in _NAMES and (parts := elements(parsed.nameParts()))[0].lower() not in variables:
        span = place.startIndex().get(), place.stopIndex().get() + 1
        return Node(kind, [], parsed, Reference(*span, ".".join(parts)))
    if kind == "Literal" and parsed.dataType().typeName() == "string":
        is_double_quoted = place.startIndex().isDefined() and sql[place.startIndex().get()] == '"'
        return Node(kind, [], parsed, None, parsed.toString(), is_double_quoted)
    if kind == "LambdaFunction":
        variables |= {argument.name().lower() for argument in elements(parsed.arguments())}
    elif kind == "UnresolvedFunction":
        kind = parsed.nameParts().last().lower()
    return Node(kind, [_node(c, sql, variables) for c in elements(parsed.children())], parsed)
