"""One episode, step by step."""

import copy
import random
from collections.abc import Callable, Iterator
from functools import cache
from time import perf_counter
from typing import Any, NamedTuple, TypeAlias

import gymnasium
import numpy as np

from bsmpc_gym.agents.base import Agent
from bsmpc_gym.envs.catalog import ScenarioSource
from bsmpc_gym.envs.highway import HighwayOvertakeEnv
from bsmpc_gym.envs.simulator import read_seed
from bsmpc_gym.envs.urban import env_for
from bsmpc_gym.evaluation.oracle import Oracle
from bsmpc_gym.planning.plan import Plan
from bsmpc_gym.prediction.base import Predictor
from bsmpc_gym.prediction.factory import make_predictor
from bsmpc_gym.prediction.wrapper import PredictorWrapper
from bsmpc_gym.support.checks import InputError, choose
from bsmpc_gym.world.conventions import HORIZON, Floats
from bsmpc_gym.world.observation import Observation
from bsmpc_gym.world.recording import Snapshot

Wrapper: TypeAlias = Callable[[gymnasium.Env], gymnasium.Env]

PREDICTOR_NAMES = ("iaimm", "constant-velocity", "oracle")
_built_in_predictor = cache(make_predictor)  # a copy is much quicker than designing the filters again


class Step(NamedTuple):
    """A moment of an episode, and the decision that led to it. At the start there is no decision yet."""

    obs: Observation
    snapshot: Snapshot
    action: Floats | None = None
    plan: Plan | None = None  # behind ``action``, so it starts at the step before
    reward: float = 0.0
    seconds: float = 0.0  # of wall time in ``agent.act``


class _Witness(gymnasium.Wrapper):
    """Beneath a user's wrapper, which may change actions and rewards or repeat steps, it notes what really happens."""

    def __init__(self, env: gymnasium.Env) -> None:
        super().__init__(env)
        self.true_steps: list[Step] = []  # that `drive` has not yet taken

    def reset(self, **keywords: Any) -> tuple[Any, dict[str, Any]]:
        obs, info = self.env.reset(**keywords)
        self.true_steps[:] = [_outcome(self.env, obs)]
        return obs, info

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        obs, reward, terminated, truncated, info = self.env.step(action)
        self.true_steps.append(_outcome(self.env, obs, _applied(action, info), None, float(reward)))
        return obs, reward, terminated, truncated, info


def make_env(
    scenario: ScenarioSource | None = None,
    *,
    predictor: str | Predictor = "iaimm",
    horizon: int = HORIZON,
    render_mode: str | None = None,
    wrapper: Wrapper | None = None,
    **env_keywords: Any,
) -> PredictorWrapper:
    """The env with predictions. ``predictor`` is a name, a parameter file, ``module:Class`` or an object.

    ``horizon`` is for a built-in predictor. Any other has its own. ``wrapper`` goes beneath the predictor.
    """
    env = env_for(scenario, render_mode, **env_keywords)
    made = _make_predictor(predictor, env, horizon) if isinstance(predictor, str) else predictor
    return PredictorWrapper(env if wrapper is None else _wrapped(env, wrapper), made)


def drive(env: gymnasium.Env, agent: Agent, seed: int) -> Iterator[Step]:
    """Run one episode: yield its start, then the outcome of each action."""
    seed_global_generators(read_seed(seed))
    if hasattr(agent, "reset"):
        agent.reset()
    obs, _ = env.reset(seed=seed)
    yield from _witnessed(_true_steps(env), obs=obs) or [_outcome(env, obs)]
    yield from drive_on(env, agent, obs)


def drive_on(env: gymnasium.Env, agent: Agent, obs: Observation) -> Iterator[Step]:
    """The rest of an episode whose latest observation is ``obs``."""
    true_steps, done = _true_steps(env), False
    while not done:
        start = perf_counter()
        action = agent.act(obs)
        seconds = perf_counter() - start
        obs, reward, terminated, truncated, info = env.step(action)
        done = terminated or truncated
        plan = getattr(agent, "plan", None)
        plan = plan if isinstance(plan, Plan) else None
        if true_steps is None:
            yield _outcome(env, obs, _applied(action, info), plan, float(reward), seconds)
            continue
        for step in _witnessed(true_steps, obs=obs, plan=plan, seconds=seconds):
            yield step
            if step.snapshot.collision or step.snapshot.off_road:  # whatever the wrapper makes of it
                return


def seed_global_generators(seed: int) -> None:
    """Make an agent that draws from Python's or NumPy's global generator repeatable."""
    random.seed(seed)
    np.random.seed(seed % 2**32)  # noqa: NPY002


def _outcome(env: gymnasium.Env, obs: Observation, *decision: Any) -> Step:
    world: Any = env.unwrapped
    return Step(obs, world.snapshot(), *decision)


def _applied(action: Any, info: dict[str, Any]) -> Floats:
    return info["driven"] if "driven" in info else np.asarray(action, float).clip(-1, 1)


def _true_steps(env: gymnasium.Env) -> list[Step] | None:
    return env.get_wrapper_attr("true_steps") if env.has_wrapper_attr("true_steps") else None


def _witnessed(true_steps: list[Step] | None, **seen: Any) -> list[Step]:
    """Take the steps that a `_Witness` has noted, with what the agent saw and did."""
    steps = [step._replace(**seen) for step in true_steps or ()]
    if true_steps:
        true_steps.clear()
    return steps


def _wrapped(env: gymnasium.Env, wrapper: Wrapper) -> gymnasium.Env:
    if not callable(wrapper):
        raise InputError(f"wrapper must be a function or a class that takes an env, not a {type(wrapper).__name__}")
    wrapped = wrapper(_Witness(env))
    if not (isinstance(wrapped, gymnasium.Env) and wrapped.unwrapped is env and _true_steps(wrapped) is not None):
        raise InputError("wrapper must return the env that it is given, or a gymnasium.Wrapper around that")
    return wrapped


def _make_predictor(spec: str, env: HighwayOvertakeEnv, horizon: int) -> Predictor:
    is_name = ":" not in spec and not spec.lower().endswith(".toml")
    is_oracle = is_name and choose("predictor", spec, PREDICTOR_NAMES) == "oracle"
    if is_oracle:
        return Oracle(env, horizon)
    return copy.deepcopy(_built_in_predictor(spec, horizon)) if is_name else make_predictor(spec, horizon)
