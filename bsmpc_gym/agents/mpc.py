"""The MPC agent: B-SMPC and, by its settings, each of its baselines."""

import gc
from dataclasses import replace
from typing import Any

import numpy as np

from bsmpc_gym.agents.base import PredictMixin
from bsmpc_gym.compiler.cold_start import expect
from bsmpc_gym.envs.highway import HighwayOvertakeEnv
from bsmpc_gym.planning.beliefs.room import MakingRoom
from bsmpc_gym.planning.plan import Plan, Proposal
from bsmpc_gym.planning.planner import Planner
from bsmpc_gym.planning.settings import Settings
from bsmpc_gym.prediction.base import read_prediction
from bsmpc_gym.prediction.iaimm import IAIMMKF
from bsmpc_gym.prediction.wrapper import PredictorWrapper
from bsmpc_gym.support.checks import InputError
from bsmpc_gym.world.conventions import INPUT_LIMITS, Array
from bsmpc_gym.world.observation import Observation

SHORTEST_HORIZON = 10  # steps


class MPCAgent(PredictMixin):
    """Plans at every step, and applies the plan's first input. The keywords are those of `Planner`."""

    name = "bsmpc"  # for titles; `make_agent` sets the one that it was given

    def __init__(self, /, **settings: Any) -> None:
        self.planner = Planner(**settings)
        _require_reachable(self.settings)
        self.plan: Plan | None = None  # behind the last action
        expect(plan_one_step)

    @property
    def settings(self) -> Settings:
        """The planner's. Assigning ``dataclasses.replace(agent.settings, ...)`` takes effect at the next step."""
        return self.planner.settings

    @settings.setter
    def settings(self, settings: Settings) -> None:
        if isinstance(settings, Settings):
            _require_reachable(settings)
        self.planner.settings = settings

    def reset(self) -> None:
        """Begin a new episode. `act` does so by itself when the time has not moved on."""
        self.planner.reset()
        self.plan = None

    def act(self, obs: Observation, proposal: Proposal | None = None) -> Array:
        self.plan = self.planner.plan(obs, proposal)
        shares = (self.plan.branches[0].inputs[0] / INPUT_LIMITS).tolist()
        return np.array([min(max(share, -1), 1) for share in shares], np.float32)

    def warm_up(self) -> None:
        """Compile and build all that a step may need, so that no later step has to wait."""
        plan_one_step()
        if hasattr(self.planner.solver, "prepare"):
            most = min(self.settings.branch_limit, self.settings.max_branches)
            self.planner.solver.prepare(self.settings.horizon, max(most, 2))
        gc.collect()  # loading the compiler makes a full collection due, which would stall some step by 0.1 s


def _require_reachable(settings: Settings) -> None:
    for name, limit in zip(("max_jerk", "max_steering_rate"), INPUT_LIMITS, strict=True):
        if getattr(settings, name) > limit:
            raise InputError(f"{name} must be at most {limit:g}, which is all that an action can ask for")


def plan_one_step() -> None:
    """The shortest drive that calls all the compiled code of the env, the predictor and the planner."""
    env = PredictorWrapper(HighwayOvertakeEnv(), IAIMMKF(horizon=SHORTEST_HORIZON))
    env.reset(seed=0)
    obs = env.step(np.zeros(2, np.float32))[0]
    for scenarios in ("clustered", "listed"):  # the second is sure to branch
        planner = Planner(horizon=SHORTEST_HORIZON, scenarios=scenarios, risk=0.0)
        plan = planner.plan(obs)
    MakingRoom(planner.settings.as_record(), len(obs["vehicles"]))(
        obs, read_prediction(obs), replace(plan, wanted_lane=0)
    )
