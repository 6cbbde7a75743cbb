"""The ego's candidate maneuvers: eq. 5, rolled out for each pace along the road and each target across it.

The two axes are independent, so one roll-out for each pace and each target stands for all their pairs.
"""

from typing import NamedTuple

from bsmpc_gym.planning.beliefs.scene import Scene
from bsmpc_gym.planning.maneuvers.gaps import Request
from bsmpc_gym.planning.settings import Settings
from bsmpc_gym.world.conventions import Array, Floats


class Candidates(NamedTuple):
    """Candidate (t, j) is at ``s[k, j]`` and ``d[lateral_step[k, j], t]`` at step k.

    The first pace is full braking, and the last is full acceleration.
    """

    speeds: Floats  # (paces,) m/s, the target speed at step 0; below 0 for a firm stop
    brisk: Array  # (paces,) whether it uses the car's limits, and not those of comfort
    s: Floats  # (N + 1, paces) m
    v: Floats  # (N + 1, paces) m/s
    a: Floats  # (N + 1, paces) m/s^2
    lateral_step: Array  # (N + 1, paces) the step of the lateral motion, which falls behind k below the walking pace
    targets: Array  # (targets,) of Target, lane by lane from the right
    d: Floats  # (N + 1, targets) m
    heading: Floats  # (N + 1, targets) its sine, at the present speed
    turn: Floats  # (N + 1, targets) 1/m, the curvature against the road, likewise


class Situation(NamedTuple):
    """All that a term is given."""

    scene: Scene
    candidates: Candidates
    lanes: Array  # (3,) of Lane: to the right, the ego's own, and to the left
    leaders: Array  # of Leader: one for each slot, and then one for the end of each of those lanes
    request: Request
    wanted: float  # m/s, the target speed on a free road
    limit: float  # m/s
    lining_up: float  # m/s, the target speed that lines the ego up with a gap; infinite if it seeks none
    settings: Settings
    scratch: Floats  # (N + 1, paces) for any term to write on
