"""The reward: named terms that add up."""

import math

from bsmpc_gym.world.compiled import jit
from bsmpc_gym.world.conventions import ACCELERATION, HEADING, SPEED, STEERING, WHEELBASE, D, Floats, Record, S
from bsmpc_gym.world.lanes import Lanes, centre_at, curvature_at, lane_at, speed_limit_at

TERMS = ("progress", "speeding", "lane_keeping", "comfort", "crash")
PROGRESS, SPEEDING, LANE_KEEPING, COMFORT, CRASH = range(len(TERMS))


@jit
def score(lanes: Lanes, episode: Record, action: Floats, terms: Floats) -> None:
    """Write the reward terms of the step that ``action`` has just driven."""
    ego = episode.ego
    lane = lane_at(lanes, ego[S], ego[D])
    limit = speed_limit_at(lanes, lane, ego[S])
    lateral = ego[SPEED] ** 2 * (math.tan(ego[STEERING]) / WHEELBASE - curvature_at(lanes, ego[S]))
    effort = action[0] ** 2 + action[1] ** 2
    terms[PROGRESS] = min(ego[SPEED] * math.cos(ego[HEADING]) / limit, 1.0)
    terms[SPEEDING] = -min(0.2 * max(ego[SPEED] - limit, 0.0), 1.0)
    terms[LANE_KEEPING] = -0.03 * min((ego[D] - centre_at(lanes, lane, ego[S])) ** 2, 4.0)
    terms[COMFORT] = -min(0.005 * (ego[ACCELERATION] ** 2 + lateral**2) + 0.01 * effort, 0.5)
    terms[CRASH] = -50.0 if episode.collision or episode.off_road else 0.0
