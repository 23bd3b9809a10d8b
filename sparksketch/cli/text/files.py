"""Find the data files behind paths, folders and globs."""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import IO
from urllib.parse import unquote

from sparksketch.core.errors import InputError
from sparksketch.core.listing import Lister
from sparksketch.core.paths import is_hidden, on_this_machine


@dataclass(frozen=True)
class InputFile:
    name: str  # an absolute local path, or a URI with nothing escaped
    size: int = 0
    label: str = ""  # what to call the copy of a pipe

    @classmethod
    def of_uri(cls, uri: str, size: int = 0) -> InputFile:
        """The file that Spark reports as `uri`."""
        name = unquote(uri)
        return cls(on_this_machine(name) or name, size)

    def __str__(self) -> str:
        return self.label or self.name.removeprefix(os.getcwd() + os.sep)

    @property
    def is_local(self) -> bool:
        return on_this_machine(self.name) is not None

    def open(self) -> IO[bytes]:
        return open(self.name, "rb")

    @property
    def partitions(self) -> dict[str, str | None]:
        """The `name=value` folders above the file. Values are text, so that 007 stays 007."""
        folders = (folder.split("=", 1) for folder in self.name.split("/")[:-1] if "=" in folder)
        nulls = "", "__HIVE_DEFAULT_PARTITION__"
        return {name: None if value in nulls else unquote(value) for name, value in folders}


def local_files(path: str) -> list[InputFile] | None:
    """The data files that `path` names on this machine; None if only Spark can list them."""
    local, lister = on_this_machine(path), Lister()
    if local is None:
        return None
    matches = lister.expand(local, as_shell=True)
    if not matches:
        raise InputError(f"{path}: no such file or folder")
    files = []
    for match in matches:
        if match != local and is_hidden(os.path.basename(match)):
            continue
        for name, _, size in lister.walk(match):
            if size is None:
                raise InputError(f"{name} is a broken link, or a pipe that is not named outright")
            files.append(InputFile(os.path.abspath(name), size))
    if not files:
        raise no_data_files(path)
    return files


def no_data_files(path: str) -> InputError:
    return InputError(f"{path} holds no data files (names that begin with _ or . are ignored)")
