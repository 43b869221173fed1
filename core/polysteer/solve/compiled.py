"""How the kernels are compiled and cached, and the clock that they read.

No kernel uses `fastmath`: the rounding allowances in the bounds assume IEEE arithmetic.
"""

import ctypes
import hashlib
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import binding  # type: ignore[import-untyped]
from numba import types
from numba.core import event
from numpy.typing import NDArray

Function = TypeVar("Function", bound=Callable[..., Any])
Records = NDArray[Any]  # a structured array, whose fields the kernels read as attributes
Record = Any  # one element of it
Indices = NDArray[np.uint32]  # unsigned, which spares the check for negative indices

EPSILON = float(np.finfo(np.float64).eps)

# Division by zero gives an infinity or NaN, which the search treats as "nothing proven".
_jit: Any = partial(numba.njit, error_model="numpy", no_cfunc_wrapper=True, no_rewrites=True)


def kernel(function: Function) -> Function:
    """Compile a function that only kernels call, and that allocates nothing.

    Without reference counting, passing a tuple of arrays costs no atomic operations.
    """
    return cast(Function, _jit(_nrt=False, no_cpython_wrapper=True)(function))


def inlined_kernel(function: Function) -> Function:
    """Compile a function as part of its one caller.

    Each level of calls optimises all below it again, so this shortens the first start.
    """
    return cast(Function, _jit(inline="always")(function))


def allocating_kernel(function: Function) -> Function:
    """Compile a function that only kernels call, and that makes arrays."""
    return cast(Function, _jit(_nrt=True, no_cpython_wrapper=True)(function))


class NotCachedError(Exception):
    """The cache does not hold a function, and compiling it here was not allowed."""


class _RefuseToCompile(event.Listener):
    def __init__(self, function: object) -> None:
        self._function = function

    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"].py_func is self._function:
            raise NotCachedError

    def on_end(self, _: Any) -> None:
        pass


def entry_point(function: Function, signature: tuple[Any, ...], *, may_compile: bool) -> Function:
    """Load `function` from the cache, or compile it, for calls from Python without the GIL.

    It takes this one signature, so no later call can start a compilation. numba checks only the
    file of a cached function for changes, and not those of the kernels it calls; but it also
    keys the cache on closure variables, so `function` must close over `source_digest()`.
    """
    try:
        with event.install_listener(
            "numba:compile", _RefuseToCompile(None if may_compile else function)
        ):
            compiled = _jit([signature], cache=True, nogil=True)(function)
    except (RuntimeError, OSError):  # no folder for the cache can be written
        compiled = _jit([signature], nogil=True)(function)
    return cast(Function, compiled)


def source_digest() -> int:
    """Return a digest of every kernel's source."""
    sources = (path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    return int.from_bytes(hashlib.sha256(b"".join(sources)).digest()[:7])


def records(*fields: str) -> np.dtype[Any]:
    """Return the type of a record of floats with these names."""
    return np.dtype([(field, np.float64) for field in fields], align=True)


@ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_int, ctypes.POINTER(ctypes.c_int64))  # type: ignore[untyped-decorator]
def _portable_clock(_: int, timespec: Any) -> int:
    """Stand in for `clock_gettime` where there is none, at the price of taking the GIL."""
    timespec[0], timespec[1] = divmod(time.perf_counter_ns(), 10**9)
    return 0


_NATIVE_CLOCK = hasattr(time, "CLOCK_MONOTONIC") and sys.maxsize > 2**32
_CLOCK_ID = time.CLOCK_MONOTONIC if _NATIVE_CLOCK else 0
_clock = ctypes.CDLL(None).clock_gettime if _NATIVE_CLOCK else _portable_clock
# Called by name, since code that holds an address cannot be cached.
binding.add_symbol("polysteer_clock", ctypes.cast(_clock, ctypes.c_void_p).value)
_read_clock: Any = types.ExternalFunction("polysteer_clock", types.intc(types.intc, types.voidptr))


@kernel
def now(timespec: NDArray[np.int64]) -> float:
    """Return monotonic seconds. `timespec` is scratch space for two integers."""
    _read_clock(_CLOCK_ID, timespec.ctypes)
    return float(timespec[0] + 1e-9 * timespec[1])


@kernel
def clip(value: float, low: float, high: float) -> float:
    """Return the point of [low, high] nearest to `value`; `low` for NaN."""
    if value > high:
        return high
    return value if value > low else low


@kernel
def copy(source: NDArray[np.float64], target: NDArray[np.float64]) -> None:
    """Do `target[:] = source`, which numba takes seconds to compile."""
    for i in range(source.size):
        target[i] = source[i]
