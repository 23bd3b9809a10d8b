"""Tell groups apart, as `groupBy` does: null is a value like any other."""

from __future__ import annotations

import functools
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from sparksketch.core.arrays import to_arrow
from sparksketch.core.key_types import INTEGER
from sparksketch.core.keys import Keys
from sparksketch.kernels import families
from sparksketch.kernels.buffers import fixed_view, int64_array, true_rows

_NULLS_HASH = np.uint64(0x9E3779B97F4A7C15)


class _Column(NamedTuple):
    """With `positions`, each row's value is at that one among `keys`; a null is at -1."""

    keys: Keys
    positions: np.ndarray | None

    @classmethod
    def of(cls, column: Any) -> _Column:
        if isinstance(column, pa.ChunkedArray) and pa.types.is_dictionary(column.type):
            column = column.combine_chunks()  # which unites the dictionaries
        array = to_arrow(column)
        if pa.types.is_dictionary(array.type):
            if not array.dictionary.null_count and len(array.dictionary) <= len(array):
                positions = array.indices.cast(pa.int64())
                positions = positions.fill_null(-1) if positions.null_count else positions
                return cls(Keys.of(array.dictionary), fixed_view(positions, np.int64))
            array = array.dictionary_decode()
        if not array.null_count:
            return cls(Keys.of(array), None)
        present, positions = true_rows(array.is_valid()), np.full(len(array), -1)
        positions[present] = np.arange(len(present))
        return cls(Keys.of(array.take(int64_array(present))), positions)

    def hashes(self) -> np.ndarray:
        hashes = self.keys.fingerprints()
        return hashes if self.positions is None else np.append(hashes, _NULLS_HASH)[self.positions]

    def number(self, rows: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        if self.positions is None:
            return self.keys.number(rows)
        return _words(np.append(self.keys.number()[0], -1)[self.positions]).number(rows)


class Groups:
    """The rows of some Arrow columns."""

    def __init__(self, columns: Iterable[Any]) -> None:
        self._columns = list(map(_Column.of, columns))

    @functools.cached_property
    def hashes(self) -> np.ndarray:
        """Equal for equal groups, in any process and however their columns are encoded."""
        hashes = (column.hashes() for column in self._columns)
        return functools.reduce(lambda a, b: families.rehash(a, np.uint64(0)) + b, hashes)

    def number(self, rows: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """As `Keys.number`: for `rows` or all, each one's number; and each number's first row."""
        numbers, firsts = self._columns[0].number(rows)
        for column in self._columns[1:]:
            theirs, their_firsts = column.number(rows)
            numbers, firsts = _words(numbers * len(their_firsts) + theirs).number()
            firsts = firsts if rows is None else rows[firsts]
        return numbers, firsts


def slots_among(known: pa.Table, groups: pa.Table) -> np.ndarray:
    """Each group's position among the known. The others get the next ones, in their order."""
    return Groups(pa.concat_tables([known, groups]).columns).number()[0][len(known) :]


def _words(numbers: np.ndarray) -> Keys:
    return Keys(INTEGER, int64_array(numbers))
