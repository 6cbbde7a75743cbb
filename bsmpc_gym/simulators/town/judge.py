"""What counts as a failure in a town, and as having arrived."""

import math

from bsmpc_gym.compiler.compiled import kernel
from bsmpc_gym.world.conventions import DT, HEADING, SPEED, YAW, D, EgoSize, Floats, S, X, Y
from bsmpc_gym.world.footprint import Footprint, ego_off_road, overlap
from bsmpc_gym.world.lanes import Lanes, edge_at
from bsmpc_gym.world.town.chart import Chart, is_paved
from bsmpc_gym.world.town.course import Course
from bsmpc_gym.world.town.network import Network
from bsmpc_gym.world.town.observation import RED, STOP, STOPPED, STOPPING_ZONE, TownView

END_MARGIN = 0.3  # m


class Judge:
    """For one episode."""

    def __init__(self) -> None:
        self._front, self._stood_at, self._lines_run = math.inf, -math.inf, 0

    def watch(
        self, network: Network, course: Course, ego: Floats, pose: Floats, size: EgoSize, town: TownView
    ) -> tuple[bool, int, bool]:
        """Whether the ego is off the road, how many lines it has run so far, and whether it has arrived."""
        front = float(ego[S]) + size.length / 2
        for s, state, _ in town.stop_lines.tolist():
            if self._front <= s < front:
                self._lines_run += state == RED or (state == STOP and self._stood_at < s - STOPPING_ZONE)
        self._front, self._stood_at = front, front if ego[SPEED] < STOPPED else self._stood_at
        arrived = front + 2 * DT * ego[SPEED] + END_MARGIN >= course.roadway.end
        return _is_off_road(network.chart, course.roadway.lanes, ego, pose, size), self._lines_run, bool(arrived)


@kernel
def touches(pose: Floats, size: EgoSize, bodies: Floats) -> bool:
    own, found = Footprint(pose[X], pose[Y], pose[YAW], size.length, size.width), False
    for x, y, yaw, _, length, width in bodies:
        if abs(x - own.x) + abs(y - own.y) < size.length + size.width + length + width:
            found |= overlap(own, Footprint(x, y, yaw, length, width))
    return found


@kernel
def _is_off_road(chart: Chart, lanes: Lanes, ego: Floats, pose: Floats, size: EgoSize) -> bool:
    """Whether a corner is beyond the route's lanes and on no other pavement, or the centre has left the route."""
    if not ego_off_road(lanes, ego[S], ego[D], ego[HEADING], size.length, size.width):
        return False
    cos, sin, off = math.cos(pose[YAW]), math.sin(pose[YAW]), False
    for ahead in (-size.length / 2, size.length / 2):
        for left in (-size.width / 2, size.width / 2):
            is_on_map = ego[S] + ahead > 0
            off |= is_on_map and not is_paved(
                chart, pose[X] + ahead * cos - left * sin, pose[Y] + ahead * sin + left * cos
            )
    return off or not edge_at(lanes, 0, ego[S]) <= ego[D] <= edge_at(lanes, -1, ego[S])
