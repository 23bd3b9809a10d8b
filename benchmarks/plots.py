"""Draw each sketch's error against its size: `python -m benchmarks.plots`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import pyplot

import sparksketch as ss
from benchmarks import data

DOCS = Path(__file__).parents[1] / "docs"
ROWS, SEEDS = 2_000_000, 40


def plot_errors(axes: Any) -> None:
    ids = data.scramble(data.zipf(np.random.default_rng(0), 0, ROWS))
    keys, counts = np.unique(ids, return_counts=True)
    top = np.argsort(-counts)[:1000]

    def frequency_error(sketch: Any) -> tuple[int, float]:
        values = [estimate.value for estimate in sketch.update(ids).estimate_many(keys[top])]
        return len(sketch.to_bytes()), np.abs(values - counts[top]).mean() / ROWS

    def distinct_error(kind: Any, **size: int) -> tuple[float, float]:
        sketches = [kind(seed=seed, **size).update(keys, counts) for seed in range(SEEDS)]
        errors = np.array([sketch.estimate().value for sketch in sketches]) / len(keys) - 1
        return np.mean([len(sketch.to_bytes()) for sketch in sketches]), np.sqrt(np.mean(errors**2))

    powers = range(6, 15, 2)
    frequency = {
        "MisraGries": [frequency_error(ss.MisraGries(4 << p)) for p in powers],
        "CountMin": [frequency_error(ss.CountMin(width=2 << p, depth=5)) for p in powers],
        "CountSketch": [frequency_error(ss.CountSketch(width=2 << p, depth=5)) for p in powers],
    }
    distinct = {
        "FlajoletMartin": [distinct_error(ss.FlajoletMartin, bitmaps=1 << p) for p in powers],
        "HyperLogLog": [distinct_error(ss.HyperLogLog, precision=p) for p in powers],
        "AdaptiveSampling": [distinct_error(ss.AdaptiveSampling, capacity=1 << p) for p in powers],
    }
    labels = [
        ("Counts of the 1,000 heaviest keys", "mean error, as a share of the total"),
        ("Distinct count", "relative standard error"),
    ]
    for ax, curves, (title, measure) in zip(axes, (frequency, distinct), labels, strict=True):
        for name, points in curves.items():
            ax.loglog(*zip(*points, strict=True), marker="o", label=name)
        ax.set(title=title, xlabel="stored bytes", ylabel=measure)
        ax.legend(frameon=False)


if __name__ == "__main__":
    figure, axes = pyplot.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
    plot_errors(axes)
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
    figure.savefig(DOCS / "error.png", dpi=110)
