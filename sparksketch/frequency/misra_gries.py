"""Misra-Gries: the heavy keys of a stream, with a bound that always holds."""

from __future__ import annotations

from typing import Any, ClassVar

import numpy as np
import pyarrow as pa

from sparksketch import kernels
from sparksketch.core import checks, remedies
from sparksketch.core.argument_types import Share
from sparksketch.core.batch import Batch
from sparksketch.core.codec import Reader, Writer
from sparksketch.core.errors import KeyTypeError, ParameterError, WeightError
from sparksketch.core.key_types import UNKNOWN, key_type_of
from sparksketch.core.keys import Keys
from sparksketch.core.sketch import Self, bytes_view
from sparksketch.datasketches import frequent_items
from sparksketch.datasketches.entries import require
from sparksketch.datasketches.frequent_items import FrequentItems
from sparksketch.frequency.base import Margins, hitters_of
from sparksketch.frequency.counters import KeyedCounters
from sparksketch.report.hitters import HeavyHitters, least_units

_BUCKETS_PER_COUNTER = 8
_FEWEST_BUCKETS = 4096
_TYPICAL_COUNTER_BYTES = 64
_STANDARD_ITEMS = {
    "unknown": pa.string(),
    "string": pa.string(),
    "integer": pa.int64(),
    "float": pa.float64(),
}


