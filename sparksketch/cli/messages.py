"""What the command says on standard error: in one line, and in terms of its own flags."""

from __future__ import annotations

import re
import sys
from typing import TextIO

from sparksketch.cli.java import JavaError
from sparksketch.cli.text.files import InputFile
from sparksketch.core import remedies
from sparksketch.core.errors import SketchError
from sparksketch.report.text import printable

FAILED, WRONG_CALL = 1, 2

REMEDIES = {
    remedies.SIGNED_SKETCHES: (
        "heavy-hitters takes them with --top or --signed, and build with count-min --signed, "
        "count-sketch or group-testing"
    ),
    remedies.ROUND_WEIGHT: "round it, as in --weight-expr 'round(COL, 4)', or cast it to a decimal",
    remedies.CAST_WEIGHT: "pass --weight-expr 'cast(COL AS decimal(18, 2))'",
    remedies.CAST_ONE_SIDE: "cast them with --key-expr",
    remedies.DIGEST_KEY: "use a digest of it, such as --key-expr 'sha2(COL, 256)'",
    remedies.KEY_AS_TEXT: "pass --key-expr 'cast(COL AS string)'",
    remedies.KEY_AS_JSON: "pass --key-expr 'to_json(struct(A, B))'",
    remedies.DROP_COLLATION: "with --key-expr, normalise it and collate it as UTF8_BINARY",
    remedies.GROUP_BY_FOR_KEYS: "for that many keys use SQL's GROUP BY",
    remedies.GROUP_BY_FOR_NORM: "for an exact norm use SQL's GROUP BY",
    remedies.COUNT_DISTINCT: "for an exact count use SQL's count(DISTINCT ...)",
    remedies.LOAD_TABLE: "name the table's own folder, or pass --format table",
    remedies.SHIP: "point PYSPARK_PYTHON at a Python that has it",
}
# Faults of the input, as they appear in the long text of a failed Spark job.
_MISSING_PATH = re.compile(r"Path does not exist: (.+?)\.?(?: SQLSTATE.*)?$", re.MULTILINE)
_OUR_ERROR = re.compile(r"sparksketch\.core\.errors\.\w+: (.+)")
_OVERFLOW = re.compile(r"\[(\w*ARITHMETIC_OVERFLOW|NUMERIC_VALUE_OUT_OF_RANGE)[].].+?\.(?!\S)")
_INPUT_FAULT = re.compile(
    r"\[(FAILED_READ_FILE|CANNOT_READ_FILE_FOOTER|PARQUET_|UNABLE_TO_INFER_SCHEMA).+"
    r"|\[(CAST_\w+|DIVIDE_BY_ZERO|CANNOT_PARSE_\w+)\].+"
    r"|(Zip|Checksum|UnsupportedFileSystem)Exception: (?P<reason>.+)"
    r"|Unexpected end of input stream"
)


def notify(message: str) -> None:
    say(f"sparksketch: {printable(message)}", sys.stderr)


def say(text: str, stream: TextIO) -> None:
    """Print it above any progress bar."""
    if bars := sys.modules.get("tqdm"):
        bars.tqdm.write(text, stream)
    else:
        print(text, file=stream)


def explained(error: Exception) -> tuple[str, int]:
    """A failure's message and exit code."""
    if isinstance(error, SketchError):
        remedy = REMEDIES.get(error.remedy, error.remedy)
        return f"{error.cause}; {remedy}" if remedy else error.cause, WRONG_CALL
    if isinstance(error, JavaError):
        return str(error), FAILED
    if isinstance(error, OSError) and error.filename:
        is_ours = isinstance(error, FileNotFoundError | PermissionError | NotADirectoryError)
        return f"{error.filename}: {error.strerror}", WRONG_CALL if is_ours else FAILED
    return _from_text(error)


def _from_text(error: Exception) -> tuple[str, int]:
    """Of the error that ends a task, even one of ours, Spark hands on only the text."""
    text = str(error).strip()
    if missing := _MISSING_PATH.search(text):
        return f"{InputFile.of_uri(missing[1])}: no such file or folder", WRONG_CALL
    if ours := _OUR_ERROR.search(text):
        message = ours[1]
        for in_python, in_flags in REMEDIES.items():
            message = message.replace(in_python, in_flags)
        return message, WRONG_CALL
    if overflow := _OVERFLOW.search(text):  # Spark's advice would give a null or a wrong number
        remedy = "For more digits, cast to decimal(38) or double, and divide with /"
        return f"{overflow[0]} {remedy}", WRONG_CALL
    if fault := _INPUT_FAULT.search(text):
        return fault["reason"] or fault[0], WRONG_CALL
    lines = [line for line in text.splitlines() if not line.startswith("An error occurred while")]
    cause = lines[0].lstrip(": ") if lines else ""
    if type(error).__name__ in ("AnalysisException", "ParseException"):
        return cause, WRONG_CALL
    return f"{type(error).__name__}: {cause} (--verbose shows more)", FAILED
