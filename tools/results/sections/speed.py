"""The benchmark, beside the last release."""

import io
import subprocess
import sys
import tarfile
from functools import partial
from pathlib import Path

from bsmpc_gym.evaluation.bench import display
from bsmpc_gym.evaluation.bench.rows import FULL, QUICK, CrowdPoint, Effort, Row
from bsmpc_gym.evaluation.bench.suite import run_benchmark
from bsmpc_gym.evaluation.report.document import Plot, Table
from bsmpc_gym.evaluation.study.digests import package_digest
from tools.results.pages import Block, Part
from tools.results.run import MissingDataError, Run
from tools.results.store import ROOT

LAST_RELEASE, ITS_COMMIT = "0.3.0", "3a776f0"


def benchmark(run: Run) -> Block:
    """No sample is smaller than that of ``bsmpc bench --quick``."""
    effort = Effort._make(max(type(full)(full * run.scale), quick) for full, quick in zip(FULL, QUICK, strict=True))
    announce, beside = partial(print, file=sys.stderr), _checkout(run.store.folder / LAST_RELEASE)
    found = run.store.remember(
        ["benchmark", effort, package_digest()], lambda: run_benchmark(effort, announce, beside).as_json()
    )
    rows = {row["key"]: Row(*(row[name] for name in Row._fields)) for row in found["rows"]}
    amounts = {key: display.amount(row.value, row.unit) for key, row in rows.items()}
    table = [{"Measure": row.measure, "Result": amounts[key], "Detail": row.detail} for key, row in rows.items()]
    crowds = [CrowdPoint(**point) for point in found["crowds"]]
    parts: list[Part] = [
        f"One thread of {found['machine']}. The other version is {LAST_RELEASE}. "
        f"The run had {found['cpu_share']:.0%} of a core.",
        Table("", table),
        Plot("speed", "The time of a step against the number of SVs", partial(display.draw_crowds, crowds)),
    ]
    times = {key: amount.removesuffix(" x") for key, amount in amounts.items()}
    finding = (
        f"A planning step takes {amounts['act_median']} at the median on the highway, and "
        f"{times['town_over_default']} times that in town. The paper's planner takes "
        f"{times['paper_over_tree']} times as long on the highway. "
        f"The env makes {times['single_env_over_peer']} times as many "
        f"steps a second as highway-env, and {times['vector_env_over_peer']} times with 1,024 envs."
    )
    return Block(parts, finding)


def _checkout(folder: Path) -> Path:
    if not folder.exists():
        archive = subprocess.run(["git", "archive", ITS_COMMIT], cwd=ROOT, capture_output=True)
        if archive.returncode:
            raise MissingDataError(f"this clone lacks commit {ITS_COMMIT}, which is release {LAST_RELEASE}")
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
    return folder
