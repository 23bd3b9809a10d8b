"""Stored sketches of every kind and format version, and the answers that they must keep giving.

Released fixtures are never regenerated. `python -m tests.stored.fixtures` adds those that the
current format version lacks, and touches no other.
"""

import datetime as dt
import json
from decimal import Decimal
from pathlib import Path

import sparksketch as ss
from sparksketch.core.format import VERSION

FOLDER = Path(__file__).parent

# By arithmetic alone, since a library's random generator may change.
NUMBERS = [(3000 // (i * 7919 % 3000 + 1)) * (1 if i % 2 else i) - 2 for i in range(3000)]
NUMBERS += [2**62] * 1500
WORDS = [f"päge/{number}" * (1 + number % 4) for number in NUMBERS]
STREAMS = {
    "empty": ([], None),
    "few": ([5, -1, 5, None], [Decimal("0.25"), 1, 2, 3]),
    "integers": (NUMBERS, None),
    "strings": (WORDS, [1 + i % 3 for i in range(len(WORDS))]),
}
EVERY_KEY_TYPE = (
    -7,
    -0.5,
    True,
    dt.date(1969, 7, 20),
    dt.datetime(2024, 1, 2, 3, 4, 5, 6, dt.timezone.utc),
    dt.datetime(2024, 1, 2, 3, 4, 5, 6),
    "é",
    b"\xff",
    Decimal("-12.50"),
    ("a", None),
    [1, None],
)
SKETCHES = {
    "AdaptiveSampling": lambda: ss.AdaptiveSampling(64, seed=1),
    "AMS": lambda: ss.AMS(width=64, depth=3, seed=1),
    "CauchyNorm": lambda: ss.CauchyNorm(0.5, 0.1, seed=1),
    "CountMin": lambda: ss.CountMin(width=64, depth=3, seed=1),
    "CountMin-signed": lambda: ss.CountMin(width=64, depth=3, seed=-1, signed=True),
    "CountSketch": lambda: ss.CountSketch(width=64, depth=3, seed=1),
    "ExactCounts": ss.ExactCounts,
    "FlajoletMartin": lambda: ss.FlajoletMartin(bitmaps=100, seed=1),
    "GroupTesting": lambda: ss.GroupTesting(0.3, 0.2, seed=1),
    "HyperLogLog": lambda: ss.HyperLogLog(7, seed=1),
    "Majority": ss.Majority,
    "MinValue": lambda: ss.MinValue(16, seed=1),
    "MisraGries": lambda: ss.MisraGries(8),
    "Morris": lambda: ss.Morris(16, seed=1),
    "Reservoir": lambda: ss.Reservoir(5, seed=1),
    "Reservoir-replace": lambda: ss.Reservoir(5, replace=True, seed=1),
    "TrailingZeros": lambda: ss.TrailingZeros(9, seed=1),
}


def recipes():
    """For each fixture's name: how to make its empty sketch, its keys and its weights."""
    made = {
        f"{kind}.{stream}": (make, *STREAMS[stream])
        for kind, make in SKETCHES.items()
        for stream in STREAMS
        if kind != "ExactCounts" or stream in ("empty", "few")
    }
    made["ExactCounts.watched"] = (lambda: ss.ExactCounts([2**62, 9]), NUMBERS, None)
    made["ExactCounts.every-type"] = (ss.ExactCounts, [EVERY_KEY_TYPE], [-3])
    for i, key in enumerate(EVERY_KEY_TYPE):
        made[f"CountMin.type-{i}"] = (SKETCHES["CountMin"], [key], None)
    return made


def answers(sketch, keys):
    said = {"total": sketch.total, "nulls": sketch.nulls, "key_type": sketch.key_type}
    present = [key for key in keys if key is not None]
    if hasattr(sketch, "estimate_many"):
        said["estimates"] = [e[:3] for e in sketch.estimate_many(present[-1:])]
    elif hasattr(sketch, "estimate"):
        said["estimate"] = sketch.estimate()[:3]
    if isinstance(sketch, ss.GroupTesting):
        said["heavy"] = sketch.heavy_hitters(keys=present).items
    elif hasattr(sketch, "heavy_hitters"):
        said["heavy"] = sketch.heavy_hitters().items
    if hasattr(sketch, "sample"):
        said["sample"] = sketch.sample()
    return json.loads(json.dumps(said, default=str))


def add_missing():
    folder = FOLDER / f"v{VERSION}"
    folder.mkdir(exist_ok=True)
    index = folder / "answers.json"
    recorded = json.loads(index.read_text()) if index.exists() else {}
    for name, (make, keys, weights) in recipes().items():
        if name not in recorded:
            sketch = make().update(keys, weights)
            sketch.save(folder / f"{name}.sketch")
            recorded[name] = answers(sketch, keys)
    lines = (f"{json.dumps(name)}: {json.dumps(said)}" for name, said in sorted(recorded.items()))
    index.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    add_missing()
