"""On a terminal, a bar for the Spark job that is running: its step, its tasks and the time left."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from sparksketch.report.text import label

_SECONDS_BETWEEN_LOOKS = 0.2
_FORMAT = "{desc}: {percentage:3.0f}%|{bar}| {n}/{total} tasks, {remaining} left"


@contextmanager
def shown(context: Any) -> Iterator[None]:
    done = threading.Event()
    watcher = threading.Thread(target=_watch, args=(context, done), daemon=True)
    watcher.start()
    try:
        yield
    finally:
        done.set()
        watcher.join(1)


def _watch(context: Any, done: threading.Event) -> None:
    # tqdm may be missing under spark-submit, and Ctrl-C breaks the connection; the job is unharmed.
    with suppress(Exception):
        from tqdm import tqdm

        store = context._jsc.sc().statusStore()
        while not done.wait(_SECONDS_BETWEEN_LOOKS):
            for number in context.statusTracker().getActiveJobsIds()[:1]:
                job = store.job(number)
                step = job.description().get() if job.description().isDefined() else "listing"
                step = label(step.removeprefix("sparksketch: "), 48)
                with tqdm(
                    desc=step, total=job.numTasks(), bar_format=_FORMAT, leave=False, smoothing=0
                ) as bar:
                    while job.status().name() == "RUNNING" and not done.is_set():
                        bar.n = job.numCompletedTasks() + job.numSkippedTasks()
                        bar.refresh()
                        done.wait(_SECONDS_BETWEEN_LOOKS)
                        job = store.job(number)
