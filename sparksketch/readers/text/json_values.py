"""JSON's values as keys. A column keeps its JSON type if all its values agree on it."""

from __future__ import annotations

import json
from collections.abc import Set
from decimal import Decimal
from typing import Any

import pyarrow as pa

FieldPath = tuple[str, ...]
"""The names that lead from a record to one of its values."""

EXACT_IN_A_DOUBLE = 10**15
NOT_JSON = ValueError, RecursionError, ArithmeticError
# pandas and Python write a missing number as NaN.
DECODER = json.JSONDecoder(
    parse_float=Decimal, parse_constant=lambda name: None if name == "NaN" else Decimal(name)
)
_TYPES = [
    ({"boolean"}, pa.bool_()),
    ({"small integer", "large integer"}, pa.int64()),
    ({"small integer", "fraction"}, pa.float64()),
]


def parsed(text: str) -> Any:
    """The value; None if there is not exactly one."""
    try:
        return DECODER.decode(text)
    except NOT_JSON:
        return None


def value_at(value: Any, path: FieldPath) -> Any:
    for name in path:
        value = value.get(name) if isinstance(value, dict) else None
    return value


def kind_of(value: Any) -> str:
    if type(value) is not int:
        return {bool: "boolean", Decimal: "fraction"}.get(type(value), "text")
    if abs(value) < EXACT_IN_A_DOUBLE:
        return "small integer"
    return "large integer" if -(2**63) <= value < 2**63 else "huge integer"


def type_of(kinds: Set[str]) -> pa.DataType:
    return next((kind for held, kind in _TYPES if kinds and kinds <= held), pa.large_string())


def as_text(value: Any) -> str:
    if not isinstance(value, str):
        value = json.dumps(value, ensure_ascii=False, separators=(",", ":"), default=float)
    # Half of a surrogate pair, as from a cut emoji, has no UTF-8, so it stays spelled out.
    return str(value.encode(errors="backslashreplace").decode())
