"""Find the data files behind paths, folders and globs."""

from __future__ import annotations

import glob
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING
from urllib.parse import unquote

from sparksketch.core.errors import InputError
from sparksketch.core.paths import escape_glob, is_hidden, on_this_machine

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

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


def qualified(path: str) -> str:
    """On the command line a path without a scheme is local, whatever Hadoop's default is."""
    local = on_this_machine(path)
    return path if local is None else f"file:{os.path.abspath(local)}"


def find_files(spark: SparkSession, paths: list[str], notify: Callable[[str], None]) -> list[File]:
    """Every data file that `paths` name, once each."""
    found = [file for path in paths for file in _files_of(spark, path)]
    files = list(dict.fromkeys(found))
    if len(files) < len(found):
        notify("some files are named more than once; each is read once")
    for file in files:
        _refuse_name_that_spark_cannot_read(file)
    return files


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


def _files_of(spark: SparkSession, path: str) -> list[File]:
    names = local_files(path)
    # Of a streaming job's output, only the files in its log count, and Spark reads that log.
    if names is not None and not os.path.isdir(os.path.join(path, "_spark_metadata")):
        return [File(os.path.abspath(name)) for name in names]
    uris = spark.read.text(qualified(path), recursiveFileLookup=True).inputFiles()
    if not uris:
        raise InputError(f"{path} holds no data files (names that begin with _ or . are ignored)")
    return [File.of_uri(uri) for uri in sorted(uris)]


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


def _refuse_name_that_spark_cannot_read(file: File) -> None:
    name = file.name.rpartition("/")[2]
    if is_hidden(name):
        raise InputError(f"{file}: Spark ignores files whose names begin with _ or .; rename it")
    if ":" in name and file.is_local:
        raise InputError(f"{file}: Spark cannot open a file with a colon in its name; rename it")
