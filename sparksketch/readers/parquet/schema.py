"""The type that Spark gives a column of a Parquet file, where that is beyond doubt."""

from __future__ import annotations

import json
import re

import pyarrow as pa
import pyarrow.parquet as pq

from sparksketch.core.errors import KeyTypeError
from sparksketch.core.key_types import SUPPORTED
from sparksketch.readers.parquet.handover import NeedsSparkReader

_SPARK_SCHEMA = b"org.apache.spark.sql.parquet.row.metadata"
_PLAIN_SPARK_TYPE = re.compile(
    r"boolean|byte|short|integer|long|float|double|string|binary|date|timestamp(_ntz)?|decimal.*"
)
_BY_ARROW_NAME = {
    **{str(t): t for t in (pa.int8(), pa.int16(), pa.int32(), pa.int64(), pa.date32())},
    **{str(t): t for t in (pa.bool_(), pa.float32(), pa.float64())},
    "uint8": pa.int16(),
    "uint16": pa.int32(),
    "uint32": pa.int64(),
    **dict.fromkeys(("string", "large_string", "string_view"), pa.string()),
    **dict.fromkeys(("binary", "large_binary", "binary_view"), pa.binary()),
}


def leaf_index(file: pq.ParquetFile, name: str) -> int:
    return next(i for i, leaf in enumerate(file.schema) if leaf.path == leaf.name == name)


def column_type(file: pq.ParquetFile, name: str) -> pa.DataType:
    """The Arrow counterpart of Spark's type for a top-level column."""
    stored = file.schema_arrow.field(name).type
    if pa.types.is_dictionary(stored):
        stored = stored.value_type
    if pa.types.is_map(stored):
        raise KeyTypeError(f"the column {name!r} has type map: {SUPPORTED}")
    if _spark_wrote_it_plainly(file, name):
        if str(stored) in _BY_ARROW_NAME:
            return _BY_ARROW_NAME[str(stored)]
        if pa.types.is_decimal(stored) and stored.precision <= 38:
            return pa.decimal128(stored.precision, stored.scale)
        if pa.types.is_timestamp(stored):
            leaf = file.schema.column(leaf_index(file, name))
            logical = json.loads(leaf.logical_type.to_json())
            if leaf.physical_type == "INT96":
                return pa.timestamp("us", "UTC")
            if logical.get("timeUnit") in ("milliseconds", "microseconds"):
                return pa.timestamp("us", "UTC" if logical["isAdjustedToUTC"] else None)
    raise NeedsSparkReader(f"the column {name!r} is not of a simple type")


def widens_to(found: pa.DataType, expected: pa.DataType) -> bool:
    """Whether every value of one file's type is also a value of the first file's."""
    for is_family in (pa.types.is_integer, pa.types.is_floating):
        if is_family(found) and is_family(expected):
            return bool(found.bit_width <= expected.bit_width)
    return bool(found == expected)


def _spark_wrote_it_plainly(file: pq.ParquetFile, name: str) -> bool:
    """Spark prefers its own note in the footer, which may make a long an interval, say."""
    note = (file.metadata.metadata or {}).get(_SPARK_SCHEMA, b'{"fields": []}')
    try:
        return all(
            _PLAIN_SPARK_TYPE.fullmatch(str(field["type"]))
            and "__COLLATIONS" not in field.get("metadata", {})
            for field in json.loads(note)["fields"]
            if field["name"] == name
        )
    except (ValueError, KeyError, TypeError):
        return False
