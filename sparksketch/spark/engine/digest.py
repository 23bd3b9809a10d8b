"""Prove that two passes read the same rows."""

from __future__ import annotations

from sparksketch import kernels
from sparksketch.core.batch import Batch
from sparksketch.core.errors import InputChangedError
from sparksketch.core.sketch import Self, Sketch
from sparksketch.sketch_state import Totals

INPUT_CHANGED = (
    "the data changed between two passes over it, so no exact answer can be proved; "
    "cache it or write it out if it is not deterministic, or read a fixed snapshot"
)


class Digest(Sketch):
    """A checksum of keys and weights that no order or partitioning of the rows changes."""

    signed = True
    sums_rows = True
    checksum = 0
    mass = 0
    """The sum of the absolute weights, in units."""

    @property
    def totals(self) -> Totals:
        return Totals.of(self)

    def confirm(self, other: Digest) -> None:
        require_same(*((d.total, d.nulls, d.checksum % 2**64) for d in (self, other)))

    def _absorb(self, batch: Batch) -> None:
        self.checksum += int(kernels.checksum(batch.keys.fingerprints(), batch.weights))
        self.mass += batch.mass

    def _combine(self, other: Self) -> None:
        self.checksum += other.checksum
        self.mass += other.mass

    def _rescale(self, factor: int) -> None:
        self.checksum *= factor
        self.mass *= factor


def require_same(first: object, second: object) -> None:
    if first != second:
        raise InputChangedError(INPUT_CHANGED)
