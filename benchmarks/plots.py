"""Draw the plots of docs/benchmarks.md: `python -m benchmarks.plots`, after `make bench`."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import pyplot

import sparksketch as ss
from benchmarks import data
from benchmarks.speed import GROUP_BY, IN_SQL, OURS, RESULTS

DOCS = Path(__file__).parents[1] / "docs"
BLUE, GREY = "#4c78a8", "#bab0ac"
SHOWN = {
    OURS: "sparksketch",
    "ClickHouse topK": "ClickHouse topK (approximate)",
    IN_SQL: "sparksketch, direct route off",
    "Spark approx_top_k": "Spark approx_top_k (approximate)",
    GROUP_BY: "Spark groupBy",
}
ROWS, SEEDS = 2_000_000, 40


def plot_speed(axes: Any) -> None:
    for ax, (column, results) in zip(axes, json.loads(RESULTS.read_text()).items(), strict=True):
        seconds = [results[name]["seconds"] for name in SHOWN]
        colours = [BLUE if name in (OURS, IN_SQL) else GREY for name in SHOWN]
        ax.bar_label(ax.barh(list(SHOWN.values()), seconds, color=colours), fmt="%.1f", padding=3)
        ax.set(title=f"Heavy hitters of 40 million {column}", xlabel="seconds", ylim=(4.5, -0.5))
        ax.margins(x=0.12)
    axes[1].set_yticks([])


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
    for name, draw, height in (("speed", plot_speed, 2.6), ("error", plot_errors, 3.6)):
        figure, axes = pyplot.subplots(1, 2, figsize=(10, height), layout="constrained")
        draw(axes)
        for ax in axes:
            ax.spines[["top", "right"]].set_visible(False)
        figure.savefig(DOCS / f"{name}.png", dpi=110)
