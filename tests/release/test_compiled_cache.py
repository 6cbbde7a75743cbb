"""Machine code is made once, and never outlives the source that it was made from."""

import os
import pickle
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import cloudpickle
import joblib
import numpy as np
import pytest

import bsmpc_gym
from bsmpc_gym.compiler.compiled import jit
from bsmpc_gym.world.point_mass import advance

STEP = "from bsmpc_gym.world.point_mass import advance; print(advance(0.0, 1.0, 0.0, 0.0)[0])"


def copy_package(folder):
    package = Path(bsmpc_gym.__file__).parent
    return shutil.copytree(package, folder / "bsmpc_gym", ignore=shutil.ignore_patterns("__pycache__"))


def test_a_change_to_an_imported_constant_reaches_cached_code(tmp_path):
    copy = copy_package(tmp_path)

    def metres_in_a_step():
        return float(subprocess.check_output([sys.executable, "-c", STEP], cwd=tmp_path))

    assert metres_in_a_step() == 0.1
    conventions = copy / "world" / "conventions.py"
    conventions.write_text(conventions.read_text().replace("DT = 0.1 ", "DT = 0.25 "))
    assert metres_in_a_step() == 0.25


SMALL = """
import sys
from bsmpc_gym.compiler.cold_start import fill_cache
from bsmpc_gym.world.point_mass import advance_forwards, speed_jerk

def drive():
    return advance_forwards(0.0, 1.0, 0.0, 2.0), speed_jerk(1.0, 0.0, 1.0)

count = fill_cache(drive) if sys.argv[1] == "fill" else drive() and 0
misses = sum(len(function.stats.cache_misses) for function in (advance_forwards, speed_jerk))
assert drive() == (advance_forwards.py_func(0.0, 1.0, 0.0, 2.0), speed_jerk.py_func(1.0, 0.0, 1.0))
print(count, misses)
"""


def start(task, cache, prefix=(), cwd=None, **variables):
    env = os.environ | {"NUMBA_CACHE_DIR": str(cache)} | variables
    command = [*prefix, sys.executable, "-c", SMALL, task]
    return subprocess.Popen(command, env=env, cwd=cwd, stdout=subprocess.PIPE, text=True)


def counts(process):
    """The functions that were missing from the cache, and those that this very process compiled."""
    return tuple(map(int, process.communicate()[0].split()))


@pytest.mark.skipif(joblib.cpu_count() < 2, reason="needs two cores")
def test_workers_compile_what_a_rehearsal_calls_and_not_its_callees(tmp_path):
    assert counts(start("fill", tmp_path, NUMBA_NUM_THREADS="2")) == (2, 0)
    assert counts(start("fill", tmp_path)) == (0, 0)


@pytest.fixture(scope="module")
def filled(tmp_path_factory):
    """A cache that one process has filled by itself, as the docs' Dockerfile does."""
    cache = tmp_path_factory.mktemp("cache")
    assert counts(start("fill", cache, NUMBA_NUM_THREADS="1", NUMBA_CPU_NAME="generic")) == (2, 2)
    return cache


def test_damaged_files_are_compiled_anew_and_mended(filled, tmp_path):
    cache = shutil.copytree(filled, tmp_path / "cache")
    emptied, flipped = (next(cache.rglob(f"*{name}*.nbc")) for name in ("advance_forwards", "speed_jerk"))
    emptied.write_bytes(b"")
    flipped.write_bytes(flipped.read_bytes().replace(b"ELF", b"ELK").replace(b"float64", b"float32"))
    assert counts(start("fill", cache, NUMBA_NUM_THREADS="1", NUMBA_CPU_NAME="generic")) == (2, 2)
    assert counts(start("fill", cache, NUMBA_CPU_NAME="generic")) == (0, 0)


