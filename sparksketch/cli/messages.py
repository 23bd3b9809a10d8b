"""What the command says on standard error: in one line, and in terms of its own flags."""

from __future__ import annotations

import re
import sys
from typing import TextIO

from sparksketch.cli.java import JavaError
from sparksketch.cli.text.files import File
from sparksketch.core.errors import ParameterError, SketchError
from sparksketch.report.text import printable

FAILED, WRONG_CALL = 1, 2

# The library's advice is for Python.
REWORDINGS = {
    r"^(heavy_hitters|top_k|top_changes)(_by)? cannot": "this command cannot",
    r"for a stream with deletions use heavy_hitters.*": (
        "heavy-hitters takes them with --top or --signed, and build with count-min --signed, "
        "count-sketch or group-testing"
    ),
    r"F\.round\(weight, 4\), or cast": "--weight-expr 'round(COL, 4)', or cast",
    r"cast it to an integer or a decimal": "pass --weight-expr 'cast(COL AS decimal(18, 2))'",
    r"cast one of them": "cast them with --key-expr",
    r"such as sha2\(key, 256\)": "such as --key-expr 'sha2(COL, 256)'",
    r"normalise it, as with lower\(\), and": "with --key-expr, normalise it and",
    r"use groupBy$": "use SQL's GROUP BY",
    r"use countDistinct$": "use SQL's count(DISTINCT ...)",
    r"pass spark\.read\.format.*": "name the table's own folder, or pass --format table",
    r"ss\.parquet is using": "using",
    r"call ss\.ship\(spark\), or point": "point",
}
_ARGUMENT = re.compile(
    r"\b(phi_low|relative_error)\b|\b(phi|epsilon|delta|norm|method|signed|verify)="
)
# Faults of the input, as they appear in the long text of a failed Spark job.
_MISSING_PATH = re.compile(r"Path does not exist: (.+?)\.?(?: SQLSTATE.*)?$", re.MULTILINE)
_INPUT_FAULT = re.compile(
    r"sparksketch\.core\.errors\.\w+: (.+)"
    r"|(\[(?:FAILED_READ_FILE|CANNOT_READ_FILE_FOOTER|PARQUET_|UNABLE_TO_INFER_SCHEMA).+)"
    r"|(\[(?:CAST_\w+|DIVIDE_BY_ZERO|ARITHMETIC_OVERFLOW|CANNOT_PARSE_\w+)\].+)"
    r"|(?:Zip|Checksum|UnsupportedFileSystem)Exception: (.+)"
    r"|(Unexpected end of input stream)"
)


def notify(message: str) -> None:
    for advice, ours in REWORDINGS.items():
        message = re.sub(advice, ours, message)
    say(f"sparksketch: {printable(message)}", sys.stderr)


def say(text: str, stream: TextIO) -> None:
    """Print it above any progress bar."""
    bars = sys.modules.get("tqdm")
    bars.tqdm.write(text, stream) if bars else print(text, file=stream)


def explained(error: Exception) -> tuple[str, int]:
    """A failure's message and exit code."""
    if isinstance(error, ParameterError):
        return _ARGUMENT.sub(_as_flag, str(error)).replace(" True", ""), WRONG_CALL
    if isinstance(error, SketchError):
        return str(error), WRONG_CALL
    if isinstance(error, JavaError):
        return str(error), FAILED
    if isinstance(error, OSError) and error.filename:
        is_ours = isinstance(error, FileNotFoundError | PermissionError | NotADirectoryError)
        return f"{error.filename}: {error.strerror}", WRONG_CALL if is_ours else FAILED
    text = str(error).strip()
    if missing := _MISSING_PATH.search(text):
        return f"{File.of_uri(missing[1])}: no such file or folder", WRONG_CALL
    if fault := _INPUT_FAULT.search(text):
        return next(filter(None, fault.groups())), WRONG_CALL
    lines = [line for line in text.splitlines() if not line.startswith("An error occurred while")]
    cause = lines[0].lstrip(": ") if lines else ""
    if type(error).__name__ in ("AnalysisException", "ParseException"):
        return cause, WRONG_CALL
    return f"{type(error).__name__}: {cause} (--verbose shows more)", FAILED


def _as_flag(argument: re.Match[str]) -> str:
    return f"--{argument[1].replace('_', '-')}" if argument[1] else f"--{argument[2]} "
