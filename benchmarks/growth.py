"""Each sketch's time as rows and size grow, and that of `add`: `python -m benchmarks.growth`."""

from __future__ import annotations

import collections
import os
import time
from collections.abc import Callable
from typing import Any

import numpy as np

import sparksketch as ss
from benchmarks import data
from benchmarks.harness import print_table

ROWS, ADDS = 500_000, 1_000_000
KEYS = data.scramble(np.arange(10 * ROWS, dtype=np.uint64))
# From a factor of 1 or 10, a sketch of that size. Those that touch all their state get fewer rows.
SKETCHES: dict[str, tuple[Callable[[int], Any], int]] = {
    "AdaptiveSampling(500,000)": (lambda x: ss.AdaptiveSampling(ROWS * x), ROWS),
    "ExactCounts of 500,000 keys": (lambda x: ss.ExactCounts(KEYS[: ROWS * x]), ROWS),
    "MisraGries(100,000)": (lambda x: ss.MisraGries(100_000 * x), ROWS),
    "Reservoir(500,000)": (lambda x: ss.Reservoir(ROWS * x, seed=0), ROWS),
    "CountMin": (lambda x: ss.CountMin(1e-4 / x), ROWS),
    "CountSketch": (lambda x: ss.CountSketch(width=100_000 * x), ROWS),
    "AMS": (lambda x: ss.AMS(width=50_000 * x), ROWS),
    "FlajoletMartin": (lambda x: ss.FlajoletMartin(bitmaps=4225 * x), ROWS),
    "HyperLogLog(14), then 17": (lambda x: ss.HyperLogLog(14 if x == 1 else 17), ROWS),
    "Morris": (lambda x: ss.Morris(256 * x, 0), ROWS),
    "GroupTesting": (lambda x: ss.GroupTesting(0.01 / x), ROWS // 10),
    "CauchyNorm": (lambda x: ss.CauchyNorm(counters=2048 * x), ROWS // 10),
    "MinValue": (lambda x: ss.MinValue(256 * x), ROWS // 10),
    "TrailingZeros": (lambda x: ss.TrailingZeros(65 * x), ROWS // 10),
}


def seconds(work: Callable[[], Any], rounds: int = 3) -> float:
    def once() -> float:
        start = time.perf_counter()
        work()
        return time.perf_counter() - start

    return min(once() for _ in range(rounds))


def growth(make: Callable[[int], Any], rows: int) -> list[str]:
    def timed(size: int, length: int) -> float:
        template = make(size)

        def fill() -> None:
            sketch = template.empty().update(KEYS[: rows * length])
            sketch.nbytes  # noqa: B018  (it settles what waits)
            if sketch.total != rows * length:
                raise SystemExit(f"{sketch} is wrong")

        return seconds(fill, 5 if size * length == 1 else 2)

    base = timed(1, 1)
    return [
        f"{base * 1000:.0f}",
        *(f"{timed(*f) / base:.1f}×" for f in ((1, 10), (10, 1), (10, 10))),
    ]


def microseconds_to_add(kind: Any, keys: list[Any]) -> str:
    def fill() -> None:
        sketch = kind()
        collections.deque(map(sketch.add, keys), maxlen=0)
        if sketch.total != len(keys):
            raise SystemExit(f"{sketch} is wrong")

    return f"{seconds(fill, 1) / len(keys) * 1e6:.2f}"


def main() -> None:
    os.environ["SPARKSKETCH_KERNELS"] = "compiled"
    rows = [(name, *growth(*sizing)) for name, sizing in SKETCHES.items()]
    print_table("One update", ["Sketch", "ms", "10× the rows", "10× the size", "Both"], rows)

    ids = data.scramble(data.zipf(np.random.default_rng(0), 0, ADDS))
    longs, urls = ids.tolist(), data.urls(ids).to_pylist()
    kinds = [ss.CountMin, ss.CountSketch, ss.MisraGries, ss.ExactCounts, ss.GroupTesting]
    kinds += [ss.FlajoletMartin, ss.HyperLogLog, ss.AdaptiveSampling, ss.MinValue, ss.TrailingZeros]
    columns = longs, urls, list(zip(longs, urls, strict=True))
    microseconds_to_add(ss.MisraGries, urls[:20_000])  # loads the kernels for strings
    rows = [
        (kind.__name__, *(microseconds_to_add(kind, keys) for keys in columns)) for kind in kinds
    ]
    print_table("Microseconds for an add", ["Sketch", "longs", "strings", "pairs of both"], rows)


if __name__ == "__main__":
    main()
