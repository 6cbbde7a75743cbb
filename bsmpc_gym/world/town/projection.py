"""From the map to the frame of a route that turns. The nearest point of the line counts, however far it is."""

import math

import numpy as np

from bsmpc_gym.compiler.compiled import jit, kernel
from bsmpc_gym.world.conventions import YAW, Floats, X, Y

COS, SIN, CURVATURE, AT = range(3, 7)  # the columns of a guide, after X, Y and YAW
STRIDE = 8  # samples between those that a search looks at first; no route comes back to itself more closely


@jit
def make_guide(line: Floats, curvature: Floats, road_s: Floats) -> Floats:
    """The observed road as one table."""
    guide = np.empty((len(line), AT + 1))
    for i, (x, y, yaw) in enumerate(line):
        for column, value in enumerate((x, y, yaw, math.cos(yaw), math.sin(yaw), curvature[i], road_s[i])):
            guide[i, column] = value
    return guide


@kernel
def nearest(guide: Floats, x: float, y: float) -> int:
    best = 0
    for i in range(STRIDE // 2, len(guide), STRIDE):
        best = i if _apart(guide, i, x, y) < _apart(guide, best, x, y) else best
    return nearer(guide, best, x, y)


@kernel
def nearer(guide: Floats, i: int, x: float, y: float) -> int:
    """The sample to which the distance falls, from sample i on."""
    while i + 1 < len(guide) and _apart(guide, i + 1, x, y) < _apart(guide, i, x, y):
        i += 1
    while i > 0 and _apart(guide, i - 1, x, y) < _apart(guide, i, x, y):
        i -= 1
    return i


@kernel
def into_frame(guide: Floats, i: int, x: float, y: float) -> tuple[float, float, float]:
    """The s and d of a place beside sample i, and the metres of s that one metre along the road is there."""
    east, north, at = x - guide[i, X], y - guide[i, Y], guide[i]
    ahead, left = east * at[COS] + north * at[SIN], north * at[COS] - east * at[SIN]
    stretch = 1 / max(1 - at[CURVATURE] * left, 0.3)
    return at[AT] + (ahead * stretch if abs(ahead * stretch) < 1 else ahead), left, stretch


@kernel
def onto_map(guide: Floats, s: float, d: float) -> tuple[float, float]:
    """The reverse of `into_frame`."""
    at = guide[min(max(round(s - guide[0, AT]), 0), len(guide) - 1)]
    ahead = (s - at[AT]) * (max(1 - at[CURVATURE] * d, 0.3) if abs(s - at[AT]) < 1 else 1.0)
    return at[X] + ahead * at[COS] - d * at[SIN], at[Y] + ahead * at[SIN] + d * at[COS]


@kernel
def heading_at(guide: Floats, i: int, s: float, yaw: float) -> float:
    """A yaw against the road, not wrapped."""
    return yaw - guide[i, YAW] - guide[i, CURVATURE] * min(max(s - guide[i, AT], -1.0), 1.0)


@kernel
def _apart(guide: Floats, i: int, x: float, y: float) -> float:
    return (guide[i, X] - x) ** 2 + (guide[i, Y] - y) ** 2
