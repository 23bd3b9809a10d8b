"""Batch updates on one core without Spark, beside the `datasketches` package."""

from __future__ import annotations

import collections
import math
from collections.abc import Callable
from typing import Any

import datasketches
import numpy as np

import sparksketch as ss
from benchmarks import data
from benchmarks.harness import Case

ROWS = 5_000_000
SKETCHES = ("Count-Min", "Misra-Gries", "Distinct")


def local_cases(column: str) -> dict[str, Case]:
    """Each library gets the keys in the form that it takes fastest; we also get its list."""
    ids = data.scramble(data.zipf(np.random.default_rng(0), 0, ROWS))
    array = ids if column == "longs" else data.urls(ids)
    keys = array.tolist()
    counts = collections.Counter(keys)
    [(top, count)], distinct = counts.most_common(1), len(counts)

    def theirs(make: Callable[[], Any]) -> Any:
        sketch = make()
        collections.deque(map(sketch.update, keys), maxlen=0)  # the fastest loop that Python has
        return sketch

    frequent = (
        datasketches.frequent_items_sketch
        if column == "longs"
        else datasketches.frequent_strings_sketch
    )
    contests = [
        # Ours and theirs, each with how to ask it; then the truth, and the error allowed.
        (
            (lambda: ss.CountMin(width=27_183, depth=5), lambda s: s.estimate(top).value),
            (lambda: datasketches.count_min_sketch(5, 27_183), lambda s: s.get_estimate(top)),
            (count, 1e-4 * ROWS),
        ),
        (
            (lambda: ss.MisraGries(1536), lambda s: s.estimate(top).value),
            (lambda: frequent(11), lambda s: s.get_lower_bound(top)),  # which holds 1,536 keys
            (count, ROWS / 500),
        ),
        (
            (lambda: ss.FlajoletMartin(0.01), lambda s: s.estimate().value),
            (lambda: datasketches.hll_sketch(12, datasketches.HLL_8), lambda s: s.get_estimate()),
            (distinct, 0.05 * distinct),
        ),
    ]

    def case(
        fill: Callable[[], Any], ask: Callable[[Any], float], truth: int, error: float
    ) -> Case:
        return Case(fill, lambda sketch: math.isclose(ask(sketch), truth, abs_tol=error))

    cases = {}
    for name, ((make, ask), (make_theirs, ask_theirs), truth) in zip(
        SKETCHES, contests, strict=True
    ):
        cases[f"{name}, local array"] = case(lambda m=make: m().update(array), ask, *truth)
        cases[f"{name}, local list"] = case(lambda m=make: m().update(keys), ask, *truth)
        cases[f"{name}, datasketches"] = case(lambda m=make_theirs: theirs(m), ask_theirs, *truth)
    return cases
