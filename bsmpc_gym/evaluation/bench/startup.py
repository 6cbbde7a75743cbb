"""What a fresh process loads, and how soon it drives."""

import subprocess
import sys
from collections.abc import Iterator
from statistics import median
from time import perf_counter

from bsmpc_gym.evaluation.bench.rows import Effort, Row
from bsmpc_gym.world.conventions import DT

HEAVY = frozenset({"casadi", "numba", "pygame", "torch"})
LIGHT_COMMANDS = {
    "import": ("import bsmpc_gym", ("-c", "import bsmpc_gym")),
    "help": ("bsmpc --help", ("-m", "bsmpc_gym", "--help")),
}
ONE_STEP = ("-m", "bsmpc_gym", "run", "--duration", str(DT), "--json")


def time_start(effort: Effort) -> Iterator[Row]:
    """Each time is that of a whole process, from the interpreter's start to its exit."""
    for key, (name, arguments) in LIGHT_COMMANDS.items():
        loaded = sorted(HEAVY & imported_packages(*arguments))
        detail = ", ".join([*loaded, f"takes {_seconds(arguments, effort.starts):.2f} s"])
        yield Row(f"{key}_heavy_packages", f"Heavy packages in {name}", len(loaded), "", detail, at_most=0)
    yield Row("first_step", "bsmpc run, for one step", _seconds(ONE_STEP, effort.starts), "s", at_most=3)


def imported_packages(*arguments: str) -> set[str]:
    """The top-level packages that Python imports when it runs with these arguments."""
    log = _python("-X", "importtime", *arguments).stderr
    return {line.rpartition("|")[2].strip().partition(".")[0] for line in log.splitlines()}


def _seconds(arguments: tuple[str, ...], repeats: int) -> float:
    times = []
    for _ in range(repeats):
        start = perf_counter()
        _python(*arguments)
        times.append(perf_counter() - start)
    return median(times)


def _python(*arguments: str) -> subprocess.CompletedProcess[str]:
    return subprocess.run([sys.executable, *arguments], capture_output=True, text=True, errors="replace", check=True)
