"""Count-Min: the weight of any key, within a share of the total."""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np

from sparksketch import kernels
from sparksketch.core import checks, statistics
from sparksketch.core.argument_types import Key, ManyKeys
from sparksketch.core.batch import Batch
from sparksketch.core.codec import Reader
from sparksketch.core.errors import ParameterError
from sparksketch.core.estimate import Estimate, Number
from sparksketch.core.keys import Keys
from sparksketch.core.sketch import Self, Sketch
from sparksketch.core.weights import exact_sum, unscale
from sparksketch.frequency.base import Margins
from sparksketch.frequency.minimum_error import MinimumError
from sparksketch.frequency.searching import SearchableTable, Threshold
from sparksketch.report.hitters import Item, least_units

_CROWDED = 20  # with one bucket in so many in use, few keys have met another


class CountMin(SearchableTable):
    """Adds each key's weight to one counter in each row, and reads back the smallest.

    Guarantee: f <= estimate <= f + epsilon * total, with probability 1 - delta. With `signed`,
    weights may be negative, and the median of the rows is within epsilon * ||f||_1.
    Space: 8 bytes for each of e / epsilon × ln(1 / delta) counters, about 1 MB by default;
    signed, the rows are 10 / epsilon wide. Give the errors, or `width` and `depth`.

    >>> ss.CountMin(epsilon=0.001).update("to be or not to be to".split()).estimate("to").value
    3
    """

    _parameter_names = (*SearchableTable._parameter_names, "signed")
    _merges_across = ("signed",)  # a plain and a signed table merge, as a rolling window needs

    def __init__(
        self,
        epsilon: float | None = None,
        delta: float | None = None,
        seed: int = 0,
        *,
        width: int | None = None,
        depth: int | None = None,
        signed: bool = False,
    ) -> None:
        self.signed = checks.flag("signed", signed)
        epsilon = checks.error_or_size("epsilon", epsilon, "width", width, default=1e-4)
        delta = checks.error_or_size("delta", delta, "depth", depth, default=0.01)
        if width is None:
            width = math.ceil(1 / (self._row_failure * epsilon))
        if depth is None:
            depth = statistics.median_depth(delta) if signed else math.ceil(-math.log(delta))
        super().__init__(width, depth, seed)

    @property
    def epsilon(self) -> float:
        """The largest error, as a share of the stream's absolute weight."""
        return 1 / (self._row_failure * self.width)

    def estimate(self, key: Key, *, debiased: bool = False) -> Estimate:
        """The weight of one key, with its bounds. It is never too low, unless `debiased`.

        Then the usual error is taken off, which leaves a far smaller one of either sign.
        """
        return self.estimate_many([key], debiased=debiased)[0]

    def estimate_many(self, keys: ManyKeys, *, debiased: bool = False) -> list[Estimate]:
        """An estimate for each of a list or an array of keys."""
        if not checks.flag("debiased", debiased):
            return super().estimate_many(keys)
        if self.signed:
            raise ParameterError("a signed CountMin takes a median, which has no such bias")
        minima, error = self._values(self._query(keys)), self._minimum_error()
        offsets = min(max(error.mean, error.least), error.most), error.most, error.least
        columns = (map(self._amount, np.maximum(minima - offset, 0).tolist()) for offset in offsets)
        confidence = 1 - self.delta
        return [Estimate(n, low, high, confidence) for n, low, high in zip(*columns, strict=True)]

    def inner_product(self, other: CountMin) -> Estimate:
        """The sum over keys of f × g, which is the size of the streams' join. Never too low."""
        other = self._check_compatible(other)
        if self.signed or other.signed:
            raise ParameterError("a signed CountMin cannot bound an inner product", "use AMS")
        product = min(self._row_products(other))
        excess = math.floor(Fraction(self.epsilon) * self._total * other._total)
        value, lower = (unscale(n, self._scale + other._scale) for n in (product, product - excess))
        return Estimate(value, max(lower, 0), value, 1 - self.delta)

    def __sub__(self, other: Sketch) -> Self:
        """The difference is always signed: the table cannot show that no weight fell below 0."""
        difference = super().__sub__(other)
        if difference is not NotImplemented:
            difference.signed = True
        return difference

    # Filling and reading the table

    def _absorb(self, batch: Batch) -> None:
        hashes = batch.keys.fingerprints(self.seed)
        kernels.add_to_rows(hashes, batch.weights, self._table, self._placing)

    def _combine(self, other: Self) -> None:
        super()._combine(other)
        self.signed = self.signed or other.signed

    def _readings(self, keys: Keys) -> np.ndarray:
        return np.take_along_axis(self._table, self._buckets(keys), axis=1)

    def _values(self, keys: Keys) -> np.ndarray:
        if self.signed:
            return super()._values(keys)
        return kernels.read_lowest(keys.fingerprints(self.seed), self._table, self._placing)

    def _read(self, source: Reader) -> None:
        super()._read(source)
        source.require(self.signed or self._table.min() >= 0, "a counter is negative")
        source.require(
            all(exact_sum(row) == self._total for row in self._table),
            "a row does not add up to the total",
        )

    def _minimum_error(self) -> MinimumError:
        if 0 not in self._noise_by_rank:
            self._noise_by_rank[0] = MinimumError.of(self._table, self.delta)
        return self._noise_by_rank[0]

    # Bounds. Without deletions no row reads too low, so the minimum replaces the median.

    @property
    def _row_failure(self) -> float:
        return super()._row_failure if self.signed else 1 / math.e

    def _failure(self, row_failure: float) -> float:
        return super()._failure(row_failure) if self.signed else row_failure**self.depth

    def _row_failure_for(self, failure: float) -> float:
        return super()._row_failure_for(failure) if self.signed else failure ** (1 / self.depth)

    def _margins(self) -> Margins:
        margins = super()._margins()
        return margins if self.signed else margins._replace(above=0)

    def _margin(self, row_failure: float) -> tuple[int, float]:
        if self.signed:
            return super()._margin(row_failure)
        markov = math.floor(self._total / Fraction(row_failure * self.width))
        rank = math.floor(row_failure * self.width / 2)  # half, as a minimum has no slack to spare
        return min(self._noise(rank), markov) if rank else markov, self._failure(row_failure)

    def _ends(self, keys: Keys, risk: float) -> tuple[np.ndarray, np.ndarray, float]:
        if self.signed:
            return super()._ends(keys, risk)
        values, (margin, failure) = self._values(keys), self._margin(self._row_failure_for(risk))
        return np.maximum(values - margin, 0), values, failure

    def _cutoff(self, least: int, phi: Fraction) -> tuple[int, float]:
        return super()._cutoff(least, phi) if self.signed else (least, 0.0)

    # Shares of the ℓ1 norm

    def _threshold(self, phi: Fraction) -> Threshold:
        # Cancelling within buckets can only make a row's absolute sum less than ||f||_1.
        whole = max(exact_sum(np.abs(row)) for row in self._table)
        is_crowded = _CROWDED * np.count_nonzero(self._table) > self._table.size
        is_known = whole == abs(self._total) or not is_crowded
        return Threshold(least_units(phi, whole), whole, 0.0, is_known)

    def _sufficient_weight(self, phi: Fraction) -> int:
        self._require_norm("phi_low")
        return least_units(phi, self._total)

    def _residual(self, keys: Keys, items: list[Item]) -> tuple[Estimate, Number]:
        """What an estimate is too high counts twice: as its error, and as weight that is left."""
        self._require_norm("a residual")
        left = self.total - sum(item.count for item in items)
        slack = sum(item.count - item.lower for item in items)
        usual = min(self._amount(self._minimum_error().mean * len(items)), slack)
        value, lower, upper = (
            max(end, abs(left)) for end in (left + 2 * usual, left, left + 2 * slack)
        )
        return Estimate(value, lower, upper, 1.0), self.total

    def _require_norm(self, purpose: str) -> None:
        if self.signed:
            raise ParameterError(
                f"a signed CountMin does not know ‖f‖₁, which {purpose} needs", "use GroupTesting"
            )
