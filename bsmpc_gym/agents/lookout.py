"""What a driver with one path needs in a town: its turns, its stop lines, and whether to accept a gap."""

import math
from typing import NamedTuple

import numpy as np

from bsmpc_gym.compiler.compiled import jit
from bsmpc_gym.planning.beliefs.modes import ABSENT, LIKELIEST
from bsmpc_gym.planning.beliefs.scene import Scene, build_scene
from bsmpc_gym.planning.plan import NO_PROPOSAL
from bsmpc_gym.planning.settings import Settings
from bsmpc_gym.planning.town.pacing import ceiling
from bsmpc_gym.planning.town.rules import Rules, can_stop, read_rules, with_space
from bsmpc_gym.planning.town.terms import go_on, shortfall, spare_steps
from bsmpc_gym.prediction.base import moved_on
from bsmpc_gym.prediction.town.forecast import PathFilter
from bsmpc_gym.world.conventions import SPEED, Array, EgoSize, S
from bsmpc_gym.world.lanes import speed_limit_at
from bsmpc_gym.world.observation import View
from bsmpc_gym.world.town.observation import TownView


class Advice(NamedTuple):
    ceiling: float  # m/s^2, for the turns, the lines and whoever has to be waited for
    crosses: Array  # (slots,) whether somebody is no leader or follower in any lane
    queues: Array  # (slots,) whether somebody who stands is waiting at a line
    oncoming: Array  # (lanes,) whether a lane is the oncoming traffic's
    may_pass: bool


class Lookout:
    """For one episode. It reads the town as B-SMPC does, and accepts a gap if driving on clears all who cross."""

    def __init__(self, n_slots: int, size: EgoSize, acceleration: float, braking: float) -> None:
        self._settings = Settings(comfortable_acceleration=acceleration, comfortable_braking=braking).as_record(size)
        self._filter, self._bodies, self._stood_at = PathFilter(n_slots, 1.0), np.zeros((n_slots, 3)), -math.inf

    def advise(self, seen: View, due: View, town: TownView, aimed_lane: int, delay: int) -> Advice:
        """``due`` is the view when the action takes effect, ``delay`` steps after the one that is ``seen``."""
        prediction, view, settings = self._filter.predict(seen, town), with_space(due, town), self._settings
        prediction = moved_on(prediction, delay) if delay else prediction
        scene, merged = build_scene(view, view.lanes, prediction, self._bodies, False, ABSENT, NO_PROPOSAL, settings)
        rules = read_rules(scene, merged, prediction, self._bodies, view, town, self._stood_at, aimed_lane, settings)
        self._stood_at, likeliest = rules.stood_at, scene.modes[:, LIKELIEST]
        most = _accept_gaps(scene, rules, settings)
        return Advice(most, likeliest["crosses"], likeliest["queues"], rules.oncoming, rules.may_pass)


@jit
def _accept_gaps(scene: Scene, rules: Rules, settings: Settings) -> float:
    ego, line, leader, nearest = scene.ego, rules.shut, ABSENT, math.inf
    for slot in range(len(scene.modes)):
        mode, now = scene.modes[slot, LIKELIEST], scene.paths[slot, LIKELIEST, 0]
        if mode.probability > 0 and not mode.crosses and ego[S] < now.s < nearest and abs(now.d) < now.half_width:
            leader, nearest = slot, now.s
    s, v, limit = (
        ego[S : S + 1].reshape(1, 1),
        ego[SPEED : SPEED + 1].reshape(1, 1),
        speed_limit_at(scene.lanes, scene.lane, ego[S]),
    )
    onward = go_on(scene, rules, s, v, leader, limit, settings)
    for slot in range(len(scene.modes)):
        for index, mode in enumerate(scene.modes[slot]):
            if (
                mode.hold < line
                and shortfall(mode, rules.bands[slot, index], spare_steps(ego, mode, settings), onward, 0, 0) > 0
            ):
                room = mode.hold + settings.clearance - ego[S]
                line = mode.hold if can_stop(ego, room, settings.max_braking, settings) else line
    return ceiling(scene.lanes, rules, line, ego[S], ego[SPEED], False, settings)
