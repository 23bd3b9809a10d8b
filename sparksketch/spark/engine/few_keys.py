"""Keep the distinct keys for as long as they are few."""

from __future__ import annotations

import hashlib

import numpy as np
import pyarrow as pa

from sparksketch.core.batch import Batch
from sparksketch.core.keys import NO_KEYS, Keys
from sparksketch.core.sketch import Self, Sketch
from sparksketch.kernels.buffers import byte_views

_LONGEST_KEPT = 256


class FewKeys(Sketch):
    """`keys` are all the distinct keys; or None, at no further cost, once there are over `most`.

    A long key is kept as its start and its SHA-256, a length that no whole key has here.
    """

    sums_rows = True
    _parameter_names = ("most",)

    def __init__(self, most: int) -> None:
        self.most = most
        self.keys: Keys | None = NO_KEYS

    def _absorb(self, batch: Batch) -> None:
        if self.keys is not None:
            self._admit(_shortened(batch.keys))

    def _combine(self, other: Self) -> None:
        self._admit(other.keys)

    def _largest_nbytes(self) -> int:
        return 64 * self.most

    def _admit(self, keys: Keys | None) -> None:
        if self.keys is None or keys is None:
            self.keys = None
            return
        known = keys.find_in(self.keys)[0]
        if len(known) < len(keys):
            new = keys.number(np.delete(np.arange(len(keys)), known))[1]
            is_few = len(self.keys) + len(new) <= self.most
            self.keys = Keys.concat([self.keys, keys.take(new)]) if is_few else None


def _shortened(keys: Keys) -> Keys:
    if keys.type.is_word or np.diff(byte_views(keys.values)[0]).max(initial=0) <= _LONGEST_KEPT:
        return keys
    short = (
        key if len(key) <= _LONGEST_KEPT else key[:_LONGEST_KEPT] + hashlib.sha256(key).digest()
        for key in keys.distinct().values.to_pylist()
    )
    return Keys(keys.type, pa.array(short, pa.large_binary()))
