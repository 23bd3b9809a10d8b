"""Reach the files that Spark has listed with a pyarrow file system."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from pyarrow import fs

from sparksketch.core.paths import split_scheme
from sparksketch.readers.parquet.splits import File


class Storage(NamedTuple):
    filesystem: fs.FileSystem
    files: list[File]  # under the names that it knows them by


def schemes_of(files: Sequence[File]) -> set[str]:
    return {scheme.rstrip(":/") for scheme in {file.path.partition("/")[0] for file in files}}


def reach(files: Sequence[File], filesystem: fs.FileSystem | None) -> Storage:
    bare = [File(split_scheme(path)[1], *rest) for path, *rest in files]
    return Storage(filesystem or fs.LocalFileSystem(), bare)
