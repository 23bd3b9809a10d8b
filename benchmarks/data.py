"""The benchmarks' data, generated once, with its true answers from NumPy."""

from __future__ import annotations

import json
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

FOLDER = Path(__file__).parent / "data"
PHI = 0.001
TRACKED = 2048  # by approx_top_k: as many counters as our Misra-Gries has at this phi
FILES = 8
FILTER = "hundred < 50"  # half of the rows, at random, so that no row group can be skipped
COLUMNS = ("longs", "strings")

_URL_PREFIX = b"https://example.com/page"  # and 16 hexadecimal digits: 40 bytes


def zipf(rng: np.random.Generator, start: int, rows: int) -> np.ndarray:
    """Exponent 1 over 10^8 ranks."""
    return np.exp(rng.random(rows) * math.log(1e8)).astype(np.uint64)


SHAPES: dict[str, tuple[int, Callable[[np.random.Generator, int, int], np.ndarray]]] = {
    "zipf": (40_000_000, zipf),
    "1,000 keys": (40_000_000, lambda rng, _, rows: rng.integers(1000, size=rows, dtype=np.uint64)),
    "all distinct": (40_000_000, lambda _, at, rows: np.arange(at, at + rows, dtype=np.uint64)),
    "100,000 rows": (100_000, zipf),
}


@dataclass
class Dataset:
    path: Path
    rows: int
    distinct: int
    heavy_ids: list[tuple[int, int]]
    join_rows: int = 0  # with its filtered half
    half: dict[str, Any] = field(default_factory=dict)

    def filtered(self) -> Dataset:
        """The truth about the rows that FILTER keeps."""
        return Dataset(self.path, **self.half)

    @property
    def files(self) -> list[str]:
        return sorted(map(str, self.path.glob("*.parquet")))

    @property
    def threshold(self) -> int:
        return -(-self.rows // round(1 / PHI))

    def heavy(self, column: str) -> dict[int | str, int]:
        ids = np.array([key for key, _ in self.heavy_ids], np.int64)
        keys = ids.tolist() if column == "longs" else urls(ids).to_pylist()
        return {key: count for key, (_, count) in zip(keys, self.heavy_ids, strict=True)}


def scramble(ranks: np.ndarray) -> np.ndarray:
    """One to one, so that ids look random and the counts stay those of the ranks."""
    for multiplier in (0x9E3779B97F4A7C15, 0xD6E8FEB86659FD93):
        ranks = ranks * np.uint64(multiplier)
        ranks ^= ranks >> np.uint64(32)
    return ranks.view(np.int64)


def urls(ids: np.ndarray) -> pa.Array:
    text = np.empty((len(ids), 40), np.uint8)
    text[:, :24] = np.frombuffer(_URL_PREFIX, np.uint8)
    text[:, 24:] = np.frombuffer(ids.tobytes().hex().encode(), np.uint8).reshape(-1, 16)
    offsets = np.arange(0, text.size + 1, 40, dtype=np.int32)
    return pa.StringArray.from_buffers(len(ids), pa.py_buffer(offsets), pa.py_buffer(text))


def dataset(shape: str = "zipf") -> Dataset:
    """Eight Parquet files as pyarrow writes them by default, with the same keys in both columns."""
    rows, draw = SHAPES[shape]
    path = FOLDER / shape.replace(",", "").replace(" ", "-")
    truth = path / "_answers.json"
    if not truth.exists():
        path.mkdir(parents=True, exist_ok=True)
        rng, each = np.random.default_rng(0), rows // FILES
        parts = [scramble(draw(rng, i * each, each)) for i in range(FILES)]
        for i, ids in enumerate(parts):
            groups = {
                "hundred": rng.integers(100, size=each, dtype=np.int32),
                "million": rng.integers(1_000_000, size=each, dtype=np.int32),
            }
            table = pa.table({"longs": ids, "strings": urls(ids), **groups})
            pq.write_table(table, path / f"part-{i}.parquet")
        truth.write_text(json.dumps(_answers(path)))
    return Dataset(path, **json.loads(truth.read_text()))


def _answers(path: Path) -> dict[str, Any]:
    table = pq.read_table(path, columns=["longs", "hundred"])
    ids, is_kept = table["longs"].to_numpy(), table["hundred"].to_numpy() < 50
    whole, half = (np.unique(part, return_counts=True) for part in (ids, ids[is_kept]))

    def facts(keys: np.ndarray, counts: np.ndarray) -> dict[str, Any]:
        is_heavy = counts * round(1 / PHI) >= counts.sum()
        heavy = list(zip(keys[is_heavy].tolist(), counts[is_heavy].tolist(), strict=True))
        return {"rows": int(counts.sum()), "distinct": len(keys), "heavy_ids": heavy}

    join_rows = int(whole[1][np.searchsorted(whole[0], half[0])] @ half[1])
    return {**facts(*whole), "join_rows": join_rows, "half": facts(*half)}
