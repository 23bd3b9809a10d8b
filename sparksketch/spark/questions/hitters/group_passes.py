"""What executors keep in the two passes for each group's heavy keys: sieves, then exact counts."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from sparksketch import kernels
from sparksketch.core.arrays import to_arrow
from sparksketch.core.batch import Batch, Rows
from sparksketch.core.errors import InputChangedError, LimitError
from sparksketch.core.keys import NO_KEYS
from sparksketch.core.sketch import negative_weight
from sparksketch.core.weights import check_room, ones, to_units
from sparksketch.kernels.buffers import int64_array, true_rows
from sparksketch.spark.engine.arrow import conformed, table_as
from sparksketch.spark.engine.digest import INPUT_CHANGED
from sparksketch.spark.engine.groups import layout
from sparksketch.spark.engine.groups.numbering import Groups, slots_among

_FEWEST_TO_SETTLE = 1 << 17


class Setup(NamedTuple):
    schema: pa.Schema
    scale: int  # of the weights' column, and so of every count
    refuser: str | None  # of negative weights
    width: int
    most_bytes: int


class _Weighed(NamedTuple):
    """The rows of a batch that have a key."""

    groups: pa.Table  # each once
    numbers: np.ndarray  # each row's place among those
    keys: pa.Array
    hashes: np.ndarray
    units: np.ndarray


class _Pass:
    def __init__(self, setup: Setup) -> None:
        self.setup, self.digest, self.mass, self.has_negative = setup, 0, 0, False
        self.places = 0  # the most that any weight has needed
        self._by = pa.schema([setup.schema.field(n) for n in layout.by_names(setup.schema.names)])

    def _weighed(self, rows: Rows) -> _Weighed:
        (keys, weights), *others = rows
        keys, by = to_arrow(keys), pa.table([column for column, _ in others], self._by.names)
        if pa.types.is_dictionary(keys.type) and keys.dictionary.null_count:
            keys = keys.dictionary_decode()
        if keys.null_count:
            kept = int64_array(true_rows(keys.is_valid()))
            keys, by = keys.take(kept), by.take(kept)
            weights = None if weights is None else weights.take(kept)
        units, scale = (
            (ones(len(keys)), 0) if weights is None else to_units(to_arrow(weights), False)
        )
        self.places = max(self.places, scale)
        batch, factor = Batch(NO_KEYS, units), 10 ** (self.setup.scale - scale)
        if batch.has_negative and self.setup.refuser:
            raise negative_weight(self.setup.refuser)
        self._count(0, batch.mass * factor, batch.has_negative)
        units = units * factor if factor > 1 and batch.mass else units

        groups, hashes = Groups(by.columns), Groups([keys]).hashes
        pairs = hashes * (groups.hashes | np.uint64(1)) + groups.hashes
        self._count(int(kernels.checksum(pairs, units)), 0, False)
        numbers, firsts = groups.number()
        return _Weighed(
            table_as(by.take(int64_array(firsts)), self._by), numbers, keys, hashes, units
        )

    def _count(self, digest: int, mass: int, has_negative: bool) -> None:
        self.digest, self.mass = (self.digest + digest) % 2**64, self.mass + mass
        self.has_negative |= has_negative
        check_room(self.mass)


class Sieves(_Pass):
    """For each group its total, and a Count-Min of two rows of the weights above zero."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.groups = self._by.empty_table()
        self.tables = np.zeros((0, 2, setup.width), np.int64)
        self.rows = np.zeros(0, np.int64)

    @property
    def totals(self) -> np.ndarray:
        return self.tables[:, 0].sum(axis=1)

    def add(self, rows: Rows) -> None:
        groups, numbers, _, hashes, units = self._weighed(rows)
        slots = self._admit(groups)
        kernels.add_to_sieves(hashes, units, slots[numbers], self.tables)
        self.rows[slots] += kernels.sum_by(numbers, ones(len(numbers)), len(slots))

    def merge(self, other: Sieves) -> Sieves:
        self._count(other.digest, other.mass, other.has_negative)
        self.places = max(self.places, other.places)
        slots = self._admit(other.groups)
        self.tables[slots] += other.tables
        self.rows[slots] += other.rows
        return self

    def _admit(self, groups: pa.Table) -> np.ndarray:
        slots = slots_among(self.groups, groups)
        if len(new := np.flatnonzero(slots >= len(self.groups))):
            self.groups = pa.concat_tables(
                [self.groups, groups.take(int64_array(new))]
            ).combine_chunks()
            sieve_bytes = 2 * 8 * self.setup.width
            if sieve_bytes * len(self.groups) + self.groups.nbytes > self.setup.most_bytes:
                raise LimitError("there are too many groups for a sieve each")
            self.tables = np.pad(self.tables, ((0, len(new)), (0, 0), (0, 0)))
            self.rows = np.pad(self.rows, (0, len(new)))
        return slots


class Suspects(_Pass):
    """The exact count of every key that its group's sieve reads as `least` or more."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._parts: list[pa.Table] = []

    def add(self, rows: Rows, sieves: Sieves, least: np.ndarray) -> None:
        groups, numbers, keys, hashes, units = self._weighed(rows)
        slots = slots_among(sieves.groups, groups)
        if slots.max(initial=-1) >= len(least):
            raise InputChangedError(INPUT_CHANGED)
        slots = slots[numbers]
        kept = kernels.rows_in_sieves(hashes, slots, sieves.tables, least)
        self._queue(
            self._summed(int64_array(slots[kept]), keys.take(int64_array(kept)), units[kept])
        )

    def merge(self, other: Suspects) -> Suspects:
        self._count(other.digest, other.mass, other.has_negative)
        self._queue(other.counts())
        return self

    def counts(self) -> pa.Table:
        """The columns `slot`, `key0` and `count`."""
        empty = pa.array([], pa.int64()), pa.array([], self.setup.schema.field("key0").type)
        parts = pa.concat_tables([self._summed(*empty, ones(0)), *self._parts])
        counts = self._summed(
            to_arrow(parts["slot"]), to_arrow(parts["key0"]), parts["count"].to_numpy()
        )
        if counts.nbytes > self.setup.most_bytes:
            raise LimitError("too many keys may be heavy")
        self._parts = [counts]
        return counts

    def _queue(self, counts: pa.Table) -> None:
        self._parts.append(counts)
        if sum(map(len, self._parts)) > 2 * len(self._parts[0]) + _FEWEST_TO_SETTLE:
            self.counts()

    def _summed(self, slots: pa.Array, keys: pa.Array, units: np.ndarray) -> pa.Table:
        numbers, firsts = Groups([slots, keys]).number()
        return pa.table(
            {
                "slot": slots.take(int64_array(firsts)),
                "key0": conformed(
                    keys.take(int64_array(firsts)), self.setup.schema.field("key0").type
                ),
                "count": int64_array(kernels.sum_by(numbers, units, len(firsts))),
            }
        )
