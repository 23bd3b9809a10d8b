"""Sketches whose state is a linear function of the keys' weights, so that they subtract."""

from __future__ import annotations

import functools
import math
from abc import abstractmethod

import numpy as np

from sparksketch.core.codec import Reader, Writer
from sparksketch.core.sketch import Self, Sketch


class LinearSketch(Sketch):
    """A table of int64 counters, to which each row adds multiples of its weight."""

    signed = True
    sums_rows = True

    @property
    @abstractmethod
    def _shape(self) -> tuple[int, ...]: ...

    @functools.cached_property
    def _table(self) -> np.ndarray:
        # Made on first use, so that an empty template is tiny on its way to the executors.
        return np.zeros(self._shape, np.int64)

    @property
    def nbytes(self) -> int:
        return 8 * math.prod(self._shape)

    def __sub__(self, other: Sketch) -> Self:
        """The sketch of this stream with the other's weights taken away."""
        if not isinstance(other, Sketch):
            return NotImplemented
        difference = self.copy()
        taken = difference._aligned(other)
        difference._table -= taken._table
        difference._count(taken._key_type, -taken._total, -taken._nulls, taken._counter_bound)
        return difference

    def _combine(self, other: Self) -> None:
        self._table += other._table

    def _rescale(self, factor: int) -> None:
        self._table *= factor

    def _peak(self) -> int:
        return max(int(self._table.max()), -int(self._table.min()))

    def _write(self, out: Writer) -> None:
        out.table(self._table)

    def _read(self, source: Reader) -> None:
        self._table = source.table(math.prod(self._shape)).reshape(self._shape)
