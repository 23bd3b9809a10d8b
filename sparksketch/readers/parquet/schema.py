"""The types that Spark gives to a file's columns, and those that they widen to beyond doubt."""

from __future__ import annotations

import json
from typing import NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

Path = tuple[str, ...]

_UNANNOTATED = {
    "BOOLEAN": pa.bool_(),
    "INT32": pa.int32(),
    "INT64": pa.int64(),
    "INT96": pa.timestamp("us", "UTC"),
    "FLOAT": pa.float32(),
    "DOUBLE": pa.float64(),
    "BYTE_ARRAY": pa.binary(),
    "FIXED_LEN_BYTE_ARRAY": pa.binary(),
}
_ANNOTATED = {
    **dict.fromkeys(("STRING", "ENUM", "JSON"), pa.string()),
    "BSON": pa.binary(),
    "DATE": pa.date32(),
}
_INTEGERS = {8: pa.int8(), 16: pa.int16(), 32: pa.int32(), 64: pa.int64()}
_DIGITS = {8: 3, 16: 5, 32: 10, 64: 19}
_MICROS_IN = {"milliseconds": 1000, "microseconds": 1}


class Leaf(NamedTuple):
    """A stored column of simple values, and the type that Spark would infer for it."""

    position: int
    path: Path
    type: pa.DataType
    is_unsigned: bool = False
    tick: int = 1  # a timestamp's unit, in microseconds
    is_int96: bool = False


def leaf_at(file: pq.ParquetFile, position: int, path: Path) -> Leaf | None:
    """None for a list's element, and for a type that Spark and pyarrow may read differently."""
    stored = file.schema.column(position)
    annotation, facts = stored.logical_type.type, json.loads(stored.logical_type.to_json())
    leaf = Leaf(
        position, path, _ANNOTATED.get(annotation), is_int96=stored.physical_type == "INT96"
    )
    if annotation == "NONE":
        leaf = leaf._replace(type=_UNANNOTATED[stored.physical_type])
    elif annotation == "INT":
        bits = facts["bitWidth"] * (1 if facts["isSigned"] else 2)
        leaf = leaf._replace(type=_INTEGERS.get(bits), is_unsigned=not facts["isSigned"])
    elif annotation == "DECIMAL" and facts["precision"] <= 38:
        leaf = leaf._replace(type=pa.decimal128(facts["precision"], facts["scale"]))
    elif annotation == "TIMESTAMP" and facts["timeUnit"] in _MICROS_IN:
        kind = pa.timestamp("us", "UTC" if facts["isAdjustedToUTC"] else None)
        leaf = leaf._replace(type=kind, tick=_MICROS_IN[facts["timeUnit"]])
    return None if leaf.type is None or stored.max_repetition_level else leaf


def stored_paths(file: pq.ParquetFile) -> list[Path]:
    """Of every leaf. The public `path` joins names with dots, which a name may hold."""
    return list(map(tuple, file.reader.column_paths))


def widens_to(found: pa.DataType, wanted: pa.DataType) -> bool:
    """Whether every value of one type is the same value in the other."""
    types = pa.types
    if types.is_decimal(wanted) and (types.is_decimal(found) or types.is_integer(found)):
        digits, places = (
            (found.precision, found.scale)
            if types.is_decimal(found)
            else (_DIGITS[found.bit_width], 0)
        )
        return bool(places <= wanted.scale and digits - places <= wanted.precision - wanted.scale)
    if types.is_floating(wanted) and (types.is_floating(found) or types.is_integer(found)):
        return bool(found == wanted or 2 * found.bit_width <= wanted.bit_width)
    if types.is_integer(wanted) and types.is_integer(found):
        return bool(found.bit_width <= wanted.bit_width)
    return bool(found == wanted)


def safe_ticks(kind: pa.DataType) -> range | None:
    """Outside these, what a stored date or time means depends on the writer's calendar."""
    if pa.types.is_date(kind):
        return range(-141_427, 2_932_897)  # 1582-10-15 to 9999-12-31
    if pa.types.is_timestamp(kind):
        # From 1900 until the year 9999 has ended in every time zone.
        return range(-2_208_988_800 * 10**6, 253_402_387_200 * 10**6)
    return None
