"""When the direct route cannot be sure of Spark's answer, Spark's own reader takes over."""

from sparksketch.core.errors import SketchError


class NeedsSparkReader(SketchError):
    """Raised, on the driver or on an executor, with the reason. It never reaches the user."""


class Unreadable(NeedsSparkReader):
    """pyarrow could not read a file. If Spark cannot either, this is what to tell the user."""


class UnsupportedFile(Unreadable):
    """A file's footer shows that it needs Spark's reader. Every task that opens it finds so."""
