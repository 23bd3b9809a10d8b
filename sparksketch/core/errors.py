"""Every error that the library raises on purpose."""


class SketchError(Exception):
    """Base of all of sparksketch's errors."""


class ParameterError(SketchError, ValueError):
    """An argument is outside the values that it may take."""


class LimitError(ParameterError):
    """A sketch, a key or a set of candidates would be larger than the library allows."""


class InputError(SketchError, ValueError):
    """The data cannot be used: a missing column or path, an unreadable file, a bad value."""


class MissingFileError(FileNotFoundError, InputError):
    """There is no stored sketch at the path."""

    def __str__(self) -> str:
        return f"{self.filename}: {self.strerror}"


class KeyTypeError(SketchError, TypeError):
    """A key's type is not supported, or is not the one that the sketch holds."""


class WeightError(SketchError, ValueError, TypeError):
    """A weight has a type or a sign that the sketch cannot take."""


class CountOverflowError(SketchError, OverflowError):
    """A count would not fit in 64 bits."""


class IncompatibleSketchError(SketchError, ValueError):
    """Two sketches differ in kind, parameters or key type, so they cannot be combined."""


class CorruptSketchError(SketchError, ValueError):
    """The bytes are not a whole, unaltered sketch."""


class NewerFormatError(CorruptSketchError):
    """The sketch was written in a format that this release does not know yet."""


class InputChangedError(SketchError, RuntimeError):
    """Two passes over the data saw different rows, so no answer can be proved."""


def first_line(error: Exception) -> str:
    """Of its message; or of that of the Java exception behind it."""
    cause = getattr(error, "java_exception", None)
    return str(cause.toString() if cause else error).strip().partition("\n")[0]
