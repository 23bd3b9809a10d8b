"""A table of counters in which every row hashes the keys in its own way."""

from __future__ import annotations

from typing import ClassVar

import numpy as np

from sparksketch import kernels
from sparksketch.core import checks, hashing
from sparksketch.core.batch import Batch
from sparksketch.core.keys import Keys
from sparksketch.core.linear import LinearSketch

MAX_DEPTH = 255


class HashedTable(LinearSketch):
    """Each key adds its weight to one bucket of each row: the shape of Count-Min and its kin."""

    _flips_signs: ClassVar[bool]
    """Whether a key's weight is first multiplied by a random sign, one for each row."""

    _parameter_names: ClassVar[tuple[str, ...]] = ("width", "depth", "seed")

    def __init__(self, width: int, depth: int, seed: int) -> None:
        self.width = checks.whole("width", width)
        self.depth = checks.whole("depth", depth, high=MAX_DEPTH)
        self.seed = checks.seed(seed)
        checks.sketch_size(f"a {type(self).__name__} of {depth} × {width:,} counters", self.nbytes)

    @property
    def _shape(self) -> tuple[int, int]:
        return self.depth, self.width

    def _absorb(self, batch: Batch) -> None:
        rows = batch.keys.fingerprints(self.seed), batch.weights
        placing = hashing.placing(self.seed, self.depth)
        if self._flips_signs:
            signing = hashing.signing(self.seed, self.depth)
            kernels.add_to_signed_rows(*rows, self._table, placing, signing)
        else:
            kernels.add_to_rows(*rows, self._table, placing)

    def _readings(self, keys: Keys) -> np.ndarray:
        """What each row takes each key's weight to be, with shape (depth, keys)."""
        fingerprints = keys.fingerprints(self.seed)
        buckets = hashing.buckets(fingerprints, self.seed, self.depth, self.width)
        readings = np.take_along_axis(self._table, buckets, axis=1)
        if self._flips_signs:
            readings *= hashing.signs(fingerprints, self.seed, self.depth)
        return readings

    def _lowest_readings(self, keys: Keys) -> np.ndarray:
        """The minimum of `_readings`, for a table without signs."""
        placing = hashing.placing(self.seed, self.depth)
        return kernels.read_lowest(keys.fingerprints(self.seed), self._table, placing)

    def _row_products(self, other: HashedTable) -> list[int]:
        """The exact dot product of each row with the other's, in the product of their units."""
        if self._counter_bound * other._counter_bound * self.width <= checks.MAX_COUNT:
            return (self._table * other._table).sum(axis=1).tolist()
        return [
            int(np.dot(ours.astype(object), theirs.astype(object)))
            for ours, theirs in zip(self._table, other._table, strict=True)
        ]
