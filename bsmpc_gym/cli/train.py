"""``bsmpc train``."""

import shlex
import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Context, Option

from bsmpc_gym.cli import options
from bsmpc_gym.support.paths import user_path

_SCENARIOS = Option(
    "--scenario",
    "-s",
    metavar="NAME",
    help="A built-in name or a file; repeatable. random-traffic, the default, and random-merges draw scenes at random.",
)
_ACTIONS = Option(help="continuous or discrete maneuvers, or raw jerk and steering rate. The default is the recipe's.")
_EXPERT = Option(metavar="AGENT", help="In towns, PPO clones this agent for the first quarter of its steps.")


def train(
    context: Context,
    algorithm: Annotated[str, Argument(metavar="ALGORITHM", help="ppo, sac or dqn.")] = "ppo",
    out: Annotated[Path | None, Option("--out", "-o", help="The policy file. The default is ALGORITHM.zip.")] = None,
    steps: Annotated[int | None, Option(help="Actions to train for, in all. The default is the recipe's.")] = None,
    seed: Annotated[int, Option(help="Fixes the network's start, the exploration and the episodes.")] = 0,
    actions: Annotated[str | None, _ACTIONS] = None,
    predictions: Annotated[bool, Option("--predictions", help="Let the policy see IAIMM-KF's predictions.")] = False,
    noise: Annotated[float | None, Option(help="The sigma of PPO's exploration at the start; 0.6 by default.")] = None,
    expert: Annotated[str | None, _EXPERT] = None,
    resume: Annotated[bool, Option("--resume", help="Go on from the last checkpoint of the same command.")] = False,
    scenarios: Annotated[list[str] | None, _SCENARIOS] = None,
    lanes: options.Lanes = None,
    vehicles: options.Vehicles = None,
    duration: options.Duration = None,
    reactive: options.Reactive = None,
    lane_change_probability: options.LaneChangeProbability = None,
    planning_problem: options.PlanningProblem = None,
    delay: options.Delay = None,
    trust: options.Trust = False,
) -> None:
    """Train a stable-baselines3 policy that run and compare take as an agent."""
    from bsmpc_gym.learning import training

    out = user_path(out or f"{algorithm.lower()}.zip")
    try:
        path = training.train(
            out,
            algorithm,
            scenarios=scenarios or None,
            steps=steps,
            seed=seed,
            actions=actions,
            predictions=predictions,
            noise=noise,
            expert=expert,
            resume=resume,
            **options.env_keywords(context) | {"trust": trust},
        )
    except KeyboardInterrupt:
        if out.exists():
            print(f"Saved {out}. To go on, repeat the command with --resume.", file=sys.stderr)
        raise
    print(f"Policy: {path}\nLearning curve: {path.with_suffix('.curve.png')}")
    print(f"Watch it: bsmpc run --agent {shlex.quote(str(path))} --render human")
