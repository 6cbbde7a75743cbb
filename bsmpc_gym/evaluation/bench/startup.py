"""How soon a fresh process drives, and this version beside another."""

import os
import subprocess
import sys
import timeit
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from statistics import mean, median
from subprocess import PIPE
from tempfile import TemporaryDirectory
from typing import Any

from bsmpc_gym.evaluation.bench.planner import study_seeds
from bsmpc_gym.evaluation.bench.rows import Effort, Row
from bsmpc_gym.world.conventions import DT

ONE_STEP = ("-m", "bsmpc_gym", "run", "--duration", str(DT), "--json")
# In names that every version has. For each seed that it reads, it prints the milliseconds of each act.
TIME_ACT = """
import sys, time, gymnasium, bsmpc_gym
env, agent = bsmpc_gym.PredictorWrapper(gymnasium.make("HighwayOvertake-v0")), bsmpc_gym.make_agent("bsmpc")
for seed in sys.stdin:
    obs, done, ms = env.reset(seed=int(seed))[0], False, []
    while not done:
        start = time.perf_counter()
        action = agent.act(obs)
        ms.append(1e3 * (time.perf_counter() - start))
        obs, _, terminated, truncated, _ = env.step(action)
        done = terminated or truncated
    print(*ms, flush=True)
"""


def time_start(effort: Effort) -> Iterator[Row]:
    """The time of a whole process, from the interpreter's start to its exit."""
    yield Row("first_step", "bsmpc run, for one step", _seconds(effort.starts), "s", at_most=3)


def time_cold_start(effort: Effort, beside: Path | None) -> Iterator[Row]:
    """One step from an empty cache. With another version's checkout, that too, and then act in both.

    The versions take turns, since a shared machine changes its speed from one second to the next.
    """
    checkouts = [Path(__file__).parents[3], *([] if beside is None else [beside])]
    with TemporaryDirectory() as folder:
        turns = list(enumerate(checkouts))
        seconds: list[list[float]] = [[] for _ in checkouts]
        for turn, (version, checkout) in enumerate(turns if beside is None else turns + turns[::-1]):
            seconds[version].append(_seconds(1, **_place(checkout, Path(folder, str(turn)))))
        yield Row("cold_start", "bsmpc run, for one step, from an empty cache", mean(seconds[0]), "s")
        if beside is not None:
            yield _ratio("cold_start_over_other", "Cold start", [mean(own) for own in seconds], "s")
            places = [_place(checkout, Path(folder, str(turn))) for turn, checkout in turns]
            yield _ratio("act_over_other", "act", median_acts(places, study_seeds(effort.study_episodes)), "ms")


def _place(checkout: Path, cache: Path) -> dict[str, Any]:
    """Python takes the package from the folder that it runs in."""
    return {"cwd": checkout, "env": os.environ | {"NUMBA_CACHE_DIR": str(cache)}}


def median_acts(places: list[dict[str, Any]], episodes: Iterable[int]) -> list[float]:
    """In milliseconds, for a process in each place. They drive each episode one after the other."""
    command = [sys.executable, "-c", TIME_ACT]
    times: list[list[float]] = [[] for _ in places]
    with ExitStack() as stack:
        started = (subprocess.Popen(command, stdin=PIPE, stdout=PIPE, text=True, **place) for place in places)
        processes: list[Any] = [stack.enter_context(process) for process in started]
        for seed in episodes:
            for process, own in zip(processes, times, strict=True):
                print(seed, file=process.stdin, flush=True)
                if not (line := process.stdout.readline()):
                    raise subprocess.CalledProcessError(process.wait(), command)
                own += map(float, line.split())
    return [median(own) for own in times]


def _ratio(key: str, name: str, times: list[float], unit: str) -> Row:
    own, other = times
    return Row(key, f"{name} / the other version's", own / other, "x", f"{own:.3g} {unit} against {other:.3g} {unit}")


def _seconds(repeats: int, **place: Any) -> float:
    run = partial(subprocess.run, [sys.executable, *ONE_STEP], capture_output=True, check=True, **place)
    return median(timeit.repeat(run, repeat=repeats, number=1))
