"""Staying on the road, and slowing in time for a lane that ends."""

import math

from bsmpc_gym.compiler.compiled import kernel
from bsmpc_gym.planning.beliefs.margins import FIRST_FREE_STEP, LAYER_FACTOR, ROAD, braking_reserve
from bsmpc_gym.planning.maneuvers.candidates import Situation
from bsmpc_gym.planning.maneuvers.limits import EDGE_CLEARANCE, corridor
from bsmpc_gym.planning.maneuvers.tables import add_above
from bsmpc_gym.planning.maneuvers.terms.margin import INTRUSION_COST
from bsmpc_gym.planning.settings import Settings
from bsmpc_gym.world.conventions import Floats
from bsmpc_gym.world.lanes import edge_at


@kernel
def lane_end(table: Floats, situation: Situation) -> None:
    """The end counts as a standing car: `headway_cost` for nearing it too fast, and a margin for not stopping."""
    candidates, settings = situation.candidates, situation.settings
    for t, target in enumerate(candidates.targets):
        end = situation.leaders[len(situation.scene.modes) + target.side]
        if end.allowed < math.inf:
            add_above(table[t], candidates.speeds, end.allowed, settings.headway_cost)
            for j in range(table.shape[1]):
                s, v = candidates.s[-1, j], candidates.v[-1, j]
                table[t, j] += INTRUSION_COST * max(s + v * braking_reserve(v, settings) - end.end, 0.0)


@kernel
def road(table: Floats, situation: Situation) -> None:
    """The cost of the innermost margin, per m that a candidate is further over the edge than the ego is now.

    Every third step is checked: at 17 m/s, that is the spacing of the road's samples.
    """
    lanes, candidates, settings = situation.scene.lanes, situation.candidates, situation.settings
    now, d, heading = candidates.s[0, 0], candidates.d[0, 0], candidates.heading[0, 0]
    right, left = corridor(lanes, now, settings)
    really = _beyond(edge_at(lanes, 0, now), edge_at(lanes, -1, now), d, heading, settings) + settings.width / 2
    allowed = max(min(_beyond(right, left, d, heading, settings), really + EDGE_CLEARANCE), 0.0) + EDGE_CLEARANCE
    is_even = _is_even(lanes.edges, lanes.curvature)
    for k in range(len(candidates.s) - 1, FIRST_FREE_STEP - 1, -3):
        on_road = (-1, 0.0, 0.0)  # the last lateral step and corridor at which no target was too far out
        for j in range(table.shape[1]):
            step = candidates.lateral_step[k, j]
            if not is_even:
                right, left = corridor(lanes, candidates.s[k, j], settings)
            if step == on_road[0] and right <= on_road[1] and left >= on_road[2]:
                continue
            furthest = 0.0
            for t in range(len(table)):
                beyond = _beyond(right, left, candidates.d[step, t], candidates.heading[step, t], settings) - allowed
                table[t, j] += INTRUSION_COST * LAYER_FACTOR**ROAD * max(beyond, 0.0)
                furthest = max(furthest, beyond)
            if furthest == 0:
                on_road = (step, right, left)


@kernel
def _is_even(edges: Floats, curvature: Floats) -> bool:
    """Whether the road is the same all along, which saves looking it up."""
    even = True
    for i in range(len(curvature)):
        even &= edges[i, 0] == edges[0, 0] and edges[i, -1] == edges[0, -1] and curvature[i] == curvature[0]
    return even


@kernel
def _beyond(right: float, left: float, d: float, heading: float, settings: Settings) -> float:
    return max(right - d, d - left) + settings.length / 2 * abs(heading)
