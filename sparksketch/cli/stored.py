"""Open stored sketches, on this machine without Spark or anywhere else with it."""

from __future__ import annotations

import os

from sparksketch.cli.hadoop import HadoopPath
from sparksketch.cli.session import Session
from sparksketch.core import checks, format
from sparksketch.core.errors import ParameterError
from sparksketch.core.paths import on_this_machine
from sparksketch.core.sketch import Sketch, from_file_bytes, load
from sparksketch.frequency.group_testing import GroupTesting
from sparksketch.insides import Totals


def read_bytes(path: str, session: Session, most: int = checks.MAX_SKETCH_BYTES * 3 // 2) -> bytes:
    if (local := on_this_machine(path)) is None:
        return HadoopPath(path, session).read(most)
    with open(local, "rb") as stream:
        return stream.read(min(most, os.path.getsize(local)))


def read_sketch(path: str, session: Session) -> Sketch:
    return load(path) if on_this_machine(path) else from_file_bytes(read_bytes(path, session), path)


def is_sketch(path: str, session: Session) -> bool:
    local = on_this_machine(path)
    is_file = os.path.isfile(local) if local else HadoopPath(path, session).is_file
    return is_file and read_bytes(path, session, len(format.MAGIC)) == format.MAGIC


def is_table(path: str, session: Session) -> bool:
    """Whether this is Parquet with a column of sketches, rather than the file of one sketch."""
    local = on_this_machine(path)
    is_folder = os.path.isdir(local) if local else HadoopPath(path, session).is_folder
    return is_folder or (path.endswith(".parquet") and not is_sketch(path, session))


def require_nameable(sketch: GroupTesting) -> None:
    if not Totals.of(sketch).key_type.is_word:
        raise ParameterError(
            f"a GroupTesting holds only the fingerprints of {sketch.key_type} keys; "
            "in Python, ss.recover_keys names them with a pass over the data"
        )
