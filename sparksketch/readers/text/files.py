"""Find the data files behind paths, folders and globs."""

from __future__ import annotations

import glob
import os
from collections.abc import Iterator
from dataclasses import dataclass
from urllib.parse import unquote

from sparksketch.core.errors import InputError
from sparksketch.core.paths import escape_glob, is_hidden, on_this_machine

COMPRESSION_SUFFIXES = (".gz", ".bz2", ".deflate", ".snappy", ".lz4", ".zst")


@dataclass(frozen=True)
class File:
    """One data file: an absolute local path, or a URI with nothing escaped."""

    name: str

    @classmethod
    def of_uri(cls, uri: str) -> File:
        """The file that Spark reports as `uri`."""
        return cls(on_this_machine(name := unquote(uri)) or name)

    def __str__(self) -> str:
        return self.name.removeprefix(os.getcwd() + os.sep)

    @property
    def is_local(self) -> bool:
        return on_this_machine(self.name) is not None

    @property
    def spark_path(self) -> str:
        literal = escape_glob(self.name)
        return f"file:{literal}" if self.is_local else literal

    @property
    def partition_columns(self) -> list[str]:
        """The names in the `name=value` folders above the file."""
        folders = self.name.split("/")[:-1]
        return list(dict.fromkeys(name.partition("=")[0] for name in folders if "=" in name))


def local_files(path: str) -> list[str] | None:
    """The data files that `path` names on this machine; None if only Spark can list them."""
    if (local := on_this_machine(path)) is None:
        return None
    if os.path.exists(local):
        matches = [local]
    elif "{" in local:
        return None
    else:
        matches = sorted(glob.glob(local))
        if not matches:
            raise InputError(f"{path}: no such file or folder")
        matches = [match for match in matches if not is_hidden(os.path.basename(match))]
    files = dict.fromkeys(file for match in matches for file in _walk(match))
    if not files:
        raise InputError(f"{path} holds no data files (names that begin with _ or . are ignored)")
    return list(files)


def _walk(path: str) -> Iterator[str]:
    if os.path.isfile(path):
        yield path
        return
    if not os.path.isdir(path):
        raise InputError(f"{path} is not a regular file; Spark cannot read pipes or broken links")
    try:
        names = sorted(os.listdir(path))
    except OSError as error:
        raise InputError(f"cannot list {path}: {error.strerror}") from error
    for name in names:
        if not is_hidden(name):
            yield from _walk(os.path.join(path, name))
