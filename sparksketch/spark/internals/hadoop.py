"""Files on any file system that Spark can reach, through its JVM."""

from __future__ import annotations

import io
import uuid
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import IO, TYPE_CHECKING, cast

from sparksketch.core.errors import InputError, first_line
from sparksketch.core.files import missing
from sparksketch.core.paths import qualified
from sparksketch.core.range_file import RangeFile

if TYPE_CHECKING:  # the command line imports this module before it needs Spark
    from pyspark.sql import SparkSession

    from sparksketch.spark.shims import JavaObject


def configuration_of(spark: SparkSession) -> JavaObject:
    """Hadoop's, with the session's settings."""
    return spark._jsparkSession.sessionState().newHadoopConf()


class HadoopPath:
    """A path as Spark itself resolves it, with the cluster's endpoints and credentials."""

    def __init__(self, name: str, spark: SparkSession) -> None:
        """A `name` without a scheme is local."""
        self.name, self._jvm = name, cast("JavaObject", spark.sparkContext._jvm)
        given = self._jvm.org.apache.hadoop.fs.Path(qualified(name))
        self.system = given.getFileSystem(configuration_of(spark))
        self._path = self.system.makeQualified(given)
        self.uri: str = self._path.toString()

    @property
    def exists(self) -> bool:
        return bool(self.system.exists(self._path))

    @property
    def is_folder(self) -> bool:
        return bool(self.system.isDirectory(self._path))

    @property
    def is_file(self) -> bool:
        return self.exists and not self.is_folder

    def children(self) -> list[str]:
        return [status.getPath().getName() for status in self.system.listStatus(self._path)]

    def matches(self) -> list[str]:
        """The URIs of all that this path matches as a glob."""
        return [status.getPath().toString() for status in self.system.globStatus(self._path) or ()]

    def read(self, most: int) -> bytes:
        source = self._beside("old") if not self.exists and self._was_interrupted else self._path
        if not self.system.exists(source):
            raise missing(self.name)
        with closing(self.system.open(source)) as stream:
            return self._read(stream, most)

    def open(self) -> IO[bytes]:
        """Hadoop's faults are raised as `OSError`s."""
        with _as_os_errors():
            size = self.system.getFileStatus(self._path).getLen()
            stream = self.system.open(self._path)

        def fetch(start: int, buffer: memoryview) -> int:
            with _as_os_errors():
                stream.seek(start)
                data = self._read(stream, len(buffer))
            buffer[: len(data)] = data
            return len(data)

        return io.BufferedReader(RangeFile(fetch, size, stream.close))

    def write(self, data: bytes) -> None:
        """Whole, or not at all."""
        if self.is_folder:
            raise InputError(f"{self.name} is a folder")
        if self.system.hasPathCapability(self._path, "fs.capability.outputstream.abortable"):
            stream = self.system.create(self._path, True)  # an object appears only when closed
            try:
                stream.write(data)
            except BaseException:
                stream.abort()
                raise
            stream.close()
            return
        with self.replacing() as draft, closing(self.system.create(draft, False)) as stream:
            stream.write(data)

    @contextmanager
    def replacing(self) -> Iterator[JavaObject]:
        """A hidden path to write to, which takes this one's place if the block succeeds."""
        self.restore()
        draft, earlier = self._beside(f"{uuid.uuid4().hex[:8]}.new"), self._beside("old")
        try:
            yield draft
            # Hadoop cannot rename onto a path that exists, so that steps aside until the new is in.
            self.system.delete(earlier, True)
            self.system.mkdirs(self._beside("renaming"))
            try:
                if self.exists:
                    self._rename(self._path, earlier)
                self._rename(draft, self._path)
            except BaseException:
                self.restore()
                raise
            self.system.delete(self._beside("renaming"), True)
            self.system.delete(earlier, True)
        finally:
            self.system.delete(draft, True)

    def restore(self) -> None:
        """Undo a replacement that failed, or was killed, between its two renames."""
        earlier, was_interrupted = self._beside("old"), self._was_interrupted
        if was_interrupted and not self.exists:
            self._rename(earlier, self._path)
        elif was_interrupted and self.is_folder:  # a store renames it a file at a time
            raise InputError(
                f"a command stopped while it replaced {self.name}, which may be incomplete",
                f"the earlier files that it lacks are in {earlier.toString()}; keep the table that "
                "you want under its own name, and delete that folder",
            )
        self.system.delete(self._beside("renaming"), True)

    @property
    def _was_interrupted(self) -> bool:
        """Without the marker, the old one was replaced, and may be half deleted."""
        return all(self.system.exists(self._beside(part)) for part in ("renaming", "old"))

    def _beside(self, suffix: str) -> JavaObject:
        hidden = f".{self._path.getName()}.{suffix}"
        return self._jvm.org.apache.hadoop.fs.Path(self._path.getParent(), hidden)

    def _rename(self, source: JavaObject, target: JavaObject) -> None:
        if not self.system.rename(source, target):
            raise OSError(f"could not rename {source.toString()} to {target.toString()}")

    def _read(self, stream: JavaObject, most: int) -> bytes:
        """As `readNBytes`, which Java 8 lacks."""
        commons = self._jvm.org.apache.commons.io
        return bytes(commons.IOUtils.toByteArray(commons.input.BoundedInputStream(stream, most)))


@contextmanager
def _as_os_errors() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if not hasattr(error, "java_exception"):
            raise
        raise OSError(first_line(error)) from None
