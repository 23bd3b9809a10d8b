"""Flajolet-Martin bitmaps with a maximum-likelihood estimate: the default distinct count."""

from __future__ import annotations

import functools
import math

import numpy as np

from sparksketch import kernels
from sparksketch.core import checks
from sparksketch.core.batch import Batch
from sparksketch.core.codec import Reader, Writer
from sparksketch.core.errors import LimitError
from sparksketch.core.estimate import Estimate
from sparksketch.core.sketch import Self
from sparksketch.distinct import entropy
from sparksketch.distinct.base import DistinctSketch
from sparksketch.kernels.families import RANKS

_ERROR_CONSTANT = 0.65  # the relative standard error is this over the root of the bitmaps
_FEWEST_BITMAPS, _MOST_BITMAPS = 16, 2**24
_MOST_LISTED = 64  # so few bitmaps in use are stored as they are: quicker, and hardly larger
_RANK_CHANCE = 0.5 ** np.minimum(np.arange(1, RANKS + 1), RANKS - 1)


class FlajoletMartin(DistinctSketch):
    """Each key sets, in one of many bitmaps, the bit for the trailing zeros of its hash.

    Guarantee: a relative standard error of `relative_error`, and less on small counts.
    Space: (0.65 / relative_error)² bitmaps of 8 bytes in memory and about 5 bits when stored:
    34 kB and 2.6 kB by default. Give the error, or the number of `bitmaps`.
    """

    _parameter_names = ("bitmaps", "seed")

    def __init__(
        self, relative_error: float | None = None, seed: int = 0, *, bitmaps: int | None = None
    ) -> None:
        error = checks.error_or_size("relative_error", relative_error, "bitmaps", bitmaps, 0.01)
        if bitmaps is None:
            bitmaps = max(math.ceil(round((_ERROR_CONSTANT / error) ** 2, 6)), _FEWEST_BITMAPS)
            if bitmaps > _MOST_BITMAPS:
                raise LimitError(
                    f"relative_error is {relative_error}, but the limit is 0.00016; "
                    "for an exact count use countDistinct"
                )
        self.bitmaps = checks.whole("bitmaps", bitmaps, _FEWEST_BITMAPS, _MOST_BITMAPS)
        self.seed = checks.seed(seed)

    @property
    def relative_error(self) -> float:
        return _ERROR_CONSTANT / math.sqrt(self.bitmaps)

    @property
    def nbytes(self) -> int:
        return 8 * self.bitmaps

    def estimate(self, confidence: float = 0.99) -> Estimate:
        checks.probability("confidence", confidence)
        ones = self._ones_by_rank()
        if not ones.any():
            return Estimate(0, 0, 0, 1.0)
        load = _likeliest_load(ones, self.bitmaps)
        count = load * self.bitmaps
        expected = np.minimum(load * _RANK_CHANCE, 700)
        information = self.bitmaps * float((expected**2 / np.expm1(expected)).sum())
        # The likelihood takes the count to be Poisson. It is fixed, so that share of variance goes.
        variance = max(1 / information - 1 / count, 0)
        return self._around(count, math.sqrt(variance), int(ones.sum()), confidence)

    @functools.cached_property
    def _bits(self) -> np.ndarray:
        return np.zeros(self.bitmaps, np.uint64)

    def _ones_by_rank(self) -> np.ndarray:
        used = self._bits[self._bits != 0].view(np.uint8).reshape(-1, 8)
        return np.unpackbits(used, axis=1, count=RANKS, bitorder="little").sum(0, dtype=np.int64)

    def _absorb(self, batch: Batch) -> None:
        kernels.set_rank_bits(batch.keys.fingerprints(self.seed), self._bits)

    def _combine(self, other: Self) -> None:
        self._bits |= other._bits

    def _write(self, out: Writer) -> None:
        out.count(self.bitmaps)
        used = np.flatnonzero(self._bits != 0)
        if len(used) <= min(_MOST_LISTED, self.bitmaps // 8):
            out.count(0)
            out.integers(used)
            out.integers(self._bits[used].view(np.int64))
        else:
            ranks = int(self._bits.max()).bit_length()
            out.count(ranks)
            entropy.write_planes(out, (self._bits & np.uint64(1 << r) != 0 for r in range(ranks)))

    def _read(self, source: Reader) -> None:
        source.require(source.count() == self.bitmaps, "its size is not what its parameters say")
        ranks = source.count()
        source.require(ranks <= RANKS, "a rank is too high")
        if ranks:
            for rank, plane in enumerate(entropy.read_planes(source, ranks, self.bitmaps)):
                self._bits[plane] |= np.uint64(1 << rank)
        else:
            used, bits = source.positions(self.bitmaps), source.integers()
            source.require(len(used) == len(bits), "bitmaps and positions differ in number")
            source.require(not (bits >> RANKS).any(), "a rank is too high")
            self._bits[used] = bits
        source.require(self._bits.any() == (self._total > 0), "its bitmaps contradict its total")


def _likeliest_load(ones: np.ndarray, bitmaps: int) -> float:
    """The keys per bitmap under which these counts of set bits are likeliest.

    The slope of the log-likelihood is convex and falling, so Newton's steps from below converge.
    """
    empty_mass = max(float((bitmaps - ones) @ _RANK_CHANCE), _RANK_CHANCE[-1] / 2)
    load = float(ones.sum()) / (empty_mass + float(ones @ _RANK_CHANCE) / 2)
    for _ in range(200):
        odds = 1 / np.expm1(np.minimum(load * _RANK_CHANCE, 700))
        slope = float(ones @ (_RANK_CHANCE * odds)) - empty_mass
        step = slope / float(ones @ (_RANK_CHANCE**2 * odds * (1 + odds)))
        load += step
        if step < 1e-10 * load:
            break
    return load
