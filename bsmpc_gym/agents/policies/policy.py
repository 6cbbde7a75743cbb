"""A trained stable-baselines3 policy as an agent."""

import math
import os
from typing import Any

import gymnasium
import numpy as np

from bsmpc_gym.agents.actions import decide, follow, lane_masks
from bsmpc_gym.agents.base import Clock, FixedSettings, PredictMixin
from bsmpc_gym.agents.batch import batch_of_one
from bsmpc_gym.agents.features import encode
from bsmpc_gym.agents.policies.archive import Preprocessing
from bsmpc_gym.agents.policies.models import PolicySettings, load_policy
from bsmpc_gym.agents.shield import PLANNER_KEYWORDS, Shield, propose
from bsmpc_gym.planning.plan import NO_PROPOSAL, Plan
from bsmpc_gym.planning.settings import Settings
from bsmpc_gym.prediction.wrapper import PredictorWrapper
from bsmpc_gym.support.checks import InputError
from bsmpc_gym.world.conventions import DT, Array
from bsmpc_gym.world.observation import Observation

TIME_TOLERANCE = 1e-3  # s


class PolicyAgent(PredictMixin, FixedSettings):
    """Drives by a policy, deterministically, from the env's ordinary observation.

    ``path`` is a ``.zip`` of any stable-baselines3 algorithm, or the model itself. The keywords are the fields of
    `PolicySettings` and, with a shield, those of `Planner`. A file that would run code, such as a network class
    of your own, is refused unless ``trust`` is true.
    """

    preprocessing: Preprocessing
    _fixed = frozenset({"preprocessing", "settings", *PolicySettings.__annotations__, *PLANNER_KEYWORDS})
    _next_decision: float  # s
    _memory: Any  # a recurrent network's state

    def __init__(self, path: str | os.PathLike[str] | Any, *, trust: bool = False, **settings: Any) -> None:
        for_planner = {name: settings.pop(name) for name in list(settings) if name in PLANNER_KEYWORDS}
        self._network, preprocessing, self._inputs = load_policy(path, settings, trust)
        self._fix(preprocessing=preprocessing)
        self._shield = _make_shield(self.preprocessing.shield, for_planner)
        self.reset()

    @property
    def plan(self) -> Plan | None:
        """The shield's plan behind the last action, with the policy's ``proposal`` and whether it ``intervened``."""
        return self._shield.plan if self._shield else None

    @property
    def settings(self) -> Settings | None:
        """Those of the shield's planner."""
        return self._shield.settings if self._shield else None

    def reset(self) -> None:
        """Begin a new episode. `act` does so by itself when the time has not moved on."""
        self._clock = Clock()
        self._forget()

    def act(self, obs: Observation) -> Array:
        view, kind = batch_of_one(obs), self.preprocessing.actions
        if not self._clock.advance(float(view.time[0, 0])):
            self._forget()
        if self._clock.time > self._next_decision - TIME_TOLERANCE:
            masks = lane_masks(encode(view))[0] if self._network.takes_masks and kind == "discrete" else None
            action, self._memory = self._network.choose(self._inputs.read(obs), self._memory, masks)
            self._commands = decide(kind, view, np.asarray(action)[None])
            self._next_decision = self._clock.time + self.preprocessing.hold * DT
            self._proposal = propose(kind, view, self._commands) if self._shield else NO_PROPOSAL
        if self._shield:
            return self._shield.drive(obs, self._proposal)
        return follow(kind, view, self._commands, self._clock.period)[0]

    def warm_up(self) -> None:
        """Compile all that a step needs, so that no later step has to wait."""
        env = gymnasium.make("UrbanDrive-v0" if self._inputs.in_town else "HighwayOvertake-v0")
        obs, _ = PredictorWrapper(env).reset(seed=0)
        if self._inputs.features:
            self.act(obs)
        view = batch_of_one(obs)
        follow("continuous", view, decide("continuous", view, np.zeros((1, 2))))
        if self._shield:
            propose("raw", view, np.zeros((1, 2)))
            self._shield.warm_up()
        self.reset()

    def _forget(self) -> None:
        self._commands, self._next_decision, self._memory = np.empty(0), -math.inf, None
        self._inputs.reset()
        if self._shield:
            self._shield.reset()

    def _unbatch(self, observation: Any) -> tuple[list[Any], bool]:
        """On an env that gives features, `predict` answers with the policy's own action."""
        if not isinstance(observation, np.ndarray):
            return super()._unbatch(observation)
        if observation.ndim not in (1, 2) or observation.shape[-1] != self._inputs.features:
            raise InputError(f"the policy was not trained on features of shape {observation.shape}")
        if self._shield:
            raise InputError("a shield cannot drive on features; wrap the env in ShieldWrapper, and set shield=False")
        return list(np.atleast_2d(observation)), observation.ndim == 2

    def _respond(self, observation: Any) -> Array:
        if not isinstance(observation, np.ndarray):
            return self.act(observation)
        masks = lane_masks(observation[None])[0] if self.preprocessing.actions == "discrete" else None
        action, self._memory = self._network.choose(self._inputs.from_features(observation), self._memory, masks)
        return action


def _make_shield(setting: bool | dict, for_planner: dict[str, Any]) -> Shield | None:
    if setting is not False:
        return Shield(**(setting if isinstance(setting, dict) else {}) | for_planner)
    if for_planner:
        raise InputError(f"{min(for_planner)} is a setting of the planner, which a policy has only with shield=true")
    return None
