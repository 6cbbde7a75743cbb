"""A wide berth: the ego passes an SV that may pull out on the far side of its own lane.

So a mode that goes unanswered is still not ignored.
"""

import math

from bsmpc_gym.planning.candidates import N_OFFSETS, N_SPEEDS, N_TARGETS
from bsmpc_gym.planning.scene import Scene, may_pull_out, speed_at
from bsmpc_gym.world.compiled import kernel
from bsmpc_gym.world.conventions import SPEED, D, Record, S

BERTH, BERTH_COST = 3.0, 20.0  # m between doors that the ego would like while it passes, and per m^2 less
PASSING_SPEED, PASSING_SOON = 1.5, 3.0  # m/s faster and s until level, from which the ego counts as passing


@kernel
def add_berth_cost(scene: Scene, candidates: Record) -> None:
    """It ranks the targets within each lane, and leaves the choice of lane alone."""
    for first in range(0, N_TARGETS, N_OFFSETS):
        least = math.inf
        for target in range(first, first + N_OFFSETS):
            least = min(least, _berth_cost(scene, candidates.target[first], candidates.target[target]))
        for target in range(first, first + N_OFFSETS):
            cost = _berth_cost(scene, candidates.target[first], candidates.target[target]) - least
            for j in range(N_SPEEDS):
                candidates.cost[target, j] += cost


@kernel
def _berth_cost(scene: Scene, lane_centre: float, d: float) -> float:
    cost = 0.0
    for modes in scene.modes:
        for mode in modes:
            if not (mode.dismissed or mode.probability > 0):
                continue
            ahead, closing = mode.centre[0, S] - scene.ego[S], scene.ego[SPEED] - speed_at(mode, 0)
            passing = closing > PASSING_SPEED and 0 < ahead < mode.touching[S] + PASSING_SOON * closing
            if passing and may_pull_out(mode, lane_centre):
                cost += BERTH_COST * max(BERTH + mode.touching[D] - abs(d - mode.centre[0, D]), 0.0) ** 2
    return cost
