"""Find the data files behind paths, folders and globs."""

from __future__ import annotations

import glob
import os
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING
from urllib.parse import unquote

from sparksketch.core.errors import InputError

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

COMPRESSION_SUFFIXES = (".gz", ".bz2", ".deflate", ".snappy", ".lz4", ".zst")

_LOCAL_SCHEME = re.compile(r"^file:(//)?(?=/)")
_SCHEME_AND_HOST = re.compile(r"^[A-Za-z][\w+.-]*:(//[^/]*|(?=/))")


@dataclass(frozen=True)
class File:
    """One data file: an absolute local path, or a URI with nothing escaped."""

    name: str

    @classmethod
    def of_uri(cls, uri: str) -> File:
        """The file that Spark reports as `uri`."""
        return cls(_LOCAL_SCHEME.sub("", unquote(uri)))

    def __str__(self) -> str:
        return self.name.removeprefix(os.getcwd() + os.sep)

    @property
    def is_local(self) -> bool:
        return not _SCHEME_AND_HOST.match(self.name)

    @property
    def spark_path(self) -> str:
        """Spark takes every path for a glob, so a name such as `a[1].csv` must be escaped."""
        literal = re.sub(r"[\\*?\[\]{}]", r"\\\g<0>", self.name)
        return f"file:{literal}" if self.is_local else literal

    @property
    def partition_columns(self) -> list[str]:
        """The names in the `name=value` folders above the file."""
        folders = self.name.split("/")[:-1]
        return list(dict.fromkeys(name.partition("=")[0] for name in folders if "=" in name))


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
    local = _LOCAL_SCHEME.sub("", path)
    if os.path.exists(local):
        matches = [local]
    elif _SCHEME_AND_HOST.match(local) or "{" in local:
        return None
    else:
        matches = sorted(glob.glob(local))
        if not matches:
            raise InputError(f"{path}: no such file or folder")
        matches = [match for match in matches if not _is_hidden(os.path.basename(match))]
    files = dict.fromkeys(file for match in matches for file in _walk(match))
    if not files:
        raise InputError(f"{path} holds no data files (names that begin with _ or . are ignored)")
    return list(files)


def _files_of(spark: SparkSession, path: str) -> list[File]:
    names = local_files(path)
    # Of a streaming job's output, only the files in its log count, and Spark reads that log.
    if names is not None and not os.path.isdir(os.path.join(path, "_spark_metadata")):
        return [File(os.path.abspath(name)) for name in names]
    uris = spark.read.text(path, recursiveFileLookup=True).inputFiles()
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
        if not _is_hidden(name):
            yield from _walk(os.path.join(path, name))


def _is_hidden(name: str) -> bool:
    """Spark's rule for markers, checksums and unfinished copies."""
    is_marker = name.startswith("_") and "=" not in name
    return is_marker or name.startswith(".") or name.endswith("._COPYING_")


def _refuse_name_that_spark_cannot_read(file: File) -> None:
    name = file.name.rpartition("/")[2]
    if _is_hidden(name):
        raise InputError(f"{file}: Spark ignores files whose names begin with _ or .; rename it")
    if ":" in name and file.is_local:
        raise InputError(f"{file}: Spark cannot open a file with a colon in its name; rename it")
