"""HyperLogLog with Ertl's improved estimator, which needs no tables of bias."""

from __future__ import annotations

import math

import numpy as np

from sparksketch import kernels
from sparksketch.core import checks
from sparksketch.core.batch import Batch
from sparksketch.core.codec import Reader, Writer
from sparksketch.core.sketch import Self
from sparksketch.distinct.ranked import RankSketch
from sparksketch.kernels import families, portable
from sparksketch.kernels.families import RANKS

_ERROR_CONSTANT = 1.04
_RANK_BITS = 6
_RANK_MASK = (1 << _RANK_BITS) - 1
_SHIFTS = _RANK_BITS * np.arange(4, dtype=np.uint32)  # four ranks fill three bytes
_LISTED, _PACKED = range(2)
_NO_ENTRIES = np.empty(0, np.int64)


class HyperLogLog(RankSketch):
    """Each of 2^precision registers keeps the most trailing zeros among the hashes sent to it.

    Guarantee: a relative standard error of 1.04 / sqrt(2^precision), and less on small counts:
    0.8% by default. Space: a byte for each register in memory and 6 bits when stored, so 16 kB and
    12 kB by default; but only a few bytes for each key while there are few, which suits many small
    groups. For one large count, `FlajoletMartin` stores the same accuracy in a third of the bytes.

    >>> users = ss.HyperLogLog(precision=12).update(range(100_000)).estimate()
    >>> users.lower <= 100_000 <= users.upper
    True
    """

    # While few registers are in use they are a sorted list of entries, each a position and a rank.
    _entries: np.ndarray = _NO_ENTRIES
    _registers: np.ndarray | None = None
    _parameter_names = ("precision", "seed")

    def __init__(self, precision: int = 14, seed: int = 0) -> None:
        self.precision = checks.whole("precision", precision, 4, 24)
        self.seed = checks.seed(seed)

    @property
    def relative_error(self) -> float:
        """The standard error of a large count, as a share of it."""
        return _ERROR_CONSTANT * (1 + 1 / self._size) / math.sqrt(self._size)

    @property
    def _size(self) -> int:
        return 1 << self.precision

    @property
    def _most_entries(self) -> int:
        return self._size // 8

    def _largest_nbytes(self) -> int:
        return self._size

    def _tally(self) -> np.ndarray:
        ranks = self._entries & _RANK_MASK if self._registers is None else self._registers
        return np.bincount(ranks, minlength=RANKS + 1)[1:]

    @property
    def _cells(self) -> tuple[int, tuple[float, ...]]:
        return self._size, (1.0,)

    def _counts(self, tallies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        counts = _ertl(tallies, self._size)
        # With few keys the empty registers alone give a better count, and the estimator uses them.
        loads = np.minimum(counts / self._size, 3.0)
        errors_when_few = np.sqrt((np.expm1(loads) - loads) / self._size) / loads
        return counts, np.minimum(errors_when_few, self.relative_error)

    def _absorb(self, batch: Batch) -> None:
        hashes = batch.keys.fingerprints(self.seed)
        if self._registers is not None or len(hashes) > self._most_entries:
            kernels.raise_registers(hashes, self._all_registers())
        else:
            positions = families.scale_down(hashes, self._size).view(np.int64)
            self._enter(positions << _RANK_BITS | portable.ranks(hashes))

    def _combine(self, other: Self) -> None:
        if other._registers is None:
            self._enter(other._entries)
        else:
            np.maximum(self._all_registers(), other._registers, out=self._all_registers())

    def _enter(self, entries: np.ndarray) -> None:
        if self._registers is not None:
            ranks = (entries & _RANK_MASK).astype(np.uint8)
            np.maximum.at(self._registers, entries >> _RANK_BITS, ranks)
            return
        entries = np.sort(np.concatenate([self._entries, entries]))
        is_highest = np.ones(len(entries), bool)
        is_highest[:-1] = (entries[:-1] ^ entries[1:]) > _RANK_MASK
        self._entries = entries[is_highest]
        if len(self._entries) > self._most_entries:
            self._all_registers()

    def _all_registers(self) -> np.ndarray:
        if self._registers is None:
            entries, self._entries = self._entries, _NO_ENTRIES
            self._registers = np.zeros(self._size, np.uint8)
            self._enter(entries)
        return self._registers

    def _write(self, out: Writer) -> None:
        entries, registers = self._entries, self._registers
        if registers is not None:
            if np.count_nonzero(registers) > self._most_entries:
                out.count(_PACKED)
                out.blob(_pack(registers))
                return
            used = np.flatnonzero(registers)
            entries = used << _RANK_BITS | registers[used]
        out.count(_LISTED)
        out.integers(entries)

    def _read(self, source: Reader) -> None:
        layout = source.count()
        source.require(layout <= _PACKED, "its registers have an unknown layout")
        if layout == _PACKED:
            packed = source.blob()
            source.require(8 * len(packed) == _RANK_BITS * self._size, "it lacks registers")
            ranks = self._registers = _unpack(packed)
        else:
            entries = source.positions(self._size << _RANK_BITS)
            ranks = entries & _RANK_MASK
            source.require(ranks.all(), "a listed register is empty")
            self._enter(entries)
        source.require(ranks.max(initial=0) <= RANKS, "a rank is too high")
        source.require(ranks.any() == (self._total > 0), "its registers contradict its total")


def _pack(registers: np.ndarray) -> bytes:
    words = (registers.reshape(-1, 4).astype(np.uint32) << _SHIFTS).sum(axis=1).astype("<u4")
    return words.view(np.uint8).reshape(-1, 4)[:, :3].tobytes()


def _unpack(packed: bytes) -> np.ndarray:
    words = np.pad(np.frombuffer(packed, np.uint8).reshape(-1, 3), ((0, 0), (0, 1))).view("<u4")
    return (words >> _SHIFTS & _RANK_MASK).astype(np.uint8).ravel()


def _ertl(tallies: np.ndarray, size: int) -> np.ndarray:
    """The harmonic mean, with the empty and the full registers replaced by what they hide."""
    halves = 0.5 ** np.arange(1, RANKS)
    hidden = size * _tau(1 - np.minimum(tallies[:, -1], size - 0.5) / size) * halves[-1]
    mass = tallies[:, :-1] @ halves + hidden + size * _sigma(1 - tallies.sum(axis=1) / size)
    return size * size / (2 * math.log(2)) / mass


def _sigma(x: np.ndarray) -> np.ndarray:
    total, weight = x, 1
    while (x > 1e-30).any():
        x = x * x
        total = total + x * weight
        weight *= 2
    return total


def _tau(x: np.ndarray) -> np.ndarray:
    if (x == 1).all():
        return np.zeros(len(x))
    return (1 - x - sum((1 - x ** (0.5**k)) ** 2 * 0.5**k for k in range(1, 30))) / 3
