"""Local files that are written whole or not at all."""

from __future__ import annotations

import os
import shutil
import uuid
from pathlib import Path

from sparksketch.core.errors import InputError
from sparksketch.core.paths import on_this_machine

PathLike = str | os.PathLike[str]


def local_path(path: PathLike) -> Path:
    if (local := on_this_machine(os.fspath(path))) is None:
        raise InputError(
            f"{os.fspath(path)} is not a local path; elsewhere, store the result of to_bytes()"
        )
    return Path(local)


def write_atomically(path: PathLike, data: bytes) -> None:
    """A crash at any moment leaves either the earlier file or the new one."""
    target = local_path(path).resolve()  # replace a link's target, not the link
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if target.is_file():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        draft.unlink(missing_ok=True)
