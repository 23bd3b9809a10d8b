"""Classes of Arrow's types, as Spark's types map to them."""

from __future__ import annotations

import pyarrow as pa
from pyarrow import types

TEXT = pa.large_string()  # the form in which strings are computed
_DIGITS = {8: 3, 16: 5, 32: 10, 64: 19}


def is_any(_: pa.DataType) -> bool:
    return True


def is_simple(kind: pa.DataType) -> bool:
    return not types.is_nested(kind)


def is_text(kind: pa.DataType) -> bool:
    return kind in (pa.string(), TEXT)


def is_machine_number(kind: pa.DataType) -> bool:
    return bool(types.is_integer(kind) or types.is_floating(kind))


def is_number(kind: pa.DataType) -> bool:
    return is_machine_number(kind) or types.is_decimal(kind)


def is_instant(kind: pa.DataType) -> bool:
    """A TIMESTAMP, as against a TIMESTAMP_NTZ."""
    return bool(types.is_timestamp(kind) and kind.tz)


def has_array(kind: pa.DataType) -> bool:
    return types.is_list(kind) or (types.is_struct(kind) and any(has_array(f.type) for f in kind))


def widens_to(found: pa.DataType, wanted: pa.DataType) -> bool:
    """Whether every value of one type is the same value in the other."""
    if types.is_decimal(wanted) and (types.is_decimal(found) or types.is_integer(found)):
        digits, places = (
            (found.precision, found.scale)
            if types.is_decimal(found)
            else (_DIGITS[found.bit_width], 0)
        )
        return bool(places <= wanted.scale and digits - places <= wanted.precision - wanted.scale)
    if types.is_floating(wanted) and is_machine_number(found):
        return bool(found == wanted or 2 * found.bit_width <= wanted.bit_width)
    if types.is_integer(wanted) and types.is_integer(found):
        return bool(found.bit_width <= wanted.bit_width)
    return bool(found == wanted)
