"""The viewer's pictures. Other pages show all but the merge."""

import itertools
import shlex
import subprocess
import sys
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path

import numpy as np
from PIL import Image

from bsmpc_gym import Plan, PlanOverlay
from bsmpc_gym.agents.mpc import MPCAgent
from bsmpc_gym.evaluation.experiments.merge import merges
from bsmpc_gym.evaluation.rollout import drive, make_env
from bsmpc_gym.evaluation.study.digests import package_digest
from bsmpc_gym.support.paths import replace_file
from bsmpc_gym.world.conventions import DT, YAW, D, S
from bsmpc_gym.world.recording import Snapshot
from tools.results.pages import Block
from tools.results.run import Run, design

MERGE, MERGE_SEEDS = "dense-merge:speed=7,cooperation=0.5", 10
AFTER_THE_MERGE = 2.0  # s that the film goes on
TOWN_SEEDS, COMPANY = 12, 30.0  # that are searched for a picture, and the metres within which others show in it
SEED = 8  # the default of ``bsmpc run``


def pictures(run: Run) -> Block:
    makers: dict[str, Callable[[Path], str | None]] = {
        "viewer.gif": partial(_run, "--scenario cut-in --duration 4.5 --width 960 --video"),
        "still.png": partial(_run, "--scenario cut-in --duration 6 --still"),
        "viewer.png": partial(_frame, "cut-in", 0.5, 2.0),
        "town.png": partial(_frame, "town", 4.0, 40.0, seeds=range(TOWN_SEEDS), score=_busy_choice),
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


def _fan(plan: Plan, snapshot: Snapshot) -> float:
    """How far apart the branches end."""
    return float(np.ptp([branch.states[-1, [S, D]] for branch in plan.branches], axis=0).sum())


def _busy_choice(plan: Plan, snapshot: Snapshot) -> float:
    """Likewise, if the second branch is likely too, and with many kinds of road user near."""
    assert snapshot.town is not None
    near = snapshot.present & (np.linalg.norm((snapshot.poses - snapshot.ego_pose)[:, :YAW], axis=1) < COMPANY)
    doubt = 1 - max(branch.probability for branch in plan.branches)
    return _fan(plan, snapshot) * doubt * near.sum() * len(set(snapshot.town.kinds[near]))


def _frame(
    scenario: str,
    earliest: float,
    latest: float,
    path: Path,
    seeds: Iterable[int] = (SEED,),
    score: Callable[[Plan, Snapshot], float] = _fan,
) -> None:
    """The viewer at the moment between these times that scores highest."""
    agent, best = MPCAgent(), -1.0
    with PlanOverlay(make_env(scenario, render_mode="rgb_array"), agent) as env:
        for seed in seeds:
            for step in itertools.islice(drive(env, agent, seed), round(earliest / DT), round(latest / DT)):
                assert step.plan is not None
                points = 0.0 if step.plan.fallback else score(step.plan, step.snapshot)  # it explains an ordinary plan
                if points > best:
                    best = points
                    Image.fromarray(env.render()).save(path, optimize=True)


def _film_merge(run: Run, path: Path) -> str:
    merged = merges(run.sample(design("bsmpc", MERGE, MERGE_SEEDS, experiment="merge"))).where("merged")
    if not merged:
        raise RuntimeError(f"B-SMPC merges in none of {MERGE_SEEDS} episodes of {MERGE}, so there is no merge to film")
    row = sorted(merged.rows, key=lambda row: row["merged_at"])[(len(merged) - 1) // 2]
    duration = row["merged_at"] + AFTER_THE_MERGE
    return _run(f"--scenario {MERGE} --seed {row['seed']} --duration {duration:.1f} --width 960 --video", path)
