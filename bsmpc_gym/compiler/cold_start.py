"""Filling the cache of machine code: once, on all cores, and with something to look at.

Numba compiles a function at its first call, since only then does it know the types. A rehearsal finds them all ahead
of time: it runs a short drive as plain Python and notes what that calls. Workers then compile those side by side.
"""

import gc
import importlib
import logging
import multiprocessing
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, as_completed
from contextlib import ExitStack, contextmanager
from typing import Any

import numba
import numpy as np
from numba.core.dispatcher import OmittedArg
from numba.core.registry import cpu_target
from numba.core.types import Omitted

from bsmpc_gym.compiler.cache import MachineCodeCache, folders
from bsmpc_gym.compiler.linking import Caller
from bsmpc_gym.compiler.records import with_records

MOST_WORKERS = 6  # the largest function is a sixth of the work, so more would only wait
NOTICE = "Compiling for this machine, once"

Rehearsal = Callable[[], object]
Job = tuple[str, str, tuple[Any, ...]]  # a function's module and name, and the types of its arguments


class _Rehearsing(threading.local):
    jobs: dict[Job, "Entry"] | None = None
    nested = False


_rehearsing = _Rehearsing()
_expected: dict[Rehearsal, None] = {}
_log = logging.getLogger("bsmpc_gym")
_quiet = False  # the wait is explained already


class Entry(Caller):
    """Of several processes that need it at once, one compiles it and the others load the result."""

    def __init__(self, function: Any, options: dict[str, Any], hot: bool) -> None:
        super().__init__(function, options, hot)
        self._cache = MachineCodeCache(function)

    def __reduce__(self) -> str:  # type: ignore[override]
        """By name, as any function is pickled."""
        return self.py_func.__qualname__

    def compile(self, signature: Any) -> Any:
        if self._cache.holds(signature):
            return super().compile(signature)
        if _expected:
            try:
                fill_cache(*_expected)
            except Exception as error:  # if it concerns the caller, the call itself will raise it
                _log.warning("Compiling each function at its first call, as the rehearsal failed: %r", error)
        with _progress(None), self._cache.turn(), _collector_paused():
            return super().compile(signature)

    def _compile_for_args(self, *args: Any, **keywords: Any) -> Any:
        """Numba asks this for something to call, when it has no machine code for the arguments."""
        if _rehearsing.jobs is None:
            return super()._compile_for_args(*args, **keywords)  # type: ignore[misc]
        if not _rehearsing.nested:
            types = tuple(Omitted(arg.value) if isinstance(arg, OmittedArg) else self.typeof_pyval(arg) for arg in args)
            _rehearsing.jobs[self.py_func.__module__, self.py_func.__name__, types] = self
        return self._interpret

    def _interpret(self, *args: Any) -> Any:
        nested, _rehearsing.nested = _rehearsing.nested, True
        try:
            return self.py_func(*(arg.value if isinstance(arg, OmittedArg) else with_records(arg) for arg in args))
        finally:
            _rehearsing.nested = nested


def expect(rehearsal: Rehearsal) -> None:
    """As soon as anything has to be compiled, compile all that this rehearsal calls."""
    _expected[rehearsal] = None


def fill_cache(*rehearsals: Rehearsal) -> int:
    """Compile what the rehearsals call and the cache lacks. Returns the number of those functions."""
    _expected.clear()
    with _workers() as pool:
        missing = find_missing(*rehearsals)
        with _progress(len(missing)) as advance:
            done = _compile_in(pool, list(missing), advance) if pool and len(missing) > 1 else set()
            for job, entry in missing.items():
                entry.compile(job[2])
                advance(job not in done)
    return len(missing)


def find_missing(*rehearsals: Rehearsal) -> dict[Job, Entry]:
    """What the rehearsals call and the cache lacks."""
    jobs: dict[Job, Entry] = {}
    _rehearsing.jobs = jobs
    try:
        with np.errstate(all="ignore"):  # as in compiled code
            for rehearsal in rehearsals:
                rehearsal()
    finally:
        _rehearsing.jobs = None
    return {job: entry for job, entry in jobs.items() if not entry._cache.holds(job[2])}


@contextmanager
def _workers() -> Iterator[Executor | None]:
    """They start up during the rehearsal. A process that is itself a pool's worker has no core to spare."""
    from joblib import cpu_count
    from joblib.externals.loky import ProcessPoolExecutor

    count, pool = min(cpu_count(), numba.config.NUMBA_NUM_THREADS, MOST_WORKERS), None  # type: ignore[attr-defined]
    with ExitStack() as stack:
        if count > 1 and multiprocessing.parent_process() is None and folders().writable:
            with _else_on_one_core():
                pool = ProcessPoolExecutor(count, initializer=_start_worker)
                stack.callback(pool.shutdown, kill_workers=True)
                pool.submit(int)
        yield pool


def _compile_in(pool: Executor, jobs: list[Job], advance: Callable[[int], object]) -> set[Job]:
    """The jobs that got done."""
    done: set[Job] = set()
    with _else_on_one_core():
        futures = {pool.submit(_compile_job, job): job for job in jobs}
        for future in as_completed(futures):
            future.result()
            done.add(futures[future])
            advance(1)
    return done


@contextmanager
def _else_on_one_core() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        _log.warning("Compiling on one core, as the workers failed: %s", error)


def _start_worker() -> None:
    from joblib.externals.loky import process_executor

    global _quiet
    _quiet = True
    gc.disable()
    process_executor._MAX_MEMORY_LEAK_SIZE = sys.maxsize  # or loky takes the compiler's growth for a leak, and restarts
    cpu_target.target_context.refresh()


def _compile_job(job: Job) -> None:
    module, name, signature = job
    getattr(importlib.import_module(module), name).compile(signature)


@contextmanager
def _collector_paused() -> Iterator[None]:
    """The compiler makes millions of objects that stay, and searching them for cycles takes a tenth of its time."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


@contextmanager
def _progress(total: int | None) -> Iterator[Callable[[int], object]]:
    """A bar on a terminal. Elsewhere it is one line of the log, which a notebook shows."""
    global _quiet
    if _quiet or total == 0:
        yield lambda steps: None
    elif not (sys.stderr and sys.stderr.isatty()):
        _quiet = True
        _log.log(logging.WARNING if "ipykernel" in sys.modules else logging.INFO, "%s ...", NOTICE)
        yield lambda steps: None
    else:
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn

        columns = NOTICE, BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
        with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
            task, _quiet = bar.add_task("", total=total), True
            try:
                yield lambda steps: bar.advance(task, steps)
            finally:
                _quiet = False
