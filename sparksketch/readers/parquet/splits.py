"""Divide files among tasks by size alone, so that the driver need not read their footers."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import pyarrow.parquet as pq

_OPENING_COST = 1 << 18  # what opening a file costs, in bytes read
_SMALLEST_TASK = 4 << 20


class File(NamedTuple):
    path: str
    size: int
    partition: int = 0  # which of the partitions' values its rows have


class Split(NamedTuple):
    """A stretch of a file. It owns the row groups whose middle it holds."""

    file: File
    start: int
    stop: int

    def row_groups(self, metadata: pq.FileMetaData) -> list[int]:
        # Middles are placed by row counts, since some writers record wrong byte offsets.
        rows = [metadata.row_group(i).num_rows for i in range(metadata.num_row_groups)]
        total = sum(rows)
        return [
            i
            for i, (count, end) in enumerate(zip(rows, itertools.accumulate(rows), strict=True))
            if count
            and self.start <= (2 * end - count) * _cost(self.file) // (2 * total) < self.stop
        ]


def plan(files: Sequence[File], cores: int, largest_task: int) -> list[list[Split]]:
    """Equal tasks, in as few full waves as their size allows: a Python task is costly to start."""
    if not files:
        return [[]]
    total = sum(map(_cost, files))
    waves = -(-total // (cores * largest_task))
    count = min(waves * cores, -(-total // min(_SMALLEST_TASK, largest_task)))
    share = -(-total // count)
    tasks: list[list[Split]] = [[] for _ in range(count)]
    offset = 0
    for file in files:
        for task in range(offset // share, (offset + _cost(file) - 1) // share + 1):
            tasks[task].append(Split(file, task * share - offset, (task + 1) * share - offset))
        offset += _cost(file)
    return tasks


def _cost(file: File) -> int:
    return file.size + _OPENING_COST
