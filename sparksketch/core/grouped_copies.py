"""Classic sketches whose copies are averaged in groups, of which the median is taken."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import ClassVar

import numpy as np

from sparksketch.core import checks, statistics
from sparksketch.core.errors import ParameterError

Interval = tuple[float, float, float]


class GroupedCopies:
    """Without `groups`, a sketch has its classic estimate, and stores no such parameter."""

    _parameter_names: ClassVar[tuple[str, ...]] = ("copies", "seed", "groups")
    _usual_copies: ClassVar[int]
    _most_copies: ClassVar[int]
    groups: int | None = None

    @staticmethod
    def _spread(epsilon: float) -> float:
        """One copy's variance over the square of the deviation that `epsilon` allows."""
        raise NotImplementedError

    def _size(
        self, copies: int, groups: int | None, epsilon: float | None, delta: float | None
    ) -> None:
        if epsilon is not None or delta is not None:
            if groups is not None or copies != self._usual_copies:
                raise ParameterError("give epsilon and delta, or copies and groups; not both")
            error = max(checks.probability("epsilon", 0.1 if epsilon is None else epsilon), 1e-9)
            risk = checks.probability("delta", 0.01 if delta is None else delta)
            groups = statistics.median_depth(risk)
            # Chebyshev's inequality gives the size of each group.
            copies = groups * math.ceil(self._spread(error) / statistics.ROW_FAILURE)
        self.copies = checks.whole("copies", copies, high=self._most_copies)
        self.groups = None if groups is None else checks.whole("groups", groups)
        if self.copies % (self.groups or 1):
            raise ParameterError(f"{copies} copies do not make {groups} equal groups")

    def _median(
        self,
        copies: np.ndarray,
        confidence: float,
        interval: Callable[[np.ndarray, float], Interval],
    ) -> Interval:
        """`interval(group, risk)` may fail on either side with that risk."""
        risk, groups = statistics.risk_on_each_side(confidence), self.groups or 1
        each = statistics.tolerable_row_failure(groups, risk) if groups > 1 else risk
        ends = np.median([interval(group, each) for group in copies.reshape(groups, -1)], axis=0)
        return float(ends[0]), float(ends[1]), float(ends[2])
