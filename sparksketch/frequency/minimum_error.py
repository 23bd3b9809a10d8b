"""The error of a Count-Min's minimum, as the table itself shows it (Ting 2018).

A key's buckets are random ones, so what the other keys add to its minimum is distributed as the
minimum of one random counter from each row.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np


class MinimumError(NamedTuple):
    mean: int
    least: int
    most: int

    @classmethod
    def of(cls, table: np.ndarray, risk: float) -> MinimumError:
        """The error is outside least..most with this risk, half of it on each side."""
        width, levels = table.shape[1], np.unique(table)
        above, others_above = np.ones((2, len(levels)))  # the chance that it exceeds each level
        for row in np.sort(table):
            higher = width - np.searchsorted(row, levels, side="right")
            above *= higher / width
            others_above *= np.maximum(higher - 1, 0) / width  # one counter holds the key itself
        mean = levels[0] + float(np.diff(levels) @ above[:-1])
        lower_levels = np.count_nonzero(1 - others_above <= risk / 2)
        least = levels[lower_levels] if len(table) <= width * risk / 2 else 0
        return cls(round(mean), int(least), int(levels[np.argmax(above <= risk / 2)]))
