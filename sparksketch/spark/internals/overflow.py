"""Arithmetic that raises where Spark would let it wrap around, or give a null."""

from __future__ import annotations

import functools

from pyspark.sql import Column, DataFrame, SparkSession, types

from sparksketch.spark.internals.jvm import active
from sparksketch.spark.internals.sql_parser import SqlNode, parse_expression
from sparksketch.spark.internals.trees import Tree
from sparksketch.spark.shims import column_of

ANSI = "spark.sql.ansi.enabled"

# By a parsed node's kind and its number of operands
_MAY_OVERFLOW = {
    ("Add", 2): "id + id",
    ("Subtract", 2): "id - id",
    ("Multiply", 2): "id * id",
    ("UnaryMinus", 1): "-id",
    ("negative", 1): "-id",
    ("abs", 1): "abs(id)",
    ("round", 2): "round(id, 0)",
    ("bround", 2): "bround(id, 0)",
}
# Of decimals, `div` keeps the last 64 bits even in ANSI mode, and without it `/` may give a null.
_CHECKED_QUOTIENTS = {
    "IntegralDivide": """if(
        abs(try_divide(double(a), double(b))) >= pow(2, 63),
        raise_error('[ARITHMETIC_OVERFLOW] The result of div has more than 64 bits.'),
        a div b
    )""",
    "Divide": """coalesce(a / b, if(
        isnotnull(a * 0) AND b <> 0,
        raise_error('[ARITHMETIC_OVERFLOW] A quotient has more than 38 digits.'),
        NULL
    ))""",
}


def with_checked_arithmetic(frame: DataFrame, sql: str) -> Column:
    """An overflow in what it computes from the frame's numbers raises, in any mode."""
    spark = frame.sparkSession
    numbers = {name for name, kind in frame.dtypes if kind != "string"}

    def checked(node: SqlNode) -> Tree:
        operands = [checked(child) for child in node.children]
        quotient = _CHECKED_QUOTIENTS.get(node.kind)
        if quotient and _may_be_of_decimals(frame, node):
            named = dict(zip("ab", operands, strict=True))
            return _filled(spark, parse_expression(spark, quotient), named)
        example = _MAY_OVERFLOW.get((node.kind, len(operands)))
        # A lambda's variable may hold one of the numbers.
        if example and (node.has_variables or any(c.name in numbers for c in node.references)):
            return _ansi_operator(spark, example).over(*operands)
        return Tree(spark, node.parsed).over(*operands)

    with active(spark):
        return column_of(spark, checked(parse_expression(spark, sql)).java)


@functools.lru_cache(maxsize=len(_MAY_OVERFLOW))
def _ansi_operator(spark: SparkSession, example: str) -> Tree:
    """An operator keeps the mode of the session in which it was made."""
    strict = spark.newSession()
    strict.conf.set(ANSI, "true")
    with active(strict):
        [result] = Tree.analysed(strict.range(0).selectExpr(example)).parts("projectList")
    return result.unaliased()


def _may_be_of_decimals(frame: DataFrame, operation: SqlNode) -> bool:
    if operation.has_variables:  # which have no type outside their lambda
        return True
    operands = frame.select(*(column_of(frame.sparkSession, c.parsed) for c in operation.children))
    kinds = {type(field.dataType) for field in operands.schema}
    return types.DecimalType in kinds and types.DoubleType not in kinds


def _filled(spark: SparkSession, template: SqlNode, operands: dict[str, Tree]) -> Tree:
    if template.reference:
        return operands[template.reference.name]
    children = (_filled(spark, child, operands) for child in template.children)
    return Tree(spark, template.parsed).over(*children)
