"""Fit exact numbers into a decimal type."""

from __future__ import annotations

import pyarrow as pa
import pyarrow.compute as pc

from sparksketch.expressions.values import refusals_as

HALF_UP, MOST_DIGITS = "half_towards_infinity", 76
# Arrow's long division errs for some quotients. It divides by a number of 32 bits in another way.
_PLACES_AT_ONCE = 9


def fitted(numbers: pa.Array, kind: pa.DataType, rounding: str = HALF_UP) -> pa.Array:
    """Integers or decimals as that type, rounded if they have more places."""
    if numbers.type == kind:
        return numbers
    places = numbers.type.scale if pa.types.is_decimal(numbers.type) else 0
    with refusals_as("a number too large for its type"):
        numbers = numbers.cast(pa.decimal256(MOST_DIGITS, places))
        on_the_way = "towards_zero" if rounding == HALF_UP else rounding  # a half is rounded once
        while places > kind.scale + _PLACES_AT_ONCE:
            places -= _PLACES_AT_ONCE
            numbers = pc.round(numbers, places, on_the_way).cast(pa.decimal256(MOST_DIGITS, places))
        if places > kind.scale:
            numbers = pc.round(numbers, kind.scale, rounding)
        return numbers.cast(kind)
