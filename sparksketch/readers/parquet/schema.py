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
_USUAL_ENCODINGS = {"PLAIN", "RLE", "BIT_PACKED", "PLAIN_DICTIONARY", "RLE_DICTIONARY"}
_MICROS_IN = {"milliseconds": 1000, "microseconds": 1}


class Leaf(NamedTuple):
    """A stored column of simple values, and the type that Spark would infer for it."""

    position: int
    path: Path
    type: pa.DataType
    is_unsigned: bool = False
    tick: int = 1  # a timestamp's unit, in microseconds
    is_int96: bool = False


def leaf_at(file: pq.ParquetFile, position: int, path: Path, lists: int = 0) -> Leaf | None:
    """None unless it is within so many lists, and of a type that Spark and pyarrow read alike."""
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
    return None if leaf.type is None or stored.max_repetition_level != lists else leaf


def stored_paths(file: pq.ParquetFile) -> list[Path]:
    """Of every leaf. The public `path` joins names with dots, which a name may hold."""
    return list(map(tuple, file.reader.column_paths))


def is_plain_or_coded(chunk: pq.ColumnChunkMetaData) -> bool:
    """As against in a delta encoding."""
    return set(chunk.encodings) <= _USUAL_ENCODINGS


def safe_ticks(kind: pa.DataType) -> range | None:
    """Outside these, what a stored date or time means depends on the writer's calendar."""
    if pa.types.is_date(kind):
        return range(-141_427, 2_932_897)  # 1582-10-15 to 9999-12-31
    if pa.types.is_timestamp(kind):
        # From 1900 until the year 9999 has ended in every time zone.
        return range(-2_208_988_800 * 10**6, 253_402_387_200 * 10**6)
    return None
