"""Translate Catalyst's expressions into those of the Parquet reader. What has no twin is named."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any

import pyarrow as pa

from sparksketch.readers.parquet.expressions import Call, Column, Constants, Expression
from sparksketch.readers.parquet.schema import widens_to
from sparksketch.spark.internals.jvm import Jvm, class_of, elements
from sparksketch.spark.sources.spark_types import arrow_type, arrow_values

_PACKAGE = "org.apache.spark.sql.catalyst.expressions."
_FUNCTIONS = {
    "EqualTo": "equal",
    "EqualNullSafe": "same",
    "LessThan": "less",
    "LessThanOrEqual": "less_equal",
    "GreaterThan": "greater",
    "GreaterThanOrEqual": "greater_equal",
    "IsNull": "is_null",
    "IsNotNull": "is_valid",
    "StartsWith": "starts_with",
    "Not": "not",
    "And": "and",
    "Or": "or",
    "Cast": "cast",
}
_TAKE_STRUCTS = ("is_null", "is_valid")
_DEEPEST = 100  # expressions are walked and pickled by recursion


class Untranslatable(Exception):
    """Names an expression, but never its literals, which may be secrets."""


def translate(jvm: Jvm, node: Any, inputs: Mapping[int, Expression], depth: int = 0) -> Expression:
    """`inputs` holds what each attribute below stands for, by its id."""
    name = class_of(node).removeprefix(_PACKAGE)
    if depth > _DEEPEST:
        raise Untranslatable(f"nested over {_DEEPEST} deep")
    if name == "AttributeReference":
        return inputs[node.exprId().id()]
    if name == "Alias":
        return translate(jvm, node.child(), inputs, depth)
    found: Expression | None = None
    if (kind := arrow_type(json.loads(node.dataType().json()))) is not None:
        if name == "Literal":
            found = _constants(jvm, jvm.each([node], "value"), kind)
        elif name in _FUNCTIONS or name in ("In", "InSet", "GetStructField", "CreateNamedStruct"):
            arguments = [translate(jvm, part, inputs, depth + 1) for part in _operands(node, name)]
            found = _applied(jvm, node, name, arguments, kind)
    if found is None:
        raise Untranslatable(name.rpartition(".")[2])
    return found


def _operands(node: Any, name: str) -> list[Any]:
    """A chain of ANDs, or of ORs, is flat however long."""
    if name not in ("And", "Or"):
        return elements(node.valExprs() if name == "CreateNamedStruct" else node.children())
    operands, waiting = [], [node.right(), node.left()]
    while waiting:
        if class_of(part := waiting.pop()) == _PACKAGE + name:
            waiting += part.right(), part.left()
        else:
            operands.append(part)
    return operands


def _applied(
    jvm: Jvm, node: Any, name: str, arguments: list[Expression], kind: pa.DataType
) -> Expression | None:
    first, *others = arguments
    if name == "GetStructField":
        if not isinstance(first, Column):
            return None
        return Column((*first.path, first.type[node.ordinal()].name), kind)
    if name == "CreateNamedStruct":
        return Call("struct", tuple(arguments), kind)
    function = _FUNCTIONS.get(name, "in")
    if pa.types.is_struct(first.type) and function not in _TAKE_STRUCTS:
        return None
    if function == "cast" and not widens_to(first.type, kind):
        return None
    if function in ("in", "starts_with"):
        listed = _listed(jvm, node, first, others)
        if listed is None or (function == "starts_with" and listed.values.null_count):
            return None
        arguments = [first, listed]
    return Call(function, tuple(arguments), kind)


def _listed(jvm: Jvm, node: Any, subject: Expression, others: list[Expression]) -> Constants | None:
    """What the subject is compared with, if that is all constants of its own type."""
    if others:
        arrays = [c.values for c in others if isinstance(c, Constants) and c.type == subject.type]
        return Constants(pa.concat_arrays(arrays)) if len(arrays) == len(others) else None
    listed = _constants(jvm, jvm.as_list(node.hset()), subject.type)
    # A long list becomes a hash set, in which Spark may tell 0.0 from -0.0.
    has_zero = listed and pa.types.is_floating(listed.type) and 0 in listed.values.to_pylist()
    return None if has_zero else listed


def _constants(jvm: Jvm, values: Any, kind: pa.DataType) -> Constants | None:
    array = arrow_values(jvm.fetch(jvm.each(values, "toString")), kind)
    return None if array is None else Constants(array)
