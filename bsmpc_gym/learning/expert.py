"""Any agent as a teacher: its decisions, in the action space of a policy."""

from typing import Any, SupportsFloat

import gymnasium
import numpy as np
from gymnasium.utils import RecordConstructorArgs

from bsmpc_gym.agents.actions import (
    DISCRETE_MANEUVERS,
    LANE,
    OFFSET,
    SPEED_LAG,
    TARGET_SPEED,
    decide,
    follow,
    lane_masks,
)
from bsmpc_gym.agents.base import Agent, FixedSettings
from bsmpc_gym.agents.batch import batch_of_one
from bsmpc_gym.agents.factory import OWN_DRIVERS, make_agent
from bsmpc_gym.agents.features import encode
from bsmpc_gym.agents.tracker import ACCELERATION_LAG, AIM_TIME, SHORTEST_AIM, STEERING_LAG, TURN_SHARE
from bsmpc_gym.prediction.base import KEYS
from bsmpc_gym.prediction.factory import horizon_of
from bsmpc_gym.prediction.iaimm import IAIMMKF
from bsmpc_gym.support.checks import InputError
from bsmpc_gym.world.conventions import ACCELERATION, CAR, DT, HEADING, SPEED, Array, D, Floats, S
from bsmpc_gym.world.lanes import centre_at, curvature_at
from bsmpc_gym.world.observation import Observation, View, read_view

# The values tried for each number of a continuous action: 0.09 m apart across the road. Where the tracker answers
# several alike, the first wins, so the plainest come first.
_SHARES = np.concatenate([[0, -1, 1], sorted(np.arange(-39, 40) / 40, key=abs)])
_SPEED_STEP = 2.0  # m/s, about what the discrete maneuvers that speed up and brake ask for


class ExpertWrapper(FixedSettings, gymnasium.Wrapper, RecordConstructorArgs):
    """After ``reset`` and each ``step``, ``info["expert_action"]`` is what ``agent`` would do now.

    It goes around ``HighwayOvertakeRL-v0`` or ``UrbanDriveRL-v0``, and the action lies in that env's action space. The
    expert only advises: the env is driven by whatever action it is given. ``agent`` is an agent object, or anything
    that `make_agent` takes, with ``trust`` and ``settings``. It sees the env's own observation at every step of 0.1 s,
    with predictions.
    """

    agent: Agent
    _fixed = frozenset({"agent"})

    def __init__(self, env: gymnasium.Env, agent: Any = "bsmpc", *, trust: bool = False, **settings: Any) -> None:
        if not isinstance(env, gymnasium.Env):
            raise InputError("ExpertWrapper takes a single env; give it to make_vec or make_vec_env as a wrapper")
        if not env.has_wrapper_attr("recent_observations"):
            raise InputError(
                "ExpertWrapper goes around HighwayOvertakeRL-v0 or UrbanDriveRL-v0; on other envs, call agent.act(obs)"
            )
        is_made = isinstance(agent, Agent)
        if is_made and (settings or isinstance(agent, type)):
            raise InputError("make the agent with its settings first, or give its name")
        RecordConstructorArgs.__init__(self, agent=agent, trust=trust, **settings, _disable_deepcopy=True)
        super().__init__(env)
        self._fix(agent=agent if is_made else make_agent(agent, trust=trust, **settings))
        if getattr(self.agent, "name", None) in OWN_DRIVERS:
            raise InputError(f"{agent} gives no action before it has driven, so it cannot be an expert")
        self._predictor = IAIMMKF(horizon=horizon_of(self.agent))
        self._kind = env.get_wrapper_attr("maneuver_kind") if env.has_wrapper_attr("maneuver_kind") else "raw"

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        obs, info = self.env.reset(seed=seed, options=options)
        self._predictor.reset()
        if hasattr(self.agent, "reset"):
            self.agent.reset()
        return obs, info | {"expert_action": self._advise()}

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        obs, reward, terminated, truncated, info = self.env.step(action)
        return obs, reward, terminated, truncated, info | {"expert_action": self._advise()}

    def _advise(self) -> Any:
        for obs in self.env.get_wrapper_attr("recent_observations"):
            inputs = np.clip(self.agent.act(self._with_prediction(obs)), -1, 1).astype(np.float32)
        if self._kind == "raw":
            return inputs
        discrete, plan, one = self._kind == "discrete", getattr(self.agent, "plan", None), batch_of_one(obs)
        actions = DISCRETE_MANEUVERS if discrete else np.column_stack([_SHARES, _SHARES])
        view = View._make(np.repeat(array, len(actions), axis=0) for array in one)
        maneuvers = decide("continuous", view, actions)
        if plan is None:
            errors = np.abs(follow("continuous", view, maneuvers) - inputs)
        else:
            errors = np.abs(_targets_of(maneuvers, obs) - _targets_behind(plan.branches[0].states, obs, discrete))
        if not discrete:
            return _SHARES[errors.argmin(axis=0)].astype(np.float32)
        plainness = np.abs(actions).sum(axis=1)
        return np.lexsort([plainness, errors.sum(axis=1), ~lane_masks(encode(one))[0]])[0]

    def _with_prediction(self, obs: Observation) -> Observation:
        if KEYS[0] in obs or not getattr(self.agent, "needs_predictions", True):
            return obs
        return {**obs, **dict(zip(KEYS, self._predictor.predict(obs), strict=True))}


def _targets_of(maneuvers: Floats, obs: Observation) -> Array:
    """(maneuvers, 2): the target speed, and the lateral target in the road frame."""
    view = read_view(obs)
    centre = centre_at(view.lanes, int(maneuvers[0, LANE]), view.ego[S])
    return np.column_stack([maneuvers[:, TARGET_SPEED], centre + maneuvers[:, OFFSET]])


def _targets_behind(states: Floats, obs: Observation, discrete: bool) -> Array:
    """The targets for which the tracker follows a plan: it asks now for the motion that the plan has one lag later.

    Discrete maneuvers are too coarse for that, and would round every gentle motion to none. So they aim at the plan's
    last place across the road, and change speed as long as its last speed is further off.
    """

    def planned(column: int, seconds: float) -> float:
        return float(np.interp(seconds, DT * np.arange(len(states)), states[:, column]))

    speed, change = states[0, SPEED], SPEED_LAG * planned(ACCELERATION, ACCELERATION_LAG + DT)
    if discrete:
        to_go = np.clip(states[-1, SPEED] - speed, -_SPEED_STEP, _SPEED_STEP)
        return np.array([speed + (min(change, to_go) if change < 0 else max(change, to_go)), states[-1, D]])
    aim = max(AIM_TIME * speed, SHORTEST_AIM)
    turning = TURN_SHARE * aim / max(speed, 0.1) + STEERING_LAG  # s
    slip = CAR.rear_to_centre * curvature_at(read_view(obs).lanes, planned(S, turning))  # as the tracker allows for
    return np.array([speed + change, states[0, D] + aim * (planned(HEADING, turning) + slip)])
