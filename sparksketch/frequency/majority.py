"""The majority vote: Misra-Gries with one counter."""

from __future__ import annotations

from typing import Any

from sparksketch.frequency.misra_gries import MisraGries


class Majority(MisraGries):
    """Keeps one key, which is the majority if there is one.

    Guarantee: a key with more than half of the total is the `candidate`. The converse needs a
    second pass, which `sparksketch.majority` makes. Space: one key.

    >>> ss.Majority().update(["yes", "no", "yes"]).candidate
    'yes'
    """

    _parameter_names = ()

    def __init__(self) -> None:
        super().__init__(counters=1)

    @property
    def candidate(self) -> Any:
        """The only key that may have a majority, or None if none can."""
        return next(iter(self._counters.keys.to_python()), None)
