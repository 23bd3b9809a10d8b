"""The result of comparing two periods."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

from sparksketch.report.hitters import HeavyHitters
from sparksketch.report.listing import Line, Listing


class Change(NamedTuple):
    """A key's exact counts. Read as an `Item`, its count and both bounds are its change."""

    key: Any
    before: Any
    after: Any
    change: Any

    count = lower = upper = property(lambda self: self.change)  # type: ignore[misc]


class EstimatedChanges(HeavyHitters):
    """The keys that changed most, largest first. `total` is the total absolute change."""

    _title = "Heavy changes"
    _columns: ClassVar[tuple[str, ...]] = ("key", "change", "lower", "upper")

    def _facts(self) -> list[str]:
        return [fact.replace("Total", "Total absolute change") for fact in super()._facts()]


class HeavyChanges(EstimatedChanges):
    """The same exactly, with each key's count before and after."""

    _columns = Change._fields

    def _listing(self, limit: int) -> Listing:
        lines = [
            Line(item.key, item[1:], abs(self._share(item.change)), (float(item.change),) * 3)
            for item in self.items[:limit]
        ]
        omitted = len(self.items) - len(lines)
        return Listing(self._heading(), self._facts(), self._columns[1:], lines, omitted, "change")


@dataclass(repr=False, kw_only=True)
class TopChanges(HeavyChanges):
    """The keys that moved most. `total` is the net change, and shares are of the larger side."""

    before: Any
    after: Any

    _title = "Top changes"

    def _facts(self) -> list[str]:
        net = f"Total {self.before:,} before and {self.after:,} after, a change of"
        return [fact.replace("Total", net) for fact in HeavyHitters._facts(self)]
