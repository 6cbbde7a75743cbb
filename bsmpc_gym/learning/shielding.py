"""The shield as a wrapper, to train behind."""

from typing import Any, SupportsFloat

import gymnasium
from gymnasium import spaces
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import VectorEnv

from bsmpc_gym.agents.policies.archive import labelled
from bsmpc_gym.agents.shield import Shield, propose
from bsmpc_gym.learning.wrappers import ManeuverWrapper
from bsmpc_gym.planning.plan import Plan
from bsmpc_gym.support.checks import InputError
from bsmpc_gym.world.conventions import Array, Floats
from bsmpc_gym.world.observation import Observation, View


class ShieldWrapper(gymnasium.Wrapper, RecordConstructorArgs):
    """An action proposes a maneuver, and B-SMPC drives it or the nearest safe one, planning anew at every step.

    It goes around ``HighwayOvertakeRL-v0``, or any env that has a `ManeuverWrapper`, and leaves the spaces as they
    are. ``HighwayOvertake-v0`` itself gets that wrapper first. The keywords are those of `Planner`.

    ``info["intervened"]`` says whether the shield departed from this action at any of its steps, and
    ``info["intervention_rate"]`` at what share of the episode's steps it has done so.
    """

    def __init__(self, env: gymnasium.Env, **settings: Any) -> None:
        if isinstance(env, VectorEnv) or not isinstance(env, gymnasium.Env):
            raise InputError("ShieldWrapper takes a single env; give it to make_vec or make_vec_env as a wrapper")
        if env.has_wrapper_attr("shield"):
            raise InputError("the env already has a ShieldWrapper")
        if not env.has_wrapper_attr("maneuver_kind"):
            if not isinstance(env.observation_space, spaces.Dict):
                raise InputError("the shield drives maneuvers; wrap in this order: FeatureWrapper(ShieldWrapper(env))")
            env = ManeuverWrapper(env)
        RecordConstructorArgs.__init__(self, **settings)
        super().__init__(env)
        self.shield = Shield(**settings)
        self.action_space = labelled(env.action_space, shield=_storable(settings) or True)
        self._steps = self._interventions = 0
        self._maneuver: Floats | None = None

    @property
    def plan(self) -> Plan | None:
        """Behind the last step that was driven."""
        return self.shield.plan

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        obs, info = self.env.reset(seed=seed, options=options)
        self.shield.reset()
        self._steps = self._interventions = 0
        return obs, info | {"intervened": False, "intervention_rate": 0.0}

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        before = self._interventions
        with self.env.get_wrapper_attr("driven_by")(self._drive):
            obs, reward, terminated, truncated, info = self.env.step(action)
        counts = {"intervened": self._interventions > before, "intervention_rate": self._interventions / self._steps}
        return obs, reward, terminated, truncated, info | counts

    def _drive(self, obs: Observation, view: View, maneuver: Floats) -> Array:
        if maneuver is not self._maneuver:  # a proposal stands for as long as its action lasts
            self._maneuver, self._proposal = maneuver, propose("continuous", view, maneuver)
        action = self.shield.drive(obs, self._proposal)
        self._steps += 1
        self._interventions += bool(self.plan and self.plan.intervened)
        return action


def _storable(settings: dict[str, Any]) -> dict[str, Any]:
    """For a policy's file. A stage of the user's leaves its name, so loading the file asks for that stage again."""
    plain = str | int | float | None
    return {name: value if isinstance(value, plain) else type(value).__name__ for name, value in settings.items()}
