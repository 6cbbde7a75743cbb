"""The viewer's pictures. Other pages show all but the merge."""

import itertools
import shlex
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from PIL import Image

from bsmpc_gym import PlanOverlay
from bsmpc_gym.agents.mpc import MPCAgent
from bsmpc_gym.evaluation.experiments.merge import merges
from bsmpc_gym.evaluation.rollout import drive, make_env
from bsmpc_gym.evaluation.study.digests import package_digest
from bsmpc_gym.support.paths import replace_file
from bsmpc_gym.world.conventions import DT, D, S
from tools.results.pages import Block
from tools.results.run import Run, design

MERGE, MERGE_SEEDS = "dense-merge:speed=7,cooperation=0.5", 10
AFTER_THE_MERGE = 2.0  # s that the film goes on
SEED = 8  # the default of ``bsmpc run``


def pictures(run: Run) -> Block:
    makers: dict[str, Callable[[Path], str | None]] = {
        "viewer.gif": partial(_run, "--scenario cut-in --duration 4.5 --width 960 --video"),
        "still.png": partial(_run, "--scenario cut-in --duration 6 --still"),
        "viewer.png": partial(_frame, "cut-in", 0.5, 2.0),
        "town.png": partial(_frame, "left-turn", 3.0, 15.0),
        "sumo.png": partial(_frame, "sumo-motorway:traffic=pushy", 5.0, 15.0),
        "merge.gif": partial(_film_merge, run),
    }
    options = {}
    for name, make in makers.items():
        draft = run.store.folder / name
        options[name] = run.store.remember(["picture", name, package_digest()], partial(make, draft))
        replace_file(run.images / name, draft.read_bytes())
    return Block(
        [
            f"This is `bsmpc run {options['merge.gif']} merge.gif`. Of the merges in the first {MERGE_SEEDS} seeds, it "
            "takes the median time.",
            f"![B-SMPC asks for room in a queue, and merges]({run.images.name}/merge.gif)",
        ]
    )


def _run(options: str, path: Path) -> str:
    subprocess.run([sys.executable, "-m", "bsmpc_gym", "run", *shlex.split(options), str(path)], check=True)
    return options


def _frame(scenario: str, earliest: float, latest: float, path: Path) -> None:
    """The viewer at the moment between these times at which the plan's branches end furthest apart."""
    agent, widest = MPCAgent(), -1.0
    with PlanOverlay(make_env(scenario, render_mode="rgb_array"), agent) as env:
        for step in itertools.islice(drive(env, agent, SEED), round(earliest / DT), round(latest / DT)):
            assert step.plan is not None
            ends = [branch.states[-1, [S, D]] for branch in step.plan.branches]
            apart = 0.0 if step.plan.fallback else np.ptp(ends, axis=0).sum()  # the picture explains an ordinary plan
            if apart > widest:
                widest = apart
                Image.fromarray(env.render()).save(path)


def _film_merge(run: Run, path: Path) -> str:
    merged = merges(run.sample(design("bsmpc", MERGE, MERGE_SEEDS, experiment="merge"))).where("merged")
    if not merged:
        raise RuntimeError(f"B-SMPC merges in none of {MERGE_SEEDS} episodes of {MERGE}, so there is no merge to film")
    row = sorted(merged.rows, key=lambda row: row["merged_at"])[(len(merged) - 1) // 2]
    duration = row["merged_at"] + AFTER_THE_MERGE
    return _run(f"--scenario {MERGE} --seed {row['seed']} --duration {duration:.1f} --width 960 --video", path)
