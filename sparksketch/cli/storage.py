"""Files and tables wherever Spark can write. An output appears whole, or not at all."""

from __future__ import annotations

import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sparksketch.cli.session import Session
from sparksketch.core import format
from sparksketch.core.errors import CorruptSketchError, InputError
from sparksketch.core.files import write_atomically
from sparksketch.core.sketch import Sketch, from_bytes, load

if TYPE_CHECKING:
    from pyspark.sql import DataFrame


def local(path: str) -> Path | None:
    """The path on this machine, unless its scheme names another file system."""
    if path.startswith("file:"):
        return Path(path.removeprefix("file:").removeprefix("//"))
    return None if "://" in path else Path(path)


def is_stored_sketch(path: str, session: Session) -> bool:
    if (file := local(path)) is None:
        return (
            not _Hadoop(path, session).is_folder and _Hadoop(path, session).read(4) == format.MAGIC
        )
    if not file.is_file():
        return False
    with file.open("rb") as stream:
        return stream.read(4) == format.MAGIC


def is_table(path: str, session: Session) -> bool:
    """Whether this is Parquet with a column of sketches, rather than the file of one sketch."""
    file = local(path)
    is_folder = _Hadoop(path, session).is_folder if file is None else file.is_dir()
    return is_folder or (path.endswith(".parquet") and not is_stored_sketch(path, session))


def read_sketch(path: str, session: Session) -> Sketch:
    if file := local(path):
        return load(file)
    try:
        return from_bytes(_Hadoop(path, session).read())
    except CorruptSketchError as error:
        raise type(error)(f"{path}: {error}") from None


class FileOutput:
    """Checked when it is made, so that a wrong path is refused before the work and not after."""

    def __init__(self, path: str, overwrite: bool, session: Session) -> None:
        self.path, self._overwrite, self._session = path, overwrite, session
        self._check()

    def write(self, data: bytes) -> None:
        self._check()
        if file := local(self.path):
            file.parent.mkdir(parents=True, exist_ok=True)
            write_atomically(file, data)
            return
        target = _Hadoop(self.path, self._session)
        with target.replacing() as draft:
            stream = target.system.create(draft, False)
            try:
                stream.write(data)
            finally:
                stream.close()

    def _check(self) -> None:
        if file := local(self.path):
            exists, is_file = file.exists(), file.is_file()
            if blocker := next((p for p in file.parents if p.exists() and not p.is_dir()), None):
                raise InputError(f"cannot write {self.path}: {blocker} is not a folder")
        else:
            target = _Hadoop(self.path, self._session)
            exists, is_file = target.exists, not target.is_folder
        if exists and not is_file:
            raise InputError(f"{self.path} exists and is no file; --output names a file here")
        _refuse_existing(self.path, exists, self._overwrite)


class TableOutput:
    """A folder of Parquet files."""

    def __init__(self, path: str, overwrite: bool, session: Session, raw: list[str]) -> None:
        """`raw` are inputs that the table could not stand in for, and so must not replace."""
        self._target, self._overwrite = _Hadoop(path, session), overwrite
        self._check()
        if any(f"{_Hadoop(p, session).uri}/".startswith(f"{self._target.uri}/") for p in raw):
            raise InputError(f"{path} holds the input, so it cannot be the output")

    def write(self, table: DataFrame) -> None:
        from sparksketch.spark.jobs import described  # here, as it loads pyspark

        with self._target.replacing() as draft:
            with described(table.sparkSession, f"writing {self._target.name}"):
                table.write.parquet(draft.toString())
            self._check()

    def _check(self) -> None:
        target = self._target
        _refuse_existing(target.name, target.exists, self._overwrite)
        if target.exists and not (target.is_folder and all(map(_is_ours, target.children()))):
            raise InputError(
                f"{target.name} is not a table that Spark wrote, so it is not replaced"
            )


def _is_ours(name: str) -> bool:
    return name == "_SUCCESS" or name.startswith(("part-", "_committed_", "_started_"))


def _refuse_existing(path: str, exists: bool, overwrite: bool) -> None:
    if exists and not overwrite:
        raise InputError(f"{path} exists; pass --overwrite to replace it")


class _Hadoop:
    """A path as Spark itself resolves it, with the cluster's endpoints and credentials."""

    def __init__(self, name: str, session: Session) -> None:
        context: Any = session.spark.sparkContext
        self.name, self._jvm = name, context._jvm
        given = self._jvm.org.apache.hadoop.fs.Path(name)
        self.system = given.getFileSystem(context._jsc.hadoopConfiguration())
        self._path = self.system.makeQualified(given)
        self.uri: str = self._path.toString()

    @property
    def exists(self) -> bool:
        return bool(self.system.exists(self._path))

    @property
    def is_folder(self) -> bool:
        return bool(self.system.isDirectory(self._path))

    def children(self) -> list[str]:
        return [status.getPath().getName() for status in self.system.listStatus(self._path)]

    def read(self, most: int = 2**31 - 16) -> bytes:
        if not self.exists:
            raise InputError(f"{self.name}: no such file")
        stream = self.system.open(self._path)
        try:
            return bytes(stream.readNBytes(most))
        finally:
            stream.close()

    @contextmanager
    def replacing(self) -> Iterator[Any]:
        """A hidden path to write to, which takes this one's place if the block succeeds."""
        hidden = f".{self._path.getName()}.{uuid.uuid4().hex[:8]}"
        draft, earlier = (
            self._jvm.org.apache.hadoop.fs.Path(self._path.getParent(), hidden + suffix)
            for suffix in (".new", ".old")
        )
        try:
            yield draft
            # Hadoop cannot rename onto a path that exists, so that steps aside until the new is in.
            if self.exists:
                self._rename(self._path, earlier)
            try:
                self._rename(draft, self._path)
            finally:
                if not self.exists and self.system.exists(earlier):
                    self._rename(earlier, self._path)
            self.system.delete(earlier, True)
        finally:
            self.system.delete(draft, True)

    def _rename(self, source: Any, target: Any) -> None:
        if not self.system.rename(source, target):
            raise OSError(f"could not rename {source.toString()} to {target.toString()}")
