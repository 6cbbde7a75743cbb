"""A faster way through Numba's compiler for functions that call one another.

Numba optimises every function and makes machine code for it, with all its callees, and then does the same again in
each caller. Here a callee stops at LLVM's intermediate form, and only what Python calls goes all the way. This rests
on Numba's internals, so pyproject.toml bounds its version.
"""

import copy
from functools import partial
from types import FunctionType
from typing import Any

import numpy as np
from numba.core import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, Flags
from numba.core.registry import CPUDispatcher

from bsmpc_gym.compiler.allocation import NUMPY
from bsmpc_gym.compiler.boxing import BytecodeFreeAPI

_PLAIN = (types.Number, types.Boolean, types.Array, types.UniTuple)
_BUILT_IN = ("builtins", "math", "_operator")
_signatures: dict[tuple[Any, ...], Any] = {}


class _Flags(Flags):
    """Numba looks each operation up by the flags, and its own class builds a dict for every comparison."""

    def __hash__(self) -> int:
        return len(self._values)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Flags) and self._values == other._values


class _CallerLibrary(JITCodeLibrary):
    level = 1  # of LLVM's optimisation; it vectorises loops too, and compiles a tenth faster than level 3

    def _optimize_functions(self, module: Any) -> None:
        """Only tidy up: the whole module is optimised once its callees are in it."""
        module.data_layout = self._codegen._data_layout
        passes, builder = self._codegen._function_pass_manager(opt=0)
        passes.add_sroa_pass()
        passes.add_instruction_combine_pass()
        passes.add_simplify_cfg_pass()
        for function in module.functions:
            if not function.is_declaration:
                passes.run(function, builder)

    def _optimize_final_module(self) -> None:
        """Nothing else calls these copies of the callees, so LLVM may drop the arguments that they do not read.

        Numba would first run a cheaper set of passes too, which gains nothing after the tidying above.
        """
        for function in self._final_module.functions:
            if not function.is_declaration and function.linkage.name == "linkonce_odr" and "bsmpc_gym" in function.name:
                function.linkage = "internal"
        passes, builder = self._codegen._module_pass_manager(opt=self.level)
        passes.run(self._final_module, builder)


class _HotLibrary(_CallerLibrary):
    level = 3


class _CalleeLibrary(_CallerLibrary):
    """Code that is only ever linked into its callers."""

    def _optimize_final_module(self) -> None:
        """The caller does this, once."""

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _CallerCompiler(Compiler):
    library: type[JITCodeLibrary] = _CallerLibrary

    def compile_extra(self, func: Any) -> Any:
        self.state.library = self.library(self.state.targetctx.codegen(), func.__qualname__)
        self.state.flags = _Flags(self.state.flags)
        self.state.typingctx = _remembering(self.state.typingctx)
        if self.library is _CalleeLibrary:
            self.state.flags.no_compile = True
        else:
            self.state.library.enable_object_caching()
            self.state.targetctx = self.state.targetctx.subtarget()
            self.state.targetctx.get_python_api = partial(BytecodeFreeAPI, self.state.targetctx)
        return super().compile_extra(_with_quick_allocation(func))


class _HotCompiler(_CallerCompiler):
    library = _HotLibrary


class _CalleeCompiler(_CallerCompiler):
    library = _CalleeLibrary


def _remembering(context: Any) -> Any:
    """A twin of a typing context that looks each operation on numbers or arrays up only once."""

    def resolve(function: Any, args: Any, keywords: Any) -> Any:
        is_plain = not keywords and all(isinstance(arg, _PLAIN) for arg in args)
        if not (is_plain and getattr(getattr(function, "typing_key", function), "__module__", "") in _BUILT_IN):
            return context.resolve_function_type(function, args, keywords)
        if (key := (function, *args)) not in _signatures:
            _signatures[key] = context.resolve_function_type(function, args, keywords)
        return _signatures[key]

    twin = copy.copy(context)
    twin.resolve_function_type = resolve
    return twin


def _with_quick_allocation(function: FunctionType) -> FunctionType:
    names = {name: NUMPY if value is np else value for name, value in function.__globals__.items()}
    twin = FunctionType(function.__code__, names, function.__name__, function.__defaults__, function.__closure__)
    twin.__qualname__ = function.__qualname__
    return twin


class _Callee(CPUDispatcher):
    def get_call_template(self, args: Any, kws: Any) -> Any:
        """One version serves all values of a constant argument."""
        return super().get_call_template([types.unliteral(arg) for arg in args], kws)

    def add_overload(self, cres: Any) -> None:
        """Numba finds a callee by its entry point. This one has none, so a token stands in."""
        cres = cres._replace(entry_point=object())
        self.targetctx.insert_user_function(cres.entry_point, cres.fndesc, [cres.library])
        self.overloads[tuple(cres.signature.args)] = cres


class Caller(CPUDispatcher):
    """A compiled function as Python calls it. Compiled code that names it gets its twin, the callee."""

    def __init__(self, function: Any, options: dict[str, Any], hot: bool) -> None:
        callee = _Callee(function, {}, options | {"no_cpython_wrapper": True}, _CalleeCompiler)
        self._callee, self._callee_type = callee, types.Dispatcher(callee)
        super().__init__(function, {}, options, _HotCompiler if hot else _CallerCompiler)
        self.typingctx._remove_global(self)
        self.typingctx.insert_global(self, self._callee_type)

    @property
    def _numba_type_(self) -> Any:
        return self._callee_type
