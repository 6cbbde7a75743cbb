"""What a planner carries from one step to the next, and the moment that it makes of that and an observation."""

import math
from typing import NamedTuple

import numpy as np

from bsmpc_gym.planning.beliefs.base import Stage
from bsmpc_gym.planning.beliefs.first_sight import FirstSight
from bsmpc_gym.planning.beliefs.modes import Merged
from bsmpc_gym.planning.beliefs.room import MakingRoom
from bsmpc_gym.planning.beliefs.scene import Scene, build_scene
from bsmpc_gym.planning.beliefs.unseen import Unseen
from bsmpc_gym.planning.maneuvers.aim import Aim
from bsmpc_gym.planning.plan import Plan, Proposal
from bsmpc_gym.planning.settings import Settings
from bsmpc_gym.planning.town.rules import Rules, read_rules, with_space
from bsmpc_gym.prediction.base import Prediction, moved_on
from bsmpc_gym.support.checks import InputError
from bsmpc_gym.world.conventions import DT, INPUT_LIMITS, D, EgoSize, Floats, S
from bsmpc_gym.world.delay import PendingActions
from bsmpc_gym.world.lanes import lane_at
from bsmpc_gym.world.observation import View
from bsmpc_gym.world.town.observation import TownView


class State(NamedTuple):
    size: EgoSize
    numbers: Settings  # for that car, as compiled code reads them
    horizon: int  # theirs, which is slow to read from a record
    beliefs: tuple[Stage, ...]  # the stages that change the prediction, in their order
    pending: PendingActions
    time: float  # s, of the last plan
    plan: Plan | None
    aim: Aim
    bodies: Floats  # (slots, 3) each SV's length, width and heading when it was last seen
    stood_at: float = -math.inf  # m, the s of the ego's front where it last stood in a town

    def leads_to(self, view: View, size: EgoSize) -> bool:
        """Whether this observation is of the same episode."""
        is_alike = size == self.size and len(view.vehicles) == len(self.bodies)
        return is_alike and 0 < view.time[0] - self.time <= self.horizon * DT


class Moment(NamedTuple):
    """All that one plan starts from."""

    scene: Scene
    rules: Rules | None  # of a town
    prediction: Prediction
    merged: Merged
    bodies: Floats
    time: float  # s
    elapsed: float  # s since the last plan
    settings: Settings


def first_state(view: View, in_town: bool, size: EgoSize, settings: Settings, reactions: Stage | bool) -> State:
    numbers, n_slots, lane = settings.as_record(size), len(view.vehicles), lane_at(view.lanes, *view.ego[[S, D]])
    reactions = MakingRoom(numbers, n_slots) if reactions is True else reactions
    beliefs = tuple(
        stage for stage in (Unseen(), reactions, in_town or FirstSight(numbers, n_slots)) if callable(stage)
    )
    pending, bodies = PendingActions(settings.delay), np.zeros((n_slots, 3))
    return State(size, numbers, settings.horizon, beliefs, pending, -math.inf, None, Aim(lane, lane), bodies)


def perceive(
    state: State, view: View, town: TownView | None, given: Prediction, prediction: Prediction, proposal: Proposal
) -> Moment:
    """The scene when the next action will take effect. ``prediction`` is what the stages made of ``given``."""
    time, numbers = float(view.time[0]), state.numbers
    if prediction.horizon < (horizon := state.horizon):
        raise InputError(
            f"the prediction has {prediction.horizon} steps, and the planner's horizon {horizon}; "
            f"use PredictorWrapper(env, IAIMMKF(horizon={horizon}))"
        )
    if steps := state.pending.steps:
        view, prediction = state.pending.view_when_due(view, state.size), moved_on(prediction, steps)
    reacts = prediction.probabilities.shape[1] == given.probabilities.shape[1] + 1
    bodies, view, rules = state.bodies.copy(), view if town is None else with_space(view, town), None
    scene, merged = build_scene(view, view.lanes, prediction, bodies, reacts, state.aim.asked, proposal, numbers)
    if town is not None:
        rules = read_rules(scene, merged, prediction, bodies, view, town, state.stood_at, state.aim.lane, numbers)
        scene = scene._replace(shut=rules.shut)
    if reacts and (merged.places[:, -1] < 0).all():  # a branch speaks of the observation's modes wherever it can
        merged = merged._replace(places=np.ascontiguousarray(merged.places[:, :-1]))
    return Moment(scene, rules, prediction, merged, bodies, time, time - state.time if state.plan else DT, numbers)


def next_state(state: State, moment: Moment, aim: Aim, plan: Plan) -> State:
    if state.pending.steps:
        state.pending.send(moment.time, np.clip(plan.branches[0].inputs[0] / INPUT_LIMITS, -1, 1))
    stood_at = state.stood_at if moment.rules is None else moment.rules.stood_at
    return State(*state[:5], moment.time, plan, aim, moment.bodies, stood_at)
