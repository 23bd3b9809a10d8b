"""What distinct counts pay for their accuracy: stored bits × relative variance, lower is better.

    python -m benchmarks.distinct_size [--keys N] [--trials N] [--peer-trials N]

The product hardly depends on a sketch's size, so it compares the designs. DataSketches answers
with a better estimator (HIP) while a sketch has seen a single stream; a distributed count is
always merged, so the merged rows are the ones to compare.
"""

from __future__ import annotations

import argparse
import math
from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import datasketches
import numpy as np

import sparksketch as ss

LG_SIZE = 12  # 4,096 bitmaps or registers in every sketch
TARGET = 2.3


class Reading(NamedTuple):
    name: str
    estimate: float
    nbytes: int


def ours(keys: np.ndarray) -> Iterator[Reading]:
    """Each key counts twice: an estimate is capped at the rows seen, which would flatter it."""
    halves = np.array_split(keys, 2)
    for template in ss.FlajoletMartin(bitmaps=2**LG_SIZE), ss.HyperLogLog(LG_SIZE):
        first, second = (template.empty().update(half) for half in halves)
        stored = (first + second + first + second).to_bytes()
        name = f"sparksketch {type(template).__name__}, merged"
        yield Reading(name, ss.from_bytes(stored).estimate().value, len(stored))


def peers(keys: np.ndarray) -> Iterator[Reading]:
    """Merging a sketch with one of its own first keys leaves the state that any merge would."""
    rows = keys.tolist()
    streams = rows, rows[: len(rows) // 20]

    whole, part = (_filled(datasketches.cpc_sketch(LG_SIZE), stream) for stream in streams)
    merged = _filled(datasketches.cpc_union(LG_SIZE), [whole, part]).get_result()
    for how, sketch in ("merged", merged), ("single stream", whole):
        yield Reading(f"DataSketches CPC, {how}", sketch.get_estimate(), len(sketch.serialize()))

    hll_4 = datasketches.tgt_hll_type.HLL_4
    whole, part = (_filled(datasketches.hll_sketch(LG_SIZE, hll_4), stream) for stream in streams)
    merged = _filled(datasketches.hll_union(LG_SIZE), [whole, part]).get_result(hll_4)
    for how, sketch in ("merged", merged), ("single stream", whole):
        nbytes = len(sketch.serialize_compact())
        yield Reading(f"DataSketches HLL4, {how}", sketch.get_estimate(), nbytes)


def _filled(sketch: Any, items: list[Any]) -> Any:
    deque(map(sketch.update, items), maxlen=0)
    return sketch


def measure(read: Callable[[np.ndarray], Iterator[Reading]], keys: int, trials: int) -> None:
    """Print a row for each sketch. Every trial has keys of its own."""
    readings = defaultdict(list)
    for trial in range(trials):
        for name, *reading in read(np.arange(trial * keys, (trial + 1) * keys)):
            readings[name].append(reading)
    for name, rows in readings.items():
        estimates, nbytes = np.array(rows).T
        squared_errors = (estimates / keys - 1) ** 2
        products = 8 * nbytes.mean() * squared_errors
        print(
            f"| {name} | {trials:,} | {nbytes.mean():,.0f} "
            f"| {math.sqrt(squared_errors.mean()):.2%} "
            f"| {products.mean():.2f} ± {products.std(ddof=1) / math.sqrt(trials):.2f} |",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--keys", type=int, default=1_000_000)
    parser.add_argument("--trials", type=int, default=6000)
    parser.add_argument("--peer-trials", type=int, default=600, help="they take a key at a time")
    arguments = parser.parse_args()
    print(f"{arguments.keys:,} distinct keys; the target for FlajoletMartin is {TARGET} at most.\n")
    print("| Sketch | Trials | Bytes | Relative error | Bits × variance, ± standard error |")
    print("|---|--:|--:|--:|--:|")
    measure(ours, arguments.keys, arguments.trials)
    measure(peers, arguments.keys, arguments.peer_trials)


if __name__ == "__main__":
    main()
