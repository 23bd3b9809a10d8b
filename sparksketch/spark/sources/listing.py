"""Find the files that Spark would read for some paths, and their partition values."""

from __future__ import annotations

import fnmatch
import posixpath
import re
from collections.abc import Iterator

from pyarrow import fs

from sparksketch.core.errors import InputError
from sparksketch.core.paths import GLOB_CHARACTERS, is_hidden
from sparksketch.readers.parquet.handover import NeedsSparkReader
from sparksketch.readers.parquet.splits import File

TABLE_LOGS = {"_delta_log": "delta", ".hoodie": "hudi", "metadata/*.metadata.json": "iceberg"}

# A partition, a glob, a data file, or the folder in which Iceberg keeps them.
_TABLE_PART = re.compile(r"(?P<folder>.*[^/:])/([^/]*[=*?\[{][^/]*|[^/]*\.parquet|data)")
_NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"


def table_folder(path: str, table_format: str) -> InputError:
    return InputError(
        f"{path} is a {table_format.title()} table, whose transaction log decides which files "
        f"count; pass spark.read.format({table_format!r}).load(...) instead of its Parquet files"
    )


def expand(filesystem: fs.FileSystem, path: str) -> list[str]:
    """The path itself if it exists, else all that it matches as a Hadoop glob."""
    if filesystem.get_file_info(path).type != fs.FileType.NotFound:
        return [path]
    if braces := re.search(r"\{([^{}]*)\}", path):
        choices = (path[: braces.start()] + c + path[braces.end() :] for c in braces[1].split(","))
        return sorted({match for choice in choices for match in expand(filesystem, choice)})
    if not GLOB_CHARACTERS.search(path):
        return []
    parent, pattern = posixpath.split(path)
    return sorted(
        child.path
        for folder in expand(filesystem, parent)
        for child in _children(filesystem, folder)
        if fnmatch.fnmatchcase(child.base_name, pattern.replace("[^", "[!"))
    )


def refuse_tables(filesystem: fs.FileSystem, roots: list[str]) -> None:
    """A table keeps deleted rows in its files, so nothing within one may be read as Parquet."""
    folders = {posixpath.dirname(r) if filesystem.get_file_info(r).is_file else r for r in roots}
    for folder in {ancestor for start in folders for ancestor in _ancestors(start)}:
        for log, table_format in TABLE_LOGS.items():
            if expand(filesystem, posixpath.join(folder, log)):
                raise table_folder(folder, table_format)


def possible_tables(path: str) -> Iterator[str]:
    """The path, and the folders above it for as long as it looks like a part of a table.

    On remote storage each look is slow, and folders further up are often closed to the user.
    """
    yield path
    while inner := _TABLE_PART.fullmatch(path.rstrip("/")):
        yield (path := inner["folder"])


def list_files(filesystem: fs.FileSystem, roots: list[str]) -> list[File]:
    files = []
    for root in roots:
        info = filesystem.get_file_info(root)
        if info.is_file and is_hidden(info.base_name):
            continue
        if not info.is_file and expand(filesystem, posixpath.join(root, "_spark_metadata")):
            raise NeedsSparkReader(f"{root} has a streaming sink's log of which files count")
        found = [File(root, info.size, {})] if info.is_file else _walk(filesystem, root, {})
        files += [file for file in found if file.size]
    if len({tuple(file.partition) for file in files}) > 1:
        raise NeedsSparkReader("the folders are not all partitioned alike")
    if any(file.partition for file in files) and len(roots) > 1:
        raise NeedsSparkReader("several of the paths are partitioned folders")
    return sorted(files, key=lambda file: file.path)


def _walk(
    filesystem: fs.FileSystem, folder: str, partition: dict[str, str | None]
) -> Iterator[File]:
    for child in _children(filesystem, folder):
        if is_hidden(child.base_name):
            continue
        name, is_partition, value = child.base_name.partition("=")
        if child.is_file:
            yield File(child.path, child.size, partition)
        elif is_partition and name and value:
            parsed = None if value == _NULL_PARTITION else _unescape(value)
            yield from _walk(filesystem, child.path, {**partition, _unescape(name): parsed})
        elif any(_walk(filesystem, child.path, partition)):
            raise NeedsSparkReader(
                f"{child.path} is a folder but no partition, and Spark may leave its files out"
            )


def _children(filesystem: fs.FileSystem, folder: str) -> list[fs.FileInfo]:
    if filesystem.get_file_info(folder).type != fs.FileType.Directory:
        return []
    return filesystem.get_file_info(fs.FileSelector(folder))


def _ancestors(path: str) -> Iterator[str]:
    while path.strip("/"):
        yield path
        path = posixpath.dirname(path)


def _unescape(text: str) -> str:
    """As Spark does it: each %XX is one character, not one byte of UTF-8."""
    return re.sub(r"%([0-9a-fA-F]{2})", lambda code: chr(int(code[1], 16)), text)
