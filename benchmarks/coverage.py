"""How often intervals miss where approximations break: `python -m benchmarks.coverage`."""

from __future__ import annotations

import argparse
import functools
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
from scipy import stats

import sparksketch as ss
from benchmarks.harness import CORES, print_table
from sparksketch import kernels
from sparksketch.core.weights import ones
from sparksketch.kernels.families import RANKS
from tests.sketches.edges import CONFIDENCES, EDGES, misses
from tests.sketches.evidence import SIGNIFICANCE

TRIALS, _AT_ONCE = 200_000, 2000
SMALL = [
    (sketch, keys)
    for cells, loads in ((16, (12, 40, 500)), (64, (50, 1000)), (256, (170,)))
    for sketch in (ss.HyperLogLog(cells.bit_length() - 1), ss.FlajoletMartin(bitmaps=cells))
    for keys in loads
]


def row(name: str, seeds: int) -> list[str]:
    tallies = list(misses(EDGES[name], seeds).values())
    cells = [_cell(missed, seeds, risk) for missed, risk in tallies]
    has_its_own = len({risk for _, risk in tallies}) == 1 and tallies[0][1]
    return (
        [f"{name}; stated {has_its_own:.2%}", cells[0], "", ""] if has_its_own else [name, *cells]
    )


def simulated(sketch: Any, keys: int) -> list[str]:
    """Random hashes straight into many sketches' cells, for trials enough to see one in 10,000."""
    rng, cells, missed = np.random.default_rng(0), sketch._cells[0], np.zeros(len(CONFIDENCES))
    for _ in range(TRIALS // _AT_ONCE):
        hashes = rng.integers(2**64, size=_AT_ONCE * keys, dtype=np.uint64)
        rows = hashes, ones(len(hashes)), np.arange(_AT_ONCE).repeat(keys)
        if isinstance(sketch, ss.HyperLogLog):
            kernels.raise_group_registers(*rows, ranks := np.zeros((_AT_ONCE, cells), np.uint8))
            tallies = [(ranks == rank + 1).sum(axis=1) for rank in range(RANKS)]
        else:
            kernels.set_group_bits(*rows, bits := np.zeros((_AT_ONCE, cells), np.uint64))
            tallies = [
                np.count_nonzero(bits & np.uint64(1 << rank), axis=1) for rank in range(RANKS)
            ]
        for i, confidence in enumerate(CONFIDENCES):
            _, lower, upper = sketch._intervals(
                np.array(tallies).T, np.full(_AT_ONCE, 2**60), confidence
            )
            missed[i] += np.count_nonzero((lower > keys) | (upper < keys))
    name = f"{type(sketch).__name__} of {cells} cells, {keys:,} keys"
    return [name, *(_cell(n, TRIALS, 1 - c) for n, c in zip(missed, CONFIDENCES, strict=True))]


def _cell(missed: int, trials: int, risk: float) -> str:
    return f"{missed / trials:.3%}" + " TOO OFTEN" * bool(
        missed > stats.binom.isf(SIGNIFICANCE, trials, risk)
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3000)
    seeds = parser.parse_args().seeds
    with ProcessPoolExecutor(CORES) as pool:
        rows = list(pool.map(functools.partial(row, seeds=seeds), EDGES))
        small = list(pool.map(simulated, *zip(*SMALL, strict=True)))
    print_table(f"Missed, of {TRIALS:,} trials", ["Case", *(f"At {c}" for c in CONFIDENCES)], small)
    print_table(f"Missed, of {seeds:,} seeds", ["Case", *(f"At {c}" for c in CONFIDENCES)], rows)


if __name__ == "__main__":
    main()
