"""Group testing: the heavy keys of a stream with deletions, spelt out by counters of their bits."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from sparksketch import kernels
from sparksketch.core import canonical, checks, hashing
from sparksketch.core.argument_types import ManyKeys, Share
from sparksketch.core.batch import Batch
from sparksketch.core.codec import Reader, Writer
from sparksketch.core.errors import InputError, LimitError, ParameterError
from sparksketch.core.estimate import Estimate
from sparksketch.core.key_types import UNKNOWN, KeyType
from sparksketch.core.keys import HashedKeys, Keys
from sparksketch.core.linear import LinearSketch
from sparksketch.core.statistics import ROW_FAILURE, median_depth
from sparksketch.core.weights import exact_sum
from sparksketch.frequency.base import hitters_of
from sparksketch.frequency.count_min import CountMin
from sparksketch.frequency.searching import in_batches
from sparksketch.kernels import families
from sparksketch.kernels.buffers import fixed_view, int64_array
from sparksketch.moments.cauchy_norm import SMALLEST_EPSILON, CauchyNorm
from sparksketch.report.hitters import HeavyHitters, Item, SparseApproximation, least_units

# Stored sketches freeze these, since the table's shape follows from them.
_BITS = 64
_BUCKETS_PER_HITTER = 4  # so a heavy key outweighs the rest of its bucket 3 times in 4
_PRECISION = 8  # a count is within phi / 8 of the norm
_NORM_ERROR = 0.15  # 1 / 1.15² - 2 / 8 is above a half, which keeps out the keys below phi / 2
_RISKS = 3  # delta is shared by a missed key, a wrong count and a wrong norm

_SMALLEST_DELTA = 1e-8


class _Components(NamedTuple):
    """Views of the one table, so that merging, subtracting and rescaling need know no parts."""

    groups: np.ndarray  # (row, bucket, a counter for each bit and one for the whole bucket)
    check: CountMin
    norm: CauchyNorm


class GroupTesting(LinearSketch):
    """Hashes keys into buckets that count each of their bits, so a dominant key can be read off.

    Guarantee: with probability 1 - delta, `heavy_hitters` lists every key with |f| >= phi ||f||_1
    and none below half of that, each within phi ||f||_1 / 8 of its weight. Weights may be negative,
    and `a - b` finds the keys that changed most, however small the change beside the totals.
    Space: about 30 kB / phi, so 3 MB by default. Without deletions, `MisraGries` is far smaller.
    With `phi_low`, it lists none below that share instead; the closer to `phi`, the larger it is.

    >>> monday = ss.GroupTesting(phi=0.1).update(range(1000), [1_000_000] * 1000)
    >>> tuesday = monday.copy().add(42, 30)
    >>> [(item.key, item.count) for item in (tuesday - monday).heavy_hitters()]
    [(42, 30)]
    """

    _parameter_names = ("phi", "delta", "seed", "phi_low")
    phi_low: float | None = None
    _norm_error = _NORM_ERROR

    def __init__(
        self, phi: float = 0.01, delta: float = 0.01, seed: int = 0, *, phi_low: float | None = None
    ) -> None:
        self.phi = float(checks.share("phi", phi))
        self.delta = checks.probability("delta", delta)
        self.seed = checks.seed(seed)
        if self.delta < _SMALLEST_DELTA:
            raise LimitError(f"delta is {delta}, but the limit is {_SMALLEST_DELTA}")
        described = f"a GroupTesting with phi={phi}"
        checks.sketch_size(described, 8 * _BITS / max(self.phi, 1e-150))

        share, risk = self._share, Fraction(self.delta) / _RISKS
        precision: Fraction | int = _PRECISION
        if phi_low is not None:
            # A quarter of the gap for the norm's error, which counts twice, and for each margin.
            self.phi_low = float(checks.lower_share(phi_low, share))
            precision = 4 / (1 - Fraction(str(self.phi_low)) / share)
            if precision > 1 / SMALLEST_EPSILON:
                raise LimitError(f"phi_low is {phi_low}, but the limit is 96% of phi")
            self._norm_error = float(1 / precision)
        depth = next(d for d in itertools.count(1) if _BUCKETS_PER_HITTER**d * share * risk >= 1)
        width = math.ceil(_BUCKETS_PER_HITTER / share)
        self._groups_shape = depth, width, _BITS + 1
        check_depth = median_depth(float(risk) / (depth * width))
        self._check_shape = check_depth, round(math.ceil(precision / share) / ROW_FAILURE)
        self._norm_shape = self._empty_norm()._shape
        checks.sketch_size(described, self.nbytes)

    def heavy_hitters(
        self, phi: Share | None = None, *, keys: ManyKeys | None = None
    ) -> HeavyHitters:
        """The heavy keys, with bounds on their weights. `phi` may be raised above the sketch's.

        Integers, floats, booleans, dates and timestamps come from the sketch alone. Of other keys
        it holds only fingerprints: give `keys`, a collection that includes them, to name them.
        """
        share = self._share if phi is None else checks.share("phi", phi)
        if share < self._share:
            raise ParameterError(f"phi={phi} is too small for a sketch built with phi={self.phi}")
        return self._hitters(share, lambda wanted: self._found_in(keys, wanted))

    def sparse_approximation(self, k: int, *, keys: ManyKeys | None = None) -> SparseApproximation:
        """Up to `k` keys from this sketch alone; any that has `phi` is among those considered.

        `residual` is the ℓ1 distance from their estimates to the true vector. `keys` names them.
        """
        k = checks.whole("k", k)
        self._flush()
        parts = self._components()
        clear = self._recover(parts, _margin(parts.check) + 1)
        counts = parts.check._values(clear)
        largest = np.argsort(-np.abs(counts), kind="stable")[:k]
        kept, rest = clear.take(largest), parts.norm.copy()
        if len(kept):
            rest._absorb_distinct(Batch(kept, -counts[largest]))
        value, lower, upper = map(self._amount, rest._norm())
        hot = self._named(parts, kept, lambda wanted: self._found_in(keys, wanted))
        residual = Estimate(value, lower, upper, hot.confidence)
        return SparseApproximation(**vars(hot), residual=residual)

    def _hitters(self, share: Fraction, find: Callable[[np.ndarray], Keys]) -> HeavyHitters:
        self._flush()
        parts = self._components()
        cutoff = max(least_units(share, self._norm(parts)[1]) - _margin(parts.check), 1)
        return self._named(parts, self._recover(parts, cutoff), find)

    def _named(
        self, parts: _Components, heavy: Keys, find: Callable[[np.ndarray], Keys]
    ) -> HeavyHitters:
        """If they are only fingerprints, `find` gives keys that include those with them."""
        if not self._key_type.is_word:
            wanted = np.sort(heavy.fingerprints(self.seed))
            heavy = self._among(find(wanted), wanted)
            if len(heavy) < len(wanted):
                raise InputError(
                    f"{len(wanted) - len(heavy):,} of the {len(wanted):,} heavy keys are not among "
                    "the keys given to name them"
                )
        margin, counts = _margin(parts.check), parts.check._values(heavy).tolist()
        items = [
            Item(key, *map(self._amount, (count, count - margin, count + margin)))
            for key, count in zip(heavy.to_python(), counts, strict=True)
        ]
        whole = self._amount(self._norm(parts)[0])
        return hitters_of(self, items, confidence=1 - self.delta, whole=whole)

    def _found_in(self, keys: ManyKeys | None, wanted: np.ndarray) -> Keys:
        if keys is None:
            raise ParameterError(
                f"a GroupTesting holds only the fingerprints of {self._key_type} keys",
                "pass keys=, a collection that includes the heavy ones, to name them",
            )
        found = []
        for part in in_batches(keys):
            offered = Batch.of(part).keys
            self._check_key_type(offered.type)
            found.append(self._among(offered, wanted))
        return Keys.concat(found)

    def _among(self, keys: Keys, fingerprints: np.ndarray) -> Keys:
        """One key for each of the fingerprints that occurs."""
        rows = np.flatnonzero(np.isin(keys.fingerprints(self.seed), fingerprints))
        return keys.take(rows[np.unique(keys.fingerprints(self.seed)[rows], return_index=True)[1]])

    def _recover(self, parts: _Components, cutoff: int) -> Keys:
        """The candidates that the Count-Min reads as `cutoff` or more."""
        candidates = self._candidates(parts.groups)
        codes = fixed_view(candidates.values, np.int64)
        heavy = codes[np.abs(parts.check._values(candidates)) >= cutoff]
        if self._key_type.is_word:
            heavy = heavy[[_is_key(code, self._key_type) for code in heavy.tolist()]]
        return self._keys_of(heavy)

    def _candidates(self, groups: np.ndarray) -> Keys:
        """Each bucket's vote on every bit, if the key that it spells belongs in that bucket."""
        spelt = []
        for row, (a, b, c) in zip(groups, self._placing, strict=True):
            ones, whole = row[:, :_BITS], row[:, _BITS:]
            bits = np.abs(ones) > np.abs(whole - ones)
            codes = np.packbits(bits, axis=1, bitorder="little").view("<i8").ravel()
            fingerprints = self._keys_of(codes).fingerprints(self.seed)
            homes = families.row_bucket(fingerprints, a, b, c, len(row)).view(np.int64)
            spelt.append(codes[(homes == np.arange(len(row))) & row.any(axis=1)])
        return self._keys_of(np.unique(np.concatenate(spelt)))

    def _keys_of(self, codes: np.ndarray) -> Keys:
        return (Keys if self._key_type.is_word else HashedKeys)(self._key_type, int64_array(codes))

    def _norm(self, parts: _Components) -> tuple[int, int]:
        """||f||_1 and a lower bound on it. A row's absolute sum is one, exact if none cancel."""
        value, lower, _ = parts.norm._norm()
        at_least = max(exact_sum(np.abs(row)) for row in parts.check._table)
        if at_least == abs(self._total) >= lower:  # no sign of weights of both signs
            return at_least, at_least
        return max(value, at_least), max(lower, at_least)

    @property
    def _share(self) -> Fraction:
        return Fraction(str(self.phi))

    @property
    def _placing(self) -> np.ndarray:
        # Not the Count-Min's own hashes: it must be independent of the candidates that it checks.
        return hashing.random_words(self.seed, "groups", 3 * self._groups_shape[0]).reshape(-1, 3)

    @property
    def _shapes(self) -> tuple[tuple[int, ...], ...]:
        return self._groups_shape, self._check_shape, self._norm_shape

    @property
    def _shape(self) -> tuple[int]:
        return (sum(map(math.prod, self._shapes)),)

    def _tables(self) -> list[np.ndarray]:
        ends = np.cumsum([math.prod(shape) for shape in self._shapes[:-1]])
        return list(map(np.reshape, np.split(self._table, ends), self._shapes))

    def _empty_norm(self) -> CauchyNorm:
        return CauchyNorm(self._norm_error, self.delta / _RISKS, self.seed)

    def _components(self) -> _Components:
        depth, width = self._check_shape
        check = CountMin(width=width, depth=depth, seed=self.seed, signed=True)
        norm = self._empty_norm()
        groups, check._table, norm._table = self._tables()
        norm._scale = self._scale
        return _Components(groups, check, norm)

    def _absorb(self, batch: Batch) -> None:
        batch, parts = batch.distinct(), self._components()
        fingerprints = batch.keys.fingerprints(self.seed)
        is_word = batch.keys.type.is_word
        codes = fixed_view(batch.keys.values, np.uint64) if is_word else fingerprints
        kernels.add_to_bit_counters(fingerprints, batch.weights, codes, parts.groups, self._placing)
        parts.check._absorb(batch)
        parts.norm._absorb_distinct(batch)

    def _peak(self) -> int:
        groups, check, norm = self._components()
        return max(int(groups.max()), -int(groups.min()), check._peak(), norm._peak())

    def _write(self, out: Writer) -> None:
        for table in self._tables():  # apart, as only the norm's counters need all their 8 bytes
            out.table(table)

    def _read(self, source: Reader) -> None:
        self._table = np.concatenate([source.table(math.prod(shape)) for shape in self._shapes])
        groups, check, norm = self._components()
        rows = (*groups[:, :, _BITS], *check._table, norm._plain_sums)
        source.require(
            all(exact_sum(row) == self._total for row in rows), "a row does not add up to the total"
        )
        source.require(self._key_type != UNKNOWN or not self._table.any(), "it has no key type")


def _margin(check: CountMin) -> int:
    return check._margin(ROW_FAILURE)[0]


def _is_key(code: int, key_type: KeyType) -> bool:
    """Noise may spell a word that is no date or boolean."""
    try:
        canonical.decode(code, key_type)
    except ValueError:
        return False
    return True
