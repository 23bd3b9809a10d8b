"""What every matrix result says about its own error."""

from __future__ import annotations

import math
from dataclasses import dataclass

from sparksketch.core import checks


@dataclass(frozen=True, eq=False, kw_only=True)
class Approximation:
    """A random approximation, whose error is known over seeds and not for this seed alone.

    Attributes:
        rms_error: A bound on the root-mean-square error, and so on the mean error too.
        seed: The seed that repeats this result.
    """

    rms_error: float
    seed: int

    def error_bound(self, confidence: float = 0.99) -> float:
        """A bound that the error stays within, with probability at least `confidence`."""
        # Markov's inequality on the squared error, which assumes nothing about the matrix.
        return self.rms_error / math.sqrt(1 - checks.probability("confidence", confidence))
