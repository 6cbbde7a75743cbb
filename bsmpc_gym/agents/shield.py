"""The shield: a policy proposes a maneuver, and B-SMPC drives it or the nearest safe one."""

from dataclasses import fields
from typing import Any

import numpy as np

from bsmpc_gym.agents.actions import LANE, OFFSET, SPEED_LAG, TARGET_SPEED, ActionKind
from bsmpc_gym.agents.batch import lanes_of
from bsmpc_gym.agents.mpc import MPCAgent
from bsmpc_gym.agents.tracker import ACCELERATION_LAG, track_lane
from bsmpc_gym.compiler.compiled import jit
from bsmpc_gym.planning.plan import Plan, Proposal
from bsmpc_gym.planning.planner import STAGE_KEYWORDS
from bsmpc_gym.planning.settings import Settings
from bsmpc_gym.prediction.base import KEYS
from bsmpc_gym.prediction.iaimm import IAIMMKF
from bsmpc_gym.world.conventions import (
    ACCELERATION,
    DT,
    JERK,
    MAX_ACCELERATION,
    MAX_JERK,
    SPEED,
    STEERING_RATE,
    Array,
    D,
    Floats,
    S,
)
from bsmpc_gym.world.lanes import centre_at, lane_at, next_lane, speed_limit_at
from bsmpc_gym.world.observation import Observation, View

PLANNER_KEYWORDS = frozenset({*STAGE_KEYWORDS, *(field.name for field in fields(Settings))})

# A policy has learnt how the tracker answers, so the planner answers alike: these weights give an LQR with the
# tracker's gains along the road, and about its pace of changing lane. Their scale, against `hedge_weight`, is tuned.
# Comfort is the policy's own affair, and so is the gap: this headway grows to a second at the speed limit.
AS_THE_TRACKER = {
    "speed_weight": 2.0,
    "acceleration_weight": 1.2,
    "jerk_weight": 0.08,
    "lateral_weight": 0.4,
    "lateral_velocity_weight": 1.6,
    "lateral_acceleration_weight": 0.2,
    "lateral_jerk_weight": 0.04,
    "comfortable_acceleration": MAX_ACCELERATION,
    "comfortable_jerk": MAX_JERK,
    "headway": 0.75,
}


class Shield:
    """Drives a policy's commands through the planner. The keywords are those of `Planner`.

    It plans on the observation's predictions or, where that has none, on those of an IAIMM-KF of its own.
    """

    def __init__(self, /, **settings: Any) -> None:
        self._driver = MPCAgent(**AS_THE_TRACKER | settings)
        self._predictor = IAIMMKF(horizon=self.settings.horizon)

    @property
    def settings(self) -> Settings:
        return self._driver.settings

    @property
    def plan(self) -> Plan | None:
        """Behind the last action, with its ``proposal`` and whether it ``intervened``."""
        return self._driver.plan

    def reset(self) -> None:
        self._driver.reset()
        self._predictor.reset()

    def drive(self, obs: Observation, proposal: Proposal) -> Array:
        """The env's action for the next step."""
        if KEYS[0] not in obs:
            obs = {**obs, **dict(zip(KEYS, self._predictor.predict(obs), strict=True))}
        return self._driver.act(obs, proposal)

    def warm_up(self) -> None:
        self._driver.warm_up()


def propose(kind: ActionKind, view: View, commands: Floats) -> Proposal:
    """What the commands of a batch of one ask of the planner."""
    return Proposal(*_lane_and_speed(view, _maneuver_behind(view, commands[0]) if kind == "raw" else commands[0]))


@jit
def _maneuver_behind(view: View, inputs: Floats) -> Floats:
    """The maneuver for which the tracker's inputs are nearest to these raw ones."""
    lanes, ego, maneuver = lanes_of(view, 0), view.ego[0], np.zeros(3)
    acceleration = ego[ACCELERATION] + ACCELERATION_LAG * MAX_JERK * inputs[JERK]
    maneuver[TARGET_SPEED] = ego[SPEED] + SPEED_LAG * acceleration
    own, least = lane_at(lanes, ego[S], ego[D]), np.inf
    for lane in (own, next_lane(lanes, own, 1, ego[S]), next_lane(lanes, own, -1, ego[S])):
        if lane >= 0:
            error = abs(track_lane(lanes, ego, lane, 0.0, DT) - inputs[STEERING_RATE])
            if error < least:
                maneuver[LANE], least = lane, error
    return maneuver


@jit
def _lane_and_speed(view: View, maneuver: Floats) -> tuple[int, float]:
    """The lane that holds the lateral target, and the target speed within the limit."""
    lanes, ego, own = lanes_of(view, 0), view.ego[0], int(maneuver[LANE])
    lane = lane_at(lanes, ego[S], centre_at(lanes, own, ego[S]) + maneuver[OFFSET])
    lane = own if lane == own else next_lane(lanes, own, 1 if lane > own else -1, ego[S])
    speed = min(max(maneuver[TARGET_SPEED], 0.0), speed_limit_at(lanes, own, ego[S]))
    return lane if lane >= 0 else own, speed
