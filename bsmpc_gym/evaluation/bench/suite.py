"""All measurements, one after another, in one process and on one thread."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from time import perf_counter, process_time
from typing import Any

from threadpoolctl import threadpool_limits

from bsmpc_gym.evaluation.bench import planner, town
from bsmpc_gym.evaluation.bench.machine import describe_machine
from bsmpc_gym.evaluation.bench.rows import CrowdPoint, Effort, Row
from bsmpc_gym.evaluation.bench.startup import time_cold_start, time_start
from bsmpc_gym.evaluation.bench.throughput import compare_envs

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Benchmark:
    machine: str
    effort: Effort
    rows: tuple[Row, ...]
    crowds: tuple[CrowdPoint, ...]
    cpu_share: float  # CPU time over wall time; well below 1, other work has held up the measurements

    def as_json(self) -> dict[str, Any]:
        return {
            "version": FORMAT_VERSION,
            "machine": self.machine,
            "cpu_share": self.cpu_share,
            "effort": self.effort._asdict(),
            "rows": [row._asdict() | {"met": row.met} for row in self.rows],
            "crowds": [point._asdict() for point in self.crowds],
        }


def run_benchmark(effort: Effort, announce: Callable[[str], object], beside: Path | None = None) -> Benchmark:
    """``announce`` is told what is about to be measured. ``beside`` is a checkout of another version."""
    announce("Warming up")
    planner.warm_agent()
    with threadpool_limits(1):
        wall, cpu = perf_counter(), process_time()
        announce("The study's steps")
        study = list(planner.time_study(effort))
        default_ms = next(row.value for row in study if row.key == "act_median")
        assert default_ms is not None
        announce("Merging")
        merging = list(planner.time_merges(effort))
        announce("Towns")
        towns = [*town.time_town(effort), *town.time_maps(effort)]
        announce("More and more SVs")
        crowds = tuple(planner.time_crowds(effort))
        announce("The solvers")
        solvers = list(planner.compare_solvers(effort))
        announce("The envs")
        envs = list(compare_envs(effort))
        cpu_share = (process_time() - cpu) / (perf_counter() - wall)
    announce("Start-up")
    crowd = planner.crowd_row(crowds[-1], default_ms)
    rows = (*study, crowd, *merging, *towns, *solvers, *envs, *time_start(effort))
    if effort.cold_start or beside is not None:
        announce("A cold start")
        rows += tuple(time_cold_start(effort, beside))
    return Benchmark(describe_machine(), effort, rows, crowds, cpu_share)
