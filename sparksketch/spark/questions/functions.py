"""Column functions that answer from a column of stored sketches. A null sketch gives null."""

from __future__ import annotations

import functools
import re
from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from typing import Any

import pandas as pd
from pyspark.sql import Column, SparkSession
from pyspark.sql import functions as F

from sparksketch import insides
from sparksketch.core import checks
from sparksketch.core.errors import ParameterError
from sparksketch.core.key_types import KeyType
from sparksketch.core.sketch import from_bytes
from sparksketch.distinct.base import DistinctSketch
from sparksketch.report.text import key_text
from sparksketch.spark.engine.columns import is_column
from sparksketch.spark.engine.groups.after_shuffle import merge_stored

_KEY_KINDS = {
    "bigint": "integer",
    "double": "float",
    **{k: k for k in ("string", "binary", "boolean", "date", "timestamp", "timestamp_ntz")},
}


def distinct_estimate(sketch: Column | str) -> Column:
    """The number of distinct keys, as struct<value, lower, upper, confidence>."""
    return _distinct_udf()(sketch)


def frequency(sketch: Column | str, key: Any, *, count_type: str = "bigint") -> Column:
    """The weight of `key`, a Column or a value, as struct<value, lower, upper, confidence>.

    A string is a value here, not a column's name. For decimal weights, give a decimal `count_type`.
    """
    if not is_column(key):
        key = F.struct(*map(F.lit, key)) if isinstance(key, tuple) else F.lit(key)
    return _frequency_udf(count_type)(sketch, key)


def frequent_items(
    sketch: Column | str,
    phi: float | None = None,
    *,
    key_type: str = "string",
    count_type: str = "bigint",
) -> Column:
    """The keys that may have `phi` of the total, as array<struct<key, count, lower, upper>>.

    Without `phi`, all that the sketch keeps. Spark cannot see inside the column, so keys come as
    text unless `key_type` names their type, such as "bigint" or "date".
    """
    if key_type not in _KEY_KINDS:
        raise ParameterError(f"key_type must be one of {', '.join(_KEY_KINDS)}; not {key_type!r}")
    if phi is not None:
        checks.share("phi", phi)
    return _items_udf(key_type, count_type)(sketch, F.lit(None if phi is None else str(phi)))


def merge_sketches(sketch: Column | str) -> Column:
    """An aggregate function that merges a group's sketches. `merge_by` needs less memory."""
    return _merge_udf()(sketch)


def register(spark: SparkSession) -> None:
    """Offer distinct_estimate, frequency, frequent_items and merge_sketches in SQL."""
    spark.udf.register("distinct_estimate", _distinct_udf())
    spark.udf.register("frequency", _frequency_udf("bigint"))
    spark.udf.register("frequent_items", _items_udf("string", "bigint"))
    spark.udf.register("merge_sketches", _merge_udf())


def _distinct_udf() -> Any:
    def distinct_estimate(sketch: Any) -> Any:
        _require(isinstance(sketch, DistinctSketch), sketch, "count distinct keys")
        return tuple(sketch.estimate())

    return _udf(distinct_estimate, _estimate_type("bigint"))


def _frequency_udf(count_type: str) -> Any:
    as_count = _count_converter(count_type)

    def frequency(sketch: Any, key: Any) -> Any:
        _require(hasattr(sketch, "estimate_many"), sketch, "estimate a key's frequency")
        if key is None:
            return None
        *counts, confidence = sketch.estimate(key)
        return (*map(as_count, counts), confidence)

    return _udf(frequency, _estimate_type(count_type))


def _items_udf(key_type: str, count_type: str) -> Any:
    as_count = _count_converter(count_type)

    def frequent_items(sketch: Any, phi: Any = None) -> Any:
        _require(hasattr(sketch, "heavy_hitters"), sketch, "list its keys")
        if key_type != "string":
            insides.check_key_type(sketch, KeyType(_KEY_KINDS[key_type]))
        hot = (
            sketch.heavy_hitters() if phi is None else sketch.heavy_hitters(phi=Fraction(str(phi)))
        )
        return [(_as_key(key, key_type), *map(as_count, counts)) for key, *counts in hot.items]

    counts = ", ".join(f"{name}: {count_type}" for name in ("count", "lower", "upper"))
    return _udf(frequent_items, f"array<struct<key: {key_type}, {counts}>>")


def _merge_udf() -> Any:
    def merge_sketches(stored: pd.Series) -> bytes:
        merged = merge_stored(None, stored)
        return merged and merged.to_bytes()  # type: ignore[return-value]

    return F.pandas_udf(merge_sketches, "binary")  # type: ignore[call-overload]


def _udf(answer: Callable[..., Any], result_type: str) -> Any:
    def on_stored(stored: bytes | None, *arguments: Any) -> Any:
        return None if stored is None else answer(_opened(bytes(stored)), *arguments)

    on_stored.__name__ = answer.__name__
    # Not through Arrow and pandas, which would pass a nullable long key through a float.
    return F.udf(on_stored, result_type, useArrow=False)


@functools.lru_cache(maxsize=1)  # one sketch is often asked about many keys in a row
def _opened(stored: bytes) -> Any:
    return from_bytes(stored)


def _estimate_type(count_type: str) -> str:
    return (
        f"struct<value: {count_type}, lower: {count_type}, upper: {count_type}, confidence: double>"
    )


def _require(is_able: bool, sketch: Any, task: str) -> None:
    if not is_able:
        raise ParameterError(f"a {type(sketch).__name__} cannot {task}")


def _as_key(key: Any, key_type: str) -> Any:
    return key_text(key) if key_type == "string" else key


def _count_converter(count_type: str) -> Callable[[Any], Any]:
    """Spark would silently round a count, or make it null, if it did not fit the type."""
    decimal = re.fullmatch(r"decimal\((\d+), *(\d+)\)", str(count_type).lower())
    if not decimal and count_type != "bigint":
        raise ParameterError(f"count_type must be bigint or decimal(p, s), not {count_type!r}")
    limit, places = (10 ** int(decimal[1]), int(decimal[2])) if decimal else (2**63, 0)
    is_decimal = decimal is not None  # a match cannot be pickled

    def convert(count: Any) -> Any:
        units = Fraction(count) * 10**places
        if units.denominator != 1 or abs(units) >= limit:
            raise ParameterError(
                f"the count {count} does not fit {count_type}; "
                "in Python, pass a count_type such as 'decimal(38, 4)'"
            )
        return Decimal(count) if is_decimal else int(count)

    return convert
