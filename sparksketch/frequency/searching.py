"""Tables store no keys, so these questions try each key of a domain that the user names."""

from __future__ import annotations

import itertools
import warnings
from abc import abstractmethod
from collections.abc import Iterator
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from sparksketch.core import checks, statistics
from sparksketch.core.argument_types import ManyKeys, Share
from sparksketch.core.arrays import to_arrow
from sparksketch.core.batch import PIECE_ROWS
from sparksketch.core.errors import ParameterError
from sparksketch.core.estimate import Estimate
from sparksketch.core.keys import NO_KEYS, Keys
from sparksketch.frequency.point_table import PointTable
from sparksketch.report.frames import Origin
from sparksketch.report.hitters import HeavyHitters, Item, SparseApproximation

_UNKNOWN_NORM = (
    "weights cancel within this table's buckets, so it knows only that their absolute sum is at "
    "least {:,}; keys far below phi may be listed, and GroupTesting would tell them apart"
)


class Threshold(NamedTuple):
    least: int  # a weight that every heavy key reaches
    whole: int  # the norm behind it
    risk: float
    is_whole_known: bool = True


class SearchableTable(PointTable):
    def heavy_in(
        self, domain: ManyKeys, phi: Share, *, phi_low: Share | None = None
    ) -> HeavyHitters:
        """The heavy keys among `domain`, which is tried in batches and may be a lazy `range`.

        `delta` is spread over the domain, so that all the bounds hold together. With `phi_low`, no
        key below that share is listed; if the table is too coarse to promise it, that is an error.
        """
        share = checks.share("phi", phi)
        self._flush()
        least, whole, risk, is_whole_known = self._threshold(share)
        sure = 0 if phi_low is None else self._surely(checks.lower_share(phi_low, share))
        cutoff, miss = self._cutoff(least, share)
        if cutoff <= 0 and whole:
            raise ParameterError(
                f"phi={phi} is too small for this sketch, whose error is as large as a heavy key; "
                "raise phi, or use a smaller epsilon"
            )
        tried, found = 0, []
        for keys in map(self._query, in_batches(domain)):
            tried += len(keys)
            found.append(keys.take(np.flatnonzero(np.abs(self._values(keys)) >= max(cutoff, 1))))
        heavy = Keys.concat(found)
        items, failure = self._items(heavy.take(heavy.number()[1]), tried)
        items = [item for item in items if max(item.upper, -item.lower) >= self._amount(least)]
        if any(max(item.lower, -item.upper, 0) < self._amount(sure) for item in items):
            raise ParameterError(
                f"this sketch cannot tell a share of {phi} from one of {phi_low}; "
                "set them further apart, or use a smaller epsilon"
            )
        if not is_whole_known:
            warnings.warn(_UNKNOWN_NORM.format(self._amount(whole)), stacklevel=2)
        facts = (
            max(1 - risk - miss - failure, 0.0),
            Origin.of(self._key_type, self._spark_schema),
            self._amount(whole),
        )
        return HeavyHitters(
            items, self.total, self.nulls, False, *facts, _has_shares=is_whole_known
        )

    def sparse_approximation(self, domain: ManyKeys, k: int) -> SparseApproximation:
        """The `k` keys of `domain` with the largest estimates, from this sketch alone.

        `residual` is the distance from those estimates to the true vector, in the sketch's norm.
        """
        k, tried, best = checks.whole("k", k), 0, NO_KEYS
        for keys in map(self._query, in_batches(domain)):
            tried, both = tried + len(keys), Keys.concat([best, keys])
            both = both.take(both.number()[1])
            sizes = np.abs(self._values(both))
            best = both.take(np.argsort(-sizes, kind="stable")[: min(k, np.count_nonzero(sizes))])
        self._flush()
        items, failure = self._items(best, tried)
        residual, whole = self._residual(best, items)
        confidence = max(residual.confidence - failure, 0.0)
        facts = confidence, Origin.of(self._key_type, self._spark_schema), whole
        return SparseApproximation(
            items,
            self.total,
            self.nulls,
            False,
            *facts,
            residual=residual._replace(confidence=confidence),
        )

    @abstractmethod
    def _threshold(self, phi: Fraction) -> Threshold: ...

    @abstractmethod
    def _surely(self, phi: Fraction) -> int:
        """A weight that has this share, if the norm is as large as it may be."""

    @abstractmethod
    def _residual(self, keys: Keys, items: list[Item]) -> tuple[Estimate, Any]:
        """The norm of what these estimates leave, if their bounds hold; and that of the stream."""

    def _cutoff(self, least: int, phi: Fraction) -> tuple[int, float]:
        """An estimate that all of the 1 / phi keys with weight `least` reach, and the risk."""
        margin, failure = self._margin(self._row_failure_for(self.delta * float(phi) / 4))
        return least - margin, failure / float(phi)

    def _items(self, keys: Keys, tried: int) -> tuple[list[Item], float]:
        """With bounds that hold for all the keys tried, and the risk that any does not."""
        lowers, uppers, failure = self._ends(keys, self.delta / 2 / max(tried, 1))
        rows = zip(
            keys.to_python(),
            self._values(keys).tolist(),
            lowers.tolist(),
            uppers.tolist(),
            strict=True,
        )
        return [Item(key, *map(self._amount, numbers)) for key, *numbers in rows], tried * failure

    def _ends(self, keys: Keys, risk: float) -> tuple[np.ndarray, np.ndarray, float]:
        """A few giant keys make a majority of wrong rows too likely; but not one of all rows.

        The truth is well below a key's j-th lowest reading only if that row and all above it are
        wrong. Each j gives an interval in this way, and they share the risk.
        """
        readings = np.sort(self._readings(keys), axis=0).astype(object)
        wrongs = range(self.depth, self.depth // 2, -1)
        chances = [
            statistics.tolerable_row_failure(self.depth, risk / len(wrongs), wrong)
            for wrong in wrongs
        ]
        lowers: list[np.ndarray] = []
        uppers, failure = [], 0.0
        for wrong, chance in zip(wrongs, chances, strict=True):
            if (rank := int(chance * self.width)) or not lowers:
                noise = self._noise(max(rank, 1))
                lowers.append(readings[self.depth - wrong] - noise)
                uppers.append(readings[wrong - 1] + noise)
                failure += statistics.binomial_tail(self.depth, wrong, max(rank, 1) / self.width)
        return np.max(lowers, axis=0), np.min(uppers, axis=0), failure


def in_batches(domain: Any) -> Iterator[Any]:
    """A collection of keys, which may be lazy, in pieces that are lists or arrays."""
    if isinstance(domain, range):
        for start in range(0, len(domain), PIECE_ROWS):
            part = domain[start : start + PIECE_ROWS]
            yield part.start + part.step * np.arange(len(part))
    elif isinstance(domain, Iterator | set | frozenset):
        remaining = iter(domain)
        yield from iter(lambda: list(itertools.islice(remaining, PIECE_ROWS)), [])
    else:
        array = to_arrow(domain)
        yield from (array[at : at + PIECE_ROWS] for at in range(0, len(array), PIECE_ROWS))