class MisraGries(KeyedCounters):
    """Keeps at most `counters` keys, each with a count that is never too high.

    Guarantee: f - error <= estimate <= f for every key, where `error` <= total / (counters + 1),
    with certainty, with weights and after any merges. With no more distinct keys than counters,
    it is exact. Space: the keys, and 8 bytes for each. To catch every key with a share of phi,
    take 1 / phi counters; more tighten the bounds. Summaries of different sizes merge into the
    smaller.

    >>> words = ss.MisraGries(counters=2).update("to be or not to be to".split())
    >>> print(words.estimate("to"))
    2 (2 to 3, certainly)
    """

    _parameter_names: ClassVar[tuple[str, ...]] = ("counters",)
    _merges_across: ClassVar[tuple[str, ...]] = ("counters",)
    _standard_families = (frequent_items.FAMILY,)

    def __init__(self, counters: int = 1000) -> None:
        super().__init__()
        self.counters = checks.whole("counters", counters, high=checks.MAX_CANDIDATES)
        self._error = 0

    @property
    def error(self) -> Any:
        """The most by which any key, kept or not, is undercounted."""
        return self._amount(self._slack)

    def heavy_hitters(self, phi: Share | None = None) -> HeavyHitters:
        """Every key that may have `phi` of the total; without `phi`, all the keys that are kept."""
        self._flush()
        least = 1 if phi is None else least_units(checks.share("phi", phi), self._total)
        if phi is not None and least <= self._slack:
            raise ParameterError(
                f"phi={phi} is too small for this sketch, which may have dropped keys with a share "
                f"of up to {self._slack / self._total:.3g}",
                "raise phi, or use more counters",
            )
        return hitters_of(self, self._items(least, self._slack), exact=not self._slack)

    def to_datasketches(self) -> bytes:
        """The bytes of DataSketches' frequent items, with the same bounds.

        The keys must be strings, integers or floats. The bytes hold no count of nulls. A summary
        that has dropped every key is refused, since DataSketches would forget its error.
        """
        self._flush()
        if self._key_type.kind not in _STANDARD_ITEMS:
            raise KeyTypeError(
                f"DataSketches' frequent items are strings, longs or doubles, not {self._key_type}",
                remedies.KEY_AS_JSON if self._key_type.children else remedies.KEY_AS_TEXT,
            )
        if self._slack and not len(self._counters.keys):
            raise ParameterError(
                "this summary has dropped every key, so DataSketches would take it for empty",
                "store it with to_bytes(), or give it more counters",
            )
        return frequent_items.write(self._as_items(_STANDARD_ITEMS[self._key_type.kind]))

    @classmethod
    def from_datasketches(cls, data: bytes, key_type: str = "string") -> MisraGries:
        """From those bytes, which do not say whether the keys are "string", "bigint" or "double".

        It keeps every key and bound. `counters` is then the most for which its guarantee holds.
        """
        kind = frequent_items.item_type(key_type)
        return cls._of_items(frequent_items.read(bytes_view(data), kind))

    @classmethod
    def _from_standard(cls, data: memoryview) -> MisraGries:
        return cls._of_items(frequent_items.read(data, pa.string()))

    def _as_items(self, kind: pa.DataType) -> FrequentItems:
        kept = self._counters.take(self._counters.keys.order())
        self._check_key_type(key_type_of(kind))
        if self._scale:
            raise WeightError(
                "DataSketches' frequent items have only whole weights",
                "weigh in the smallest unit, such as cents",
            )
        try:
            items = kept.keys.to_arrow().cast(kind) if len(kept) else pa.array([], kind)
            fits = not len(kept) or Keys.of(items).values.equals(kept.keys.values)
        except pa.ArrowInvalid:
            fits = False
        if not fits:
            raise KeyTypeError(f"a key of this summary does not fit the type {kind}")
        capacity = max(self.counters, len(kept))  # one from DataSketches may hold more
        return FrequentItems(capacity, self._total, self._error, items, kept.weights, self._nulls)

    @staticmethod
    def _of_items(summary: FrequentItems) -> MisraGries:
        kept, error = Batch(Keys.of(summary.items), summary.counts).distinct(), summary.error
        dropped = summary.total - kept.total
        if kept.keys.type.kind == "float":
            # There 0.0 and -0.0 are two keys, each with that error. No key has lost over half.
            error = min(2 * error, dropped // 2)
        else:
            require(len(kept) == len(summary.counts), "an item occurs twice")
        counters = min(summary.capacity, checks.MAX_CANDIDATES)
        sketch = MisraGries(min(counters, dropped // error - 1) if error else counters)
        sketch._settled, sketch._error = kept, error
        key_type = kept.keys.type if summary.total else UNKNOWN
        sketch._count(key_type, summary.total, summary.nulls, summary.total)
        return sketch

    @property
    def _slack(self) -> int:
        self._settle()
        return self._error

    def _margins(self) -> Margins:
        return Margins(0, self._slack, 1.0)

    def _absorb(self, batch: Batch) -> None:
        # Taking d from every key is allowed if that removes (counters + 1) * d of weight. It does
        # when counters + 1 hash buckets hold d each; and then all keys in buckets with d or less
        # vanish, so most rows are dismissed without their keys being stored or compared.
        buckets = max(_BUCKETS_PER_COUNTER * self.counters, _FEWEST_BUCKETS)
        if len(batch) < buckets:
            self._enqueue(batch.distinct())
            return
        hashes = batch.keys.fingerprints()
        sums = kernels.sum_buckets(hashes, batch.weights, buckets)
        decrement = self._first_to_go(sums)
        survivors = batch.distinct(kernels.rows_above(hashes, batch.weights, sums, decrement))
        self._enqueue(self._decrement(survivors, decrement))

    def _shrink(self, counters: Batch) -> Batch:
        return self._decrement(counters, self._first_to_go(counters.weights))

    def _first_to_go(self, weights: np.ndarray) -> int:
        """The largest weight that is not among the `counters` largest."""
        rank = len(weights) - self.counters - 1
        return int(np.partition(weights, rank)[rank]) if rank >= 0 else 0

    def _decrement(self, counters: Batch, amount: int) -> Batch:
        self._error += amount
        kept = counters.take(np.flatnonzero(counters.weights > amount))
        return Batch(kept.keys, kept.weights - amount)

    def _combine(self, other: Self) -> None:
        self._error += other._slack
        self.counters = min(self.counters, other.counters)
        super()._combine(other)

    def _rescale(self, factor: int) -> None:
        super()._rescale(factor)
        self._error *= factor

    def _largest_nbytes(self) -> int:
        return self.counters * _TYPICAL_COUNTER_BYTES

    def _write(self, out: Writer) -> None:
        super()._write(out)
        out.count(self._slack)

    def _read(self, source: Reader) -> None:
        super()._read(source)
        self._error = source.count()
        kept = self._settled
        source.require(not kept.has_negative, "a counter is negative")
        source.require(
            kept.total + self._error * (self.counters + 1) <= self._total,
            "its counters and error exceed its total",
        )
