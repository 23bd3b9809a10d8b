"""Choose between the two versions of a kernel."""

from __future__ import annotations

import functools
import logging
import os
import sys
import time
from collections.abc import Callable, Sized
from contextlib import suppress
from importlib import import_module
from typing import Any, TypeVar, cast

from sparksketch.kernels.address_space import spare_mib
from sparksketch.kernels.disk_cache import CompilingElsewhere

Kernel = TypeVar("Kernel", bound=Callable[..., Any])

# A kernel is compiled once its NumPy twin has cost so much.
_SECONDS_FOR_THE_FIRST = 0.8  # which also loads numba
_SECONDS_FOR_ANOTHER = 0.1
# Compiling takes about half a second, which a short job regains only from a major kernel.
_SHORT_JOB_SECONDS = 6.0
_MAJOR_SHARE = 0.25  # of the time since this process first used any

# numba keeps over 100 MiB, which a few very long keys need more, however slow they are. And a loop
# without a portable twin cannot be timed. So work is counted in rows too.
_ROWS_WORTH_COMPILING = 1_000_000
_ROWS_PER_CALL = 500  # NumPy's fixed cost for a call

# LLVM aborts the process when it runs out of address space. With all the kernels it takes
# 400 MiB for good, and the rows need some too.
_MIB_TO_LOAD = 640
_MIB_TO_COMPILE = 192  # one more kernel

_MODULES = ("groups", "keys", "pages", "sketches", "summaries", "text")
_LOGGER = logging.getLogger("sparksketch")


def _require_address_space(mib: int) -> None:
    if spare_mib() < mib:
        raise MemoryError(f"this process has less than {mib} MiB of address space left")


@functools.cache
def _compiled() -> dict[str, object]:
    """The compiled kernels by name; none where numba is missing, turned off or cannot load."""
    try:
        _require_address_space(_MIB_TO_LOAD)
        from numba import config

        if config.DISABLE_JIT:
            raise ImportError("NUMBA_DISABLE_JIT is set")
        modules = [import_module(f"sparksketch.kernels.compiled_{name}") for name in _MODULES]
    except (ImportError, OSError, MemoryError) as error:  # an OSError is from LLVM's library
        if os.environ.get("SPARKSKETCH_KERNELS") == "compiled":
            raise
        level = logging.INFO if isinstance(error, ImportError) else logging.WARNING
        _LOGGER.log(level, "NumPy's slower kernels run, because numba cannot load: %s", error)
        return {}
    return {name: kernel for module in modules for name, kernel in vars(module).items()}


@functools.cache
def _compiled_kernel(name: str) -> object:
    """It compiles at its first call, so there must be room for that now."""
    if name not in _compiled():
        return None
    try:
        _require_address_space(_MIB_TO_COMPILE)
    except MemoryError as error:
        _LOGGER.warning("the kernel %s is not compiled, because %s", name, error)
        return None
    return _compiled()[name]


def _chosen(name: str, pays: bool) -> Any:
    """The environment variable SPARKSKETCH_KERNELS, `portable` or `compiled`, overrides `pays`."""
    choice = os.environ.get("SPARKSKETCH_KERNELS")
    if choice == "compiled" or (pays and choice != "portable"):
        return _compiled_kernel(name)
    return None


@functools.cache
def _first_use() -> float:
    return time.perf_counter()


def _pays(seconds_spent: float, rows_seen: int) -> bool:
    age = time.perf_counter() - _first_use()
    if "sparksketch.kernels.jit" not in sys.modules:
        return seconds_spent > _SECONDS_FOR_THE_FIRST and rows_seen > _ROWS_WORTH_COMPILING
    is_worth_it = age > _SHORT_JOB_SECONDS or seconds_spent > _MAJOR_SHARE * age
    return seconds_spent > _SECONDS_FOR_ANOTHER and is_worth_it


def dispatched(portable: Kernel, row_cost: int = 1) -> Kernel:
    """Wrap a portable kernel, whose first argument has an entry per row, to switch when it pays.

    A kernel that does far more for each row than the others has a `row_cost` above one.
    """
    seconds_spent, rows_seen, pays = 0.0, 0, False

    @functools.wraps(portable)
    def kernel(*arguments: Sized) -> object:
        nonlocal seconds_spent, rows_seen, pays
        rows_seen += len(arguments[0]) * row_cost + _ROWS_PER_CALL
        pays = pays or _pays(seconds_spent, rows_seen)
        if compiled := _chosen(portable.__name__, pays):
            # Nothing has been written by then: a kernel that writes is a single loop.
            with suppress(CompilingElsewhere):
                return compiled(*arguments)
        start = time.perf_counter()
        result = portable(*arguments)
        seconds_spent += time.perf_counter() - start
        return result

    return cast(Kernel, kernel)


def lazily_compiled(name: str) -> Callable[[int], Any]:
    """A function of the rows at hand that gives a loop, ready to run, if it pays by now."""
    rows_seen = 0

    def compiled_for(rows: int) -> Any:
        nonlocal rows_seen
        rows_seen += rows + _ROWS_PER_CALL
        if loop := _chosen(name, rows_seen > _ROWS_WORTH_COMPILING):
            with suppress(CompilingElsewhere):
                return loop.load()
        return None

    return compiled_for
