"""Prove that two passes read the same rows."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from sparksketch import kernels
from sparksketch.core.batch import Batch
from sparksketch.core.errors import InputChangedError
from sparksketch.core.sketch import Sketch

if TYPE_CHECKING:
    from typing_extensions import Self

INPUT_CHANGED = (
    "the data changed between two passes over it, so no exact answer can be proved; "
    "cache it or write it out if it is not deterministic, or read a fixed snapshot"
)


class Digest(Sketch):
    """A checksum of keys and weights that no order or partitioning of the rows changes."""

    signed = True
    sums_rows = True
    _sum = 0

    def confirm(self, other: Digest) -> None:
        require_same(self._state(), other._state())

    def _state(self) -> tuple[Any, ...]:
        return self._total, self._scale, self._nulls, self._sum % 2**64

    def _absorb(self, batch: Batch) -> None:
        self._sum += int(kernels.checksum(batch.keys.fingerprints(), batch.weights))

    def _combine(self, other: Self) -> None:
        self._sum += other._sum

    def _rescale(self, factor: int) -> None:
        self._sum *= factor


def require_same(first: object, second: object) -> None:
    if first != second:
        raise InputChangedError(INPUT_CHANGED)
