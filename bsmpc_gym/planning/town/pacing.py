"""How the candidates slow for turns and lines: each has a ceiling on its acceleration."""

import math

from bsmpc_gym.compiler.compiled import kernel
from bsmpc_gym.planning.settings import Settings
from bsmpc_gym.planning.town.rules import Rules
from bsmpc_gym.world.lanes import Lanes, locate

SHORT_OF_LINE = 0.7  # m before a line at which the ego comes to rest


@kernel
def ceiling(lanes: Lanes, rules: Rules, line: float, s: float, v: float, brisk: bool, settings: Settings) -> float:
    """The acceleration that meets the pace of the road a moment ahead, and stops before a line."""
    lag = 2 * settings.acceleration_lag  # the shortest that does not ring
    paces = rules.brisk_paces if brisk else rules.paces
    pace = min(paces[locate(lanes, s + lag * v)[0]], paces[locate(lanes, s + lag * v / 2)[0]])
    return min((pace - v) / lag, for_stop(line, s, v, settings))


@kernel
def for_stop(line: float, s: float, v: float, settings: Settings) -> float:
    """The acceleration that stops before a line in comfort or, if that is too late, with no more than it takes."""
    if line == math.inf:
        return math.inf
    lag, gap = 2 * settings.acceleration_lag, line - SHORT_OF_LINE - s
    on_ramp = (math.sqrt(2 * settings.comfortable_braking * max(gap - lag * v - SHORT_OF_LINE / 2, 0.0)) - v) / lag
    on_ramp = min(on_ramp, on_ramp * lag / (lag + v / settings.firm_braking))  # no spurt just before it brakes
    return max(on_ramp, -(v**2) / max(2 * gap - lag * v, 1e-3)) if v > SHORT_OF_LINE else min(on_ramp, gap)
