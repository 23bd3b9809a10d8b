"""How loops are compiled with numba."""

from __future__ import annotations

import contextlib
import ctypes
import functools
import gc
import inspect
import logging
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from types import FunctionType
from typing import Any, cast

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.dispatcher import Dispatcher
from numba.core.typing import Signature
from numba.extending import intrinsic, register_jitable

from sparksketch.kernels import cauchy, disk_cache, families, murmur3, xxh64

Array = Any  # the shared formulas are typed for arrays, and loops call them with elements

# Inputs are declared read-only, so that one compilation serves Arrow's buffers and NumPy's.
HASHES = types.Array(types.uint64, 1, "C", readonly=True)
INTEGERS = types.Array(types.int64, 1, "C", readonly=True)
BYTES = types.Array(types.uint8, 1, "C", readonly=True)
WEIGHTS = types.Array(types.int64, 1, "A", readonly=True)  # unit weights have a stride of zero
COEFFICIENTS = types.Array(types.uint64, 2, "C", readonly=True)
TABLE = types.int64[:, ::1]
INTEGER = types.int64
WORD = types.uint64

_BLOCK = ir.VectorType(ir.IntType(8), 32)
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_LOGGER = logging.getLogger("sparksketch")

# Loops may call the plain Python functions of these, so that each formula stands once.
for _module in (cauchy, families, murmur3, xxh64):
    for _, _formula in inspect.getmembers(_module, inspect.isfunction):
        register_jitable(_formula)


class Loop:
    """A function that is compiled, or loaded from the cache on disk, at its first call."""

    def __init__(self, argument_types: tuple[types.Type, ...], function: FunctionType) -> None:
        self._argument_types, self._function = argument_types, function
        self._compiled: Callable[..., Any] | None = None

    def __call__(self, *arguments: object) -> Any:
        return self.load()(*arguments)

    def load(self) -> Callable[..., Any]:
        """Raises `CompilingElsewhere` rather than wait, unless compiled kernels are demanded."""
        if self._compiled is None:
            try:
                self._compiled = self._through_cache()
            except (OSError, RuntimeError) as error:  # numba raises the latter for want of a folder
                _LOGGER.info("the kernel %s is not cached: %s", self._function.__name__, error)
                self._compiled = self._compile(numba.njit(**_OPTIONS)(self._function))
        return self._compiled

    def _through_cache(self) -> Callable[..., Any]:
        dispatcher = numba.njit(cache=True, **_OPTIONS)(self._function)
        name = f"{self._function.__module__.rpartition('.')[2]}.{self._function.__name__}"
        wait = os.environ.get("SPARKSKETCH_KERNELS") == "compiled"
        with disk_cache.guarded(Path(dispatcher.stats.cache_path), name, wait):
            return self._compile(dispatcher)

    def _compile(self, dispatcher: Dispatcher) -> Callable[..., Any]:
        dispatcher.compile(self._argument_types)
        dispatcher.disable_compile()  # so that arguments are converted to those types
        if dispatcher.stats.cache_misses:
            _give_memory_back()
        return cast(Callable[..., Any], dispatcher)


def loop(*argument_types: types.Type) -> Callable[[Any], Loop]:
    return functools.partial(Loop, argument_types)


def _give_memory_back() -> None:
    """Compiling leaves much garbage, whose pages glibc would keep for a worker's whole life."""
    gc.collect()
    with contextlib.suppress(OSError, AttributeError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)


def _intrinsic(signature: Signature) -> Callable[[Any], Any]:
    """Let loops call a function that writes LLVM's instructions. It gets arrays as pointers."""

    def decorate(write: Callable[..., ir.Value | None]) -> Any:
        def generate(
            context: BaseContext, builder: ir.IRBuilder, _: Signature, arguments: Sequence[ir.Value]
        ) -> ir.Value | None:
            values = []
            for kind, value in zip(signature.args, arguments, strict=True):
                if isinstance(kind, types.Array):
                    value = context.make_array(kind)(context, builder, value).data
                values.append(value)
            return write(builder, *values)

        return intrinsic(functools.wraps(write)(lambda *_: (signature, generate)))

    return decorate


def _address(builder: ir.IRBuilder, data: ir.Value, at: ir.Value, kind: ir.Type) -> ir.Value:
    """That of `data[at]`, as a pointer to another type."""
    return builder.bitcast(builder.gep(data, [at]), kind.as_pointer())


def _unaligned_load(bits: int) -> Callable[..., Any]:
    @_intrinsic(WORD(BYTES, INTEGER))
    def load(builder: ir.IRBuilder, data: ir.Value, at: ir.Value) -> ir.Value:
        value = builder.load(_address(builder, data, at, ir.IntType(bits)), align=1)
        return builder.zext(value, ir.IntType(64))

    return load


load_8, load_4, load_1 = _unaligned_load(64), _unaligned_load(32), _unaligned_load(8)


@_intrinsic(types.void(BYTES, INTEGER, types.uint8[::1], INTEGER))
def copy_32(
    builder: ir.IRBuilder, source: ir.Value, at: ir.Value, target: ir.Value, to: ir.Value
) -> None:
    """So many bytes, in one move or two."""
    block = builder.load(_address(builder, source, at, _BLOCK), align=1)
    builder.store(block, _address(builder, target, to, _BLOCK), align=1)


@_intrinsic(types.uint32(BYTES, INTEGER, types.uint8))
def find_32(builder: ir.IRBuilder, data: ir.Value, at: ir.Value, byte: ir.Value) -> ir.Value:
    """For each of so many bytes, a bit that says whether it is this one."""
    block = builder.load(_address(builder, data, at, _BLOCK), align=1)
    first = builder.insert_element(_BLOCK(None), byte, cgutils.int32_t(0))
    all_alike = builder.shuffle_vector(first, first, ir.VectorType(cgutils.int32_t, 32)(None))
    return builder.bitcast(builder.icmp_unsigned("==", block, all_alike), cgutils.int32_t)


@_intrinsic(types.void(types.int64[::1], WORD))
def prefetch(builder: ir.IRBuilder, data: ir.Value, at: ir.Value) -> None:
    """Ask for the cache line of `data[at]`, which is about to be written, without waiting."""
    address = _address(builder, data, at, cgutils.int8_t)
    for_writing, into_every_level, of_data = map(cgutils.int32_t, (1, 3, 1))
    operands = [address, for_writing, into_every_level, of_data]
    prototype = ir.FunctionType(ir.VoidType(), [operand.type for operand in operands])
    declared = builder.module.declare_intrinsic("llvm.prefetch", [address.type], prototype)
    builder.call(declared, operands)
