"""Start Spark for a command, and only when the command turns out to need it."""

from __future__ import annotations

import argparse
import functools
import logging
import os
import signal
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from importlib import resources
from typing import TYPE_CHECKING

import sparksketch
from sparksketch.cli import connectors, jvm_noise
from sparksketch.cli.java import require_java
from sparksketch.cli.reading.inputs import Input, OpenedInput
from sparksketch.cli.text.survey import Survey

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

_MOST_DRIVER_GIB = 8


class Session:
    def __init__(self, args: argparse.Namespace, cleanup: ExitStack) -> None:
        self._args, self._cleanup = args, cleanup
        self._inputs: dict[tuple[str, ...], Input] = {}
        self._survey: Survey = {}

    @staticmethod
    def add_options(parser: argparse.ArgumentParser) -> None:
        add = parser.add_argument_group("Spark").add_argument
        add("--master", metavar="URL", help="default: that of spark-submit, else all local cores")
        add("--conf", type=_setting, action="append", default=[], metavar="K=V", help="a setting")
        add("--verbose", action="store_true", help="show Spark's logs, and tracebacks")

    def input(self, paths: Sequence[str]) -> Input:
        """Checked, which for local files starts no JVM."""
        known = tuple(paths)
        if known not in self._inputs:
            self._inputs[known] = Input(
                paths, self._args, lambda: self.spark, self._survey, self._cleanup
            )
        return self._inputs[known]

    def read(self) -> OpenedInput:
        return self.input(self._args.inputs).open()

    def confirm_inputs(self) -> None:
        """Before any output: a fault in text that was read lazily shows only now."""
        for opened in self._inputs.values():
            opened.confirm()

    @functools.cached_property
    def spark(self) -> SparkSession:
        from pyspark.sql import SparkSession

        from sparksketch.cli import progress
        from sparksketch.spark.internals import launching

        if launching.has_context():  # a program has called `main`
            return SparkSession.getActiveSession() or SparkSession.builder.getOrCreate()
        is_submitted = "PYSPARK_GATEWAY_PORT" in os.environ
        settings = dict(self._args.conf)
        if self._args.master:
            settings["spark.master"] = self._args.master
        if not is_submitted:
            require_java()
            settings = {**self._defaults(settings.get("spark.master", "local[*]")), **settings}
        with jvm_noise.filtered(), _deferring_ctrl_c():
            # The JVM comes first, since only it knows which connectors it was given.
            given = launching.start_jvm(settings)
            spark = (
                SparkSession.builder.appName(f"sparksketch {self._args.command}")
                .config(map=settings | connectors.delta_settings(given))
                .getOrCreate()
            )
            self._cleanup.callback(spark.stop)
        if not self._args.verbose:
            spark.sparkContext.setLogLevel("FATAL")
            logging.disable(logging.ERROR)  # PySpark logs each error that it also raises
            if sys.stderr.isatty():
                self._cleanup.enter_context(progress.shown(spark))
        master = str(spark.sparkContext.master)
        if master != "local" and not master.startswith("local["):
            sparksketch.ship(spark)
        return spark

    def _defaults(self, master: str) -> dict[str, str]:
        settings = {
            "spark.master": master,
            "spark.driver.memory": f"{_driver_gib()}g",
            "spark.ui.showConsoleProgress": "false",
        }
        if not self._args.verbose:
            quiet = resources.as_file(resources.files("sparksketch.cli") / "quiet.properties")
            uri = self._cleanup.enter_context(quiet).as_uri()
            settings["spark.driver.defaultJavaOptions"] = f"-Dlog4j2.configurationFile={uri}"
            os.environ.setdefault("PYTHONWARNINGS", "ignore::FutureWarning")
        if master.startswith("local"):
            os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
            os.environ.setdefault("SPARK_LOCAL_IP", "127.0.0.1")
            settings |= {
                "spark.driver.bindAddress": "127.0.0.1",
                "spark.driver.host": "127.0.0.1",
                "spark.ui.enabled": "false",
                "spark.sql.shuffle.partitions": str(4 * (os.cpu_count() or 1)),
            }
        return settings


def _driver_gib() -> int:
    """A third of the machine: in local mode the driver's heap is the executors' too."""
    if not hasattr(os, "sysconf"):
        return 2
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return max(min(memory // 3 >> 30, _MOST_DRIVER_GIB), 1)


@contextmanager
def _deferring_ctrl_c() -> Iterator[None]:
    """A JVM that is abandoned while it starts would run for ever."""
    presses = []
    signal.signal(signal.SIGINT, lambda number, _: presses.append(number))
    try:
        yield
    finally:
        # PySpark's own handler calls the JVM in the middle of a call; `described` cancels our jobs.
        signal.signal(signal.SIGINT, signal.default_int_handler)
    if presses:
        raise KeyboardInterrupt


def _setting(text: str) -> tuple[str, str]:
    name, has_value, value = text.partition("=")
    if not name or not has_value:
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form K=V")
    return name, value
