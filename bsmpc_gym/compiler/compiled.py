"""How this package compiles functions with Numba."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from bsmpc_gym.compiler.cold_start import Entry

Function = TypeVar("Function", bound=Callable[..., Any])


def jit(function: Function) -> Function:
    """Compile on first call, and keep the machine code on disk wherever some folder is writable."""
    return _compile(function, allocates=True)


def kernel(function: Function) -> Function:
    """As `jit`, for a function that makes and returns no array: it is spared all reference counting."""
    return _compile(function, allocates=False)


def hot(function: Function) -> Function:
    """As `jit`, with all of LLVM's optimisations. They slow the first run, and pay only for dense arithmetic."""
    return _compile(function, allocates=True, hot=True)


def _compile(function: Function, allocates: bool, hot: bool = False) -> Function:
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return function
    options = {"nopython": True, "error_model": "numpy", "_nrt": allocates, "no_cfunc_wrapper": True}
    return cast(Function, Entry(function, options, hot))
