"""Single keys wait in a list, since a batch of one costs what thousands of rows do.

Only a row that cannot fail may wait: one like a row that the sketch has just taken. Any other goes
the long way at once, so that its error is raised at its own call.
"""

from __future__ import annotations

import datetime as dt
import uuid
from collections.abc import Callable
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any

import numpy as np

from sparksketch.core.argument_types import Key, Weight
from sparksketch.core.weights import FLOAT_PLACES

MOST_WAITING = 8192
_LONGEST = 4096  # of a string, which also bounds the list's memory
_MOST_PARTS = 64
_FINEST_FLOAT = 10**FLOAT_PLACES
_ALWAYS_FIT = (
    bool,
    float,
    dt.date,
    uuid.UUID,
    np.bool_,
    np.float32,
    np.float64,
    np.int32,
    np.int64,
    np.uint64,
)

Check = Callable[[object], bool]


@dataclass(slots=True, eq=False)
class PendingRows:
    """Keys that `fits` passes, with weights whose absolute sum is within `headroom` units."""

    fits: Check
    factor: int  # the units in a weight of 1
    headroom: int
    is_signed: bool
    is_flushing: bool = False
    keys: list[Key | None] = field(default_factory=list)
    units: list[int] = field(default_factory=list)

    def accept(self, key: Key | None, weight: Weight | None) -> bool:
        """Keep the row, or return False if it must go the long way."""
        units = weight * self.factor if type(weight) is int else self._units_of(weight)
        if units is None or abs(units) > self.headroom or (units < 0 and not self.is_signed):
            return False
        if not (key is None or self.fits(key)) or len(self.keys) >= MOST_WAITING:
            return False
        self.headroom -= abs(units)
        self.keys.append(key)
        self.units.append(units)
        return True

    def _units_of(self, weight: Any) -> int | None:
        """None unless it has no more decimal places than the sketch."""
        kind = type(weight)
        if kind is float or kind is np.float64:
            if self.factor <= _FINEST_FLOAT and abs(weight) < 1e9:
                units = round(weight * self.factor)
                return units if units / self.factor == weight else None
        elif kind is Decimal:
            if weight.is_finite() and abs(weight.adjusted()) < 19:
                numerator, denominator = weight.as_integer_ratio()
                units, rest = divmod(numerator * self.factor, denominator)
                return None if rest else units
        elif kind is np.int64 or kind is np.int32:
            return int(weight) * self.factor
        return None


def check_like(key: object) -> Check | None:
    """What passes only keys that surely join this one in an array; None for the rarer types."""
    kind = type(key)
    if kind is int:
        return lambda key: type(key) is int and -(2**63) <= key < 2**64
    if kind is str:
        return lambda key: (
            type(key) is str and len(key) <= _LONGEST and (key.isascii() or _encodes(key))
        )
    if kind is bytes:
        return lambda key: type(key) is bytes and len(key) <= _LONGEST
    if type(key) is dt.datetime:
        zone = key.tzinfo
        return lambda key: type(key) is dt.datetime and key.tzinfo is zone and 1 < key.year < 9999
    if type(key) is tuple and len(key) <= _MOST_PARTS and tuple not in map(type, key):
        return _check_parts([check_like(part) or _never for part in key])
    return (lambda key: type(key) is kind) if kind in _ALWAYS_FIT else None


def _check_parts(checks: list[Check]) -> Check:
    def fits(key: object) -> bool:
        if type(key) is not tuple or len(key) != len(checks):
            return False
        for position, part in enumerate(key):
            if part is not None and not checks[position](part):
                return False
        return True

    return fits


def _never(_: object) -> bool:
    return False


def _encodes(text: str) -> bool:
    try:
        return bool(text.encode())
    except UnicodeEncodeError:
        return False
