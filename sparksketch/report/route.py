"""The result of asking how some data would be read."""

from __future__ import annotations

from dataclasses import dataclass, field
from html import escape

from sparksketch.report.text import counted, printable

_SHOWN_FILES = 3


@dataclass(frozen=True, repr=False)
class Route:
    """Whether executors read the files `direct`ly; if not, the `reason`.

    `files` are those left after pruning. It is empty if the data is no plain scan of files.
    Spark reads those `left_to_spark` even on the direct route.
    """

    direct: bool
    reason: str | None
    files: list[str]
    left_to_spark: list[str] = field(default_factory=list)

    def __repr__(self) -> str:
        if not self.direct:
            return printable(f"Spark's reader: {self.reason}")
        shown, omitted = self.files[:_SHOWN_FILES], len(self.files) - _SHOWN_FILES
        lines = [*map(printable, shown), *[f"and {omitted:,} more"] * (omitted > 0)]
        but = f", but for {len(self.left_to_spark):,} that Spark reads" * bool(self.left_to_spark)
        return "\n  ".join([f"Direct: {counted(len(self.files), 'Parquet file')}{but}", *lines])

    def _repr_html_(self) -> str:
        return f"<pre>{escape(repr(self))}</pre>"
