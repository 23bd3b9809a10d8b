"""When the direct route cannot be sure of Spark's answer, Spark's own reader takes over."""

from __future__ import annotations

import warnings

from sparksketch.core.errors import SketchError


class NeedsSparkReader(SketchError):
    """Raised, on the driver or on an executor, with the reason. It never reaches the user."""

    def announce(self) -> None:
        warnings.warn(f"ss.parquet is using Spark's slower reader, because {self}", stacklevel=2)