@pytest.mark.skipif(not shutil.which("setpriv"), reason="needs Linux, to hold root to a folder's permissions")
def test_a_cache_serves_a_user_who_cannot_write_to_it_and_an_install_that_was_copied(filled, tmp_path):
    cache = shutil.copytree(filled, tmp_path / "cache")
    for path in (cache, *cache.rglob("*")):
        path.chmod(path.stat().st_mode & 0o555)
    copy_package(tmp_path)
    unprivileged = ["setpriv", "--bounding-set=-dac_override"] if os.geteuid() == 0 else []
    assert counts(start("fill", cache, unprivileged, cwd=tmp_path, NUMBA_CPU_NAME="generic")) == (0, 0)


def test_a_compiled_function_can_be_sent_to_another_process():
    load = "import pickle, sys; print(pickle.load(sys.stdin.buffer)(0.0, 1.0, 0.0, 0.0)[0])"
    assert float(subprocess.check_output([sys.executable, "-c", load], input=cloudpickle.dumps(advance))) == 0.1
    assert pickle.loads(pickle.dumps(advance)) is advance


def test_processes_that_start_together_compile_each_function_once(tmp_path):
    processes = [start("drive", tmp_path) for _ in range(2)]
    assert sum(counts(process)[1] for process in processes) == 2


def test_after_bsmpc_compile_a_drive_compiles_nothing(bsmpc):
    assert bsmpc("compile").code == 0
    assert bsmpc("compile").out == "All is compiled already.\n"
    watched = """
import sys
from numba.core import event
from bsmpc_gym.cli import main
with event.install_recorder("numba:compile") as recorder:
    try:
        main(["run", "-s", sys.argv[1], "-a", "bsmpc", "-a", "idm", "--duration", "3"])
    finally:
        print("compiled:", {entry.data["dispatcher"] for _, entry in recorder.buffer})
"""
    root = Path(bsmpc_gym.__file__).parents[1]
    for scene in ("cut-in", "town"):
        printed = subprocess.check_output([sys.executable, "-c", watched, scene], cwd=root, text=True)
        assert printed.endswith("compiled: set()\n")


def test_compiled_code_allocates_as_numpy_does():
    @jit
    def allocate(rows):
        return np.zeros((rows, 3), np.int64), np.empty(rows), np.zeros(rows, dtype=np.bool_)

    whole, real, flags = allocate(2)
    assert (whole.dtype, whole.tolist(), real.dtype, real.shape) == (np.int64, [[0] * 3] * 2, float, (2,))
    assert (flags.dtype, flags.tolist()) == (bool, [False, False])
    with pytest.raises(ValueError, match="negative dimensions"):
        allocate(-1)


class Inner(NamedTuple):
    values: np.ndarray
    count: int


class Outer(NamedTuple):
    left: Inner
    right: Inner


def test_no_python_code_runs_within_a_compiled_call_where_ctrl_c_would_crash_it():
    @jit
    def nest(count):
        return Outer(Inner(np.ones(count), count), Inner(np.zeros(1), 1)), np.zeros(count)

    nest(2)
    calls, references = [], sys.getrefcount(Inner)
    sys.setprofile(lambda frame, event, _: event == "call" and calls.append(frame.f_code.co_name))
    try:
        outer, _ = nest(2)
    finally:
        sys.setprofile(None)
    assert set(calls) <= {"nest"}  # Numba tells a profiler of the call itself
    assert (type(outer), outer.left.values.tolist(), outer.right.count) == (Outer, [1, 1], 1)
    del outer
    assert sys.getrefcount(Inner) == references


def test_a_first_highway_run_compiles_nothing_of_towns(tmp_path):
    watched = """
import atexit
from numba.core import event
from bsmpc_gym.cli import main
event.register("numba:compile", recorder := event.RecordingListener())
atexit.register(lambda: print(*{own.data["dispatcher"].py_func.__module__ for _, own in recorder.buffer}))
main(["run", "--duration", "1"])
"""
    root = Path(bsmpc_gym.__file__).parents[1]
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_NUM_THREADS": "1"}  # so that no worker compiles
    modules = subprocess.check_output([sys.executable, "-c", watched], cwd=root, env=env, text=True).split()
    assert "bsmpc_gym.planning.maneuvers.choice" in modules
    assert not [name for name in modules if ".town." in name]
