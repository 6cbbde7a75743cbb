"""Training a policy with one call."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

from bsmpc_gym.agents.actions import ActionKind
from bsmpc_gym.agents.archive import Preprocessing, policy_path
from bsmpc_gym.envs.catalog import ScenarioSource, configure_scenario
from bsmpc_gym.world.checks import InputError, Within, choose, convert
from bsmpc_gym.world.imports import require_extra


def train(
    out: str | os.PathLike[str],
    algorithm: str = "ppo",
    *,
    scenarios: ScenarioSource | Sequence[ScenarioSource] | None = None,
    steps: int | None = None,
    seed: int = 0,
    actions: str | None = None,
    predictions: bool = False,
    resume: bool = False,
    progress: bool = True,
    **env_keywords: Any,
) -> Path:
    """Train a policy by the recipe of ``ppo``, ``sac`` or ``dqn``, and write it to ``out``, a ``.zip``.

    The envs are shared evenly among the ``scenarios``, by default the study and two kinds of reactive traffic,
    and ``env_keywords`` apply to each. ``steps`` counts the policy's actions; it and ``actions`` (``continuous``,
    ``discrete`` or ``raw``) default to the recipe's. ``predictions`` adds the features of IAIMM-KF.

    Checkpoints and the learning curve are written beside ``out``.
    With ``resume``, a run with the same settings goes on from its last checkpoint, up to ``steps`` in all.
    """
    require_extra("rl")
    from bsmpc_gym.learning.recipes import RECIPES, TRAINING_MIX
    from bsmpc_gym.learning.run import Run

    algorithm = choose("algorithm", str(algorithm), RECIPES)
    recipe = RECIPES[algorithm]
    kind = convert("actions", actions or recipe.actions[0], ActionKind)
    if kind not in recipe.actions:
        raise InputError(f"{algorithm} cannot learn {kind} actions; use {' or '.join(recipe.actions)}")
    preprocessing = Preprocessing(kind, 1 if kind == "raw" else recipe.hold, predictions)
    seed = convert("seed", seed, Annotated[int, Within(0, 2**32 - 1)])
    steps = None if steps is None else convert("steps", steps, Annotated[int, Within(1, 1e12)])
    scenarios = TRAINING_MIX if scenarios is None else scenarios
    sources = scenarios if isinstance(scenarios, Sequence) and not isinstance(scenarios, str) else [scenarios]
    if not sources:
        raise InputError("training needs at least one scenario")
    configured = [configure_scenario(source, **env_keywords) for source in sources]

    path = _check_output(policy_path(out), resume)
    identity = {"seed": seed, "scenario list": [scenario.name for scenario in configured]}
    identity |= {name: float(value) for name, value in env_keywords.items() if value is not None}
    run = Run(path, algorithm, preprocessing, configured, identity)
    if resume:
        run.resume(seed, steps)
    else:
        run.start(seed, steps)
    run.learn(progress)
    return path


def _check_output(path: Path, resume: bool) -> Path:
    try:
        exists = path.exists()
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    if resume and not exists:
        raise InputError(f"{path}: there is no such run to resume")
    if exists and not resume:
        raise InputError(f"{path} exists; go on with it by --resume, or choose another --out")
    return path
