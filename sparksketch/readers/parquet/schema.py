"""Find Spark's columns in a file, and give them Spark's types where that is beyond doubt."""

from __future__ import annotations

import json
from collections.abc import Iterator
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from sparksketch.core.arrays import struct
from sparksketch.readers.parquet.expressions import Column, on_values
from sparksketch.readers.parquet.handover import NeedsSparkReader, Unreadable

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


def leaf_at(file: pq.ParquetFile, position: int, path: Path) -> Leaf | None:
    """None for a list's element, and for a type that Spark and pyarrow may read differently."""
    stored = file.schema.column(position)
    annotation, facts = stored.logical_type.type, json.loads(stored.logical_type.to_json())
    leaf = Leaf(position, path, _ANNOTATED.get(annotation))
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
        return range(-2_208_988_800 * 10**6, 253_402_300_800 * 10**6)  # 1900 to 9999
    return None


class Binding:
    """Where one file keeps the wanted columns. Names match in any case; a missing one is null."""

    def __init__(self, file: pq.ParquetFile, name: str, columns: list[Column]) -> None:
        self._file, self._name, self._paths = file, name, stored_paths(file)
        self._folded = [tuple(map(str.lower, path)) for path in self._paths]
        self.leaves: dict[Path, Leaf] = {}
        for column in columns:
            wanted = dict(_leaves_of(column.path, column.type))
            found = {path: leaf for path in wanted if (leaf := self._find(path, wanted[path]))}
            if (
                len(found) < len(wanted)
                and pa.types.is_struct(column.type)
                and self._below(column.path)
            ):
                raise self._doubt(column.path, "lacks some of its fields")
            self.leaves |= found

    def array(self, batch: pa.RecordBatch, path: Path, wanted: pa.DataType) -> pa.Array:
        """A column of a batch that was read with all of `leaves`."""
        leaf = next((self.leaves[p] for p, _ in _leaves_of(path, wanted) if p in self.leaves), None)
        if leaf is None:
            return pa.nulls(len(batch), wanted)
        array = _storage(batch.column(leaf.path[0]))
        for name in leaf.path[1 : len(path)]:
            array = _storage(array.flatten()[array.type.get_field_index(name)])
        if not pa.types.is_struct(wanted):
            return on_values(array, lambda values: _conformed(values, wanted))
        fields = [self.array(batch, (*path, field.name), field.type) for field in wanted]
        return struct(fields, array.is_null())

    def _below(self, path: Path) -> list[int]:
        start = tuple(map(str.lower, path))
        return [i for i, stored in enumerate(self._folded) if stored[: len(start)] == start]

    def _find(self, path: Path, wanted: pa.DataType) -> Leaf | None:
        for depth in range(1, len(path) + 1):
            positions = self._below(path[:depth])
            if not positions:
                return None
            if len({self._paths[i][:depth] for i in positions}) > 1:
                raise self._doubt(path, "has a twin in another case")
            is_value = any(len(self._paths[i]) == depth for i in positions)
            if is_value != (depth == len(path)) or (is_value and len(positions) > 1):
                raise self._doubt(path, "is nested in another way")
        leaf = leaf_at(self._file, positions[0], self._paths[positions[0]])
        if leaf is None or not _is_read_as(leaf.type, wanted):
            raise self._doubt(path, f"is not plainly of the type {wanted}")
        return leaf

    def _doubt(self, path: Path, fault: str) -> Unreadable:
        return Unreadable(f"in {self._name}, the column {'.'.join(path)!r} {fault}")


def _leaves_of(path: Path, kind: pa.DataType) -> Iterator[tuple[Path, pa.DataType]]:
    if not pa.types.is_struct(kind):
        yield path, kind
        return
    for field in kind:
        yield from _leaves_of((*path, field.name), field.type)


def _is_read_as(stored: pa.DataType, wanted: pa.DataType) -> bool:
    if pa.types.is_decimal(wanted):  # Spark takes a plain integer for the units of a decimal
        return pa.types.is_decimal(stored) and widens_to(stored, wanted)
    return widens_to(stored, wanted) or {stored, wanted} == {pa.string(), pa.binary()}


def _storage(array: pa.Array) -> pa.Array:
    return array.storage if isinstance(array, pa.ExtensionArray) else array


def _conformed(array: pa.Array, wanted: pa.DataType) -> pa.Array:
    """pyarrow's own note in the footer may have chosen another form of the same values."""
    if pa.types.is_string(wanted) or pa.types.is_binary(wanted):
        if array.type != wanted:
            array = array.cast(pa.large_binary())
            array = array.view(pa.large_string()) if pa.types.is_string(wanted) else array
        return array  # never checked as UTF-8, since Spark does not
    array = array.cast(wanted)
    if safe := safe_ticks(wanted):
        ticks = array.view(pa.int32() if pa.types.is_date(wanted) else pa.int64())
        if any(end is not None and end not in safe for end in pc.min_max(ticks).as_py().values()):
            raise NeedsSparkReader(
                "the files hold distant dates, which may be in a legacy calendar"
            )
    return array
