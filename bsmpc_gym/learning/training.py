"""Training a policy with one call."""

import os
from pathlib import Path
from typing import Annotated, Any

from bsmpc_gym.agents.actions import ActionKind
from bsmpc_gym.agents.policies.archive import Preprocessing, policy_path
from bsmpc_gym.learning.sources import RANDOM_TRAFFIC, Scenarios, read_sources
from bsmpc_gym.learning.wrappers import NO_PREDICTIONS_IN_TOWN
from bsmpc_gym.simulators.base import ExternalScenario
from bsmpc_gym.support.checks import InputError, Within, choose, convert
from bsmpc_gym.support.imports import require_extra
from bsmpc_gym.world.scenario import Scenario


def train(
    out: str | os.PathLike[str],
    algorithm: str = "ppo",
    *,
    scenarios: Scenarios | None = None,
    steps: int | None = None,
    seed: int = 0,
    actions: str | None = None,
    predictions: bool = False,
    noise: float | None = None,
    expert: str | os.PathLike[str] | None = None,
    resume: bool = False,
    progress: bool = True,
    trust: bool = False,
    **env_keywords: Any,
) -> Path:
    """Train a policy by the recipe of ``ppo``, ``sac`` or ``dqn``, and write it to ``out``, a ``.zip``.

    The envs are shared evenly among the ``scenarios``, by default ``"random-traffic"``,
    and ``env_keywords`` apply to each. ``steps`` counts the policy's actions; it and ``actions`` (``continuous``,
    ``discrete`` or ``raw``) default to the recipe's. ``predictions`` adds the features of IAIMM-KF.
    ``noise`` is the standard deviation with which PPO begins to explore its continuous or raw actions.
    In towns, PPO can spend the first quarter of its steps on cloning an ``expert``: an agent's name or file.

    Checkpoints and the learning curve are written beside ``out``.
    With ``resume``, a run with the same settings goes on from its last checkpoint, up to ``steps`` in all.
    ``trust`` lets that run's files and the scenario files run code.
    """
    require_extra("rl")
    from bsmpc_gym.learning.recipes import RECIPES
    from bsmpc_gym.learning.run import Run

    algorithm = choose("algorithm", str(algorithm), RECIPES)
    recipe = RECIPES[algorithm]
    kind = convert("actions", actions or recipe.actions[0], ActionKind)
    if kind not in recipe.actions:
        raise InputError(f"{algorithm} cannot learn {kind} actions; use {' or '.join(recipe.actions)}")
    preprocessing = Preprocessing(kind, 1 if kind == "raw" else recipe.hold, predictions)
    seed = convert("seed", seed, Annotated[int, Within(0, 2**32 - 1)])
    steps = None if steps is None else convert("steps", steps, Annotated[int, Within(1, 1e12)])
    if noise is not None:
        noise = convert("noise", noise, Annotated[float, Within(0.01, 10)])
        if algorithm != "ppo" or kind == "discrete":
            raise InputError("noise is for ppo with continuous or raw actions")
    sources = read_sources(RANDOM_TRAFFIC if scenarios is None else scenarios, env_keywords | {"trust": trust})
    for source in sources:
        if isinstance(source, ExternalScenario):
            raise InputError(
                f"the recipes cannot train in {source.simulator}; a script of your own can, "
                f"on {'UrbanDriveRL-v0' if source.is_town else 'HighwayOvertakeRL-v0'}"
            )
        if isinstance(source, Scenario) and source.has_agents:
            raise InputError(
                f"agents drive other cars in {source.name!r}, so the recipes cannot train in it; "
                "a script of your own can, on HighwayOvertakeRL-v0"
            )
    towns = [source.name for source in sources if isinstance(source, Scenario) and source.is_town]
    if 0 < len(towns) < len(sources):
        raise InputError(f"{towns[0]!r} is a town, and one policy cannot learn both towns and highways")
    if towns and predictions:
        raise InputError(NO_PREDICTIONS_IN_TOWN)
    if expert is not None and not (towns and algorithm == "ppo" and isinstance(expert, str | os.PathLike)):
        raise InputError("expert is the name or the file of an agent, for ppo in towns")
    options = {"seed": seed, "noise": noise, "expert": expert and os.fspath(expert)}
    run = Run(policy_path(out), algorithm, preprocessing, options, bool(towns), trust)
    if resume:
        run.resume(sources, steps, env_keywords, default_traffic=scenarios is None)
    else:
        run.start(sources, steps)
    run.learn(progress)
    return run.out
