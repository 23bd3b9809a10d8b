"""What the sketches that estimate a key's weight share."""

from __future__ import annotations

from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from sparksketch.core.argument_types import Key, ManyKeys
from sparksketch.core.estimate import Estimate
from sparksketch.core.keys import Keys
from sparksketch.core.sketch import Sketch


class Margins(NamedTuple):
    """How far the truth may lie from any key's value, in units. Unsigned, it is never below 0."""

    below: int
    above: int
    confidence: float


class FrequencySketch(Sketch):
    def estimate(self, key: Key) -> Estimate:
        """The weight of one key, with its bounds."""
        return self.estimate_many([key])[0]

    def estimate_many(self, keys: ManyKeys) -> list[Estimate]:
        """An estimate for each of a list or an array of keys."""
        return self._estimates(self._values(self._query(keys)), self._margins())

    @abstractmethod
    def _values(self, keys: Keys) -> np.ndarray:
        """Each key's estimate, in units."""

    @abstractmethod
    def _margins(self) -> Margins: ...

    def _estimates(self, values: np.ndarray, margins: Margins) -> list[Estimate]:
        (below, above, confidence), amount = margins, self._amount
        lower = (lambda n: n - below) if self.signed else (lambda n: max(n - below, 0))
        return [
            Estimate(amount(n), amount(lower(n)), amount(n + above), confidence)
            for n in values.tolist()
        ]
