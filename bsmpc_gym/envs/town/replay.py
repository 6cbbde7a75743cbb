"""A town's recorded traffic, played back as it was or reactively.

As on the highway, a reactive road user keeps its recorded path, and only its clock may run slow. Here it brakes for
whoever stands on that path on the map.
"""

import math

import numpy as np

from bsmpc_gym.compiler.compiled import kernel
from bsmpc_gym.envs.state import STRONGEST_ACCELERATION
from bsmpc_gym.envs.traffic import HARDEST_BRAKING, TIGHT_HEADWAY, Neighbour, following
from bsmpc_gym.simulators.town.sensor import LENGTH, WIDTH, Users
from bsmpc_gym.world.conventions import CAR, DT, HORIZON, SPEED, YAW, Array, Floats, X, Y
from bsmpc_gym.world.footprint import Footprint, overlap
from bsmpc_gym.world.recording import RecordedTown, Recording
from bsmpc_gym.world.scenario import Scenario

MARGIN = 0.4  # m around a road user, within which another is in its way
LONGEST_LOOK = 2 * HORIZON  # steps of its recording


class ReplayedTraffic:
    def __init__(self, scenario: Scenario) -> None:
        town = scenario.town
        assert isinstance(town, RecordedTown) and scenario.recording is not None
        self.network, self.course, self.start = town.network, town.course, town.start
        self._town, self._recording, self._reactive = town, scenario.recording, scenario.reactive_replay
        count = len(town.kinds)
        self._step, self._delays, self._lags = 0, np.zeros(count), np.zeros(count)
        self._bodies, self._present = np.zeros((count, WIDTH + 1)), np.zeros(count, bool)
        self._bodies[:, LENGTH:] = self._recording.sizes
        self._place()

    @property
    def lights(self) -> Array:
        return self._town.lights[min(self._step, len(self._town.lights) - 1)]

    def users(self) -> Users:
        present = self._present
        return Users(self._recording.ids[present].tolist(), self._town.kinds[present], self._bodies[present])

    def advance(self, time: float, pose: Floats) -> float:
        if self._reactive:
            ego, state = np.array([*pose[: SPEED + 1], CAR.length, CAR.width]), (self._delays, self._lags)
            _hold_back(self._recording, self._town.speeds, self._step, *state, self._bodies, self._present, ego)
        self._step += 1
        self._place()
        return 0.0

    def redraw(self, seed: int, time: float) -> None:
        """A recording has one future."""

    def _place(self) -> None:
        _place(self._recording, self._town.speeds, self._step - self._delays, self._lags, self._bodies, self._present)


@kernel
def _place(recording: Recording, speeds: Floats, rows: Floats, lags: Floats, bodies: Floats, present: Array) -> None:
    for slot, body in enumerate(bodies):
        row = int(rows[slot] + 1e-9)
        present[slot] = _is_recorded(recording, row, slot)
        if present[slot]:
            later = row + _is_recorded(recording, row + 1, slot)
            for column in range(SPEED):
                before, after = recording.poses[row, slot, column], recording.poses[later, slot, column]
                body[column] = before + (rows[slot] - row) * (after - before)
            body[SPEED] = (1 - lags[slot]) * speeds[row, slot]


@kernel
def _hold_back(
    recording: Recording,
    speeds: Floats,
    step: int,
    delays: Floats,
    lags: Floats,
    bodies: Floats,
    present: Array,
    ego: Floats,
) -> None:
    """Delay each road user that has to brake, or that has no room to appear."""
    for slot, body in enumerate(bodies):
        row = int(step - delays[slot] + 1e-9) + 1
        if not _is_recorded(recording, row, slot):
            lags[slot] = 0.0
            continue
        speed = body[SPEED] if present[slot] else speeds[row, slot]
        ceiling = _ceiling(recording, row, slot, speed, ego)
        for other in range(len(bodies)):
            if other != slot and present[other] and delays[other] > 0:
                ceiling = min(ceiling, _ceiling(recording, row, slot, speed, bodies[other]))
        allowed = speed + DT * min(max(ceiling, -HARDEST_BRAKING), STRONGEST_ACCELERATION)
        if not present[slot]:
            lags[slot] = ceiling < -HARDEST_BRAKING / 3
        elif speeds[row, slot] > 0 and (lags[slot] > 0 or ceiling < 0):
            lags[slot] = min(max(1 - allowed / speeds[row, slot], 0.0), 1.0)
        delays[slot] += lags[slot]


@kernel
def _ceiling(recording: Recording, row: int, slot: int, speed: float, other: Floats) -> float:
    """The most that a road user may accelerate, if the other is ahead on the next stretch of its path."""
    (length, width), poses, gap = recording.sizes[slot], recording.poses[:, slot], 0.0
    east, north = other[X] - poses[row, X], other[Y] - poses[row, Y]
    if east * math.cos(poses[row, YAW]) + north * math.sin(poses[row, YAW]) <= 0:
        return math.inf
    theirs = Footprint(other[X], other[Y], other[YAW], other[LENGTH], other[WIDTH])
    for later in range(row, row + LONGEST_LOOK):
        if not _is_recorded(recording, later, slot):
            break
        x, y, yaw = poses[later]
        if overlap(Footprint(x, y, yaw, length, width + MARGIN), theirs):
            ahead = Neighbour(gap, max(other[SPEED] * math.cos(other[YAW] - yaw), 0.0), 0.0, 0.0, 0.0, 0.0)
            return following(Neighbour(0.0, speed, 0.0, 0.0, 0.0, 0.0), ahead, TIGHT_HEADWAY)
        gap += math.hypot(x - poses[max(later - 1, row), X], y - poses[max(later - 1, row), Y])
    return math.inf


@kernel
def _is_recorded(recording: Recording, row: int, slot: int) -> bool:
    return row < len(recording.present) and recording.present[row, slot]
