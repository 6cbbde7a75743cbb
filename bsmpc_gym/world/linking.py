"""A faster way through Numba's compiler for functions that call one another.

Numba optimises every function and makes machine code for it, with all its callees, and then does the same again in
each caller. Here a callee stops at LLVM's intermediate form, and only what Python calls goes all the way. This rests
on Numba's internals, so pyproject.toml bounds its version.
"""

from typing import Any

from numba.core import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher


class _CalleeLibrary(JITCodeLibrary):
    """Code that is only ever linked into its callers."""

    def _optimize_final_module(self) -> None:
        """The caller does this, once."""

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _CalleeCompiler(Compiler):
    def compile_extra(self, func: Any) -> Any:
        self.state.library = _CalleeLibrary(self.state.targetctx.codegen(), func.__qualname__)
        self.state.flags.no_compile = True
        return super().compile_extra(func)


class _Callee(CPUDispatcher):
    def get_call_template(self, args: Any, kws: Any) -> Any:
        """One version serves all values of a constant argument."""
        return super().get_call_template([types.unliteral(arg) for arg in args], kws)

    def add_overload(self, cres: Any) -> None:
        """Numba finds a callee by its entry point. This one has none, so a token stands in."""
        cres = cres._replace(entry_point=object())
        self.targetctx.insert_user_function(cres.entry_point, cres.fndesc, [cres.library])
        self.overloads[tuple(cres.signature.args)] = cres


class Entry(CPUDispatcher):
    """A compiled function as Python calls it. Compiled code that names it gets its twin, the callee."""

    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        callee = _Callee(function, {}, options | {"no_cpython_wrapper": True}, _CalleeCompiler)
        self._callee, self._callee_type = callee, types.Dispatcher(callee)
        super().__init__(function, {}, options)
        self.typingctx._remove_global(self)
        self.typingctx.insert_global(self, self._callee_type)

    @property
    def _numba_type_(self) -> Any:
        return self._callee_type
