"""A car whose actions take effect late, and how an agent allows for that."""

from typing import Annotated

import numpy as np

from bsmpc_gym.support.checks import InputError, Within
from bsmpc_gym.world.bicycle import drive
from bsmpc_gym.world.conventions import (
    D_RATE,
    DT,
    INPUT_LIMITS,
    N_INPUTS,
    S_RATE,
    SPEED,
    YAW,
    Array,
    D,
    EgoSize,
    Floats,
    S,
    X,
    Y,
)
from bsmpc_gym.world.lanes import Lanes, curvature_at
from bsmpc_gym.world.observation import View

Delay = Annotated[float, Within(0, 2)]  # s


def delay_steps(delay: float) -> int:
    """A delay in seconds as a number of steps, which must be whole."""
    steps = round(delay / DT)
    if abs(steps * DT - delay) > 1e-6:
        raise InputError(f"delay must be a whole number of steps of {DT:g} s, not {delay:g}")
    return steps


class PendingActions:
    """An agent's record of the actions that it has sent, of which the last ``delay`` seconds have yet to act.

    An action holds until the next is sent, and before the first the car gets zeros. A time that has not moved on
    begins a new episode.
    """

    def __init__(self, delay: float) -> None:
        self.steps = delay_steps(delay)
        self._sent: list[tuple[int, Floats]] = []  # each with its step, the newest first

    def send(self, time: float, action: Array) -> None:
        """Note the answer to the observation of this time. The action is in [-1, 1], as the env takes it."""
        now = round(time / DT)
        self._sent = [(now, np.array(action, float)), *self._before(now)][: self.steps]

    def ego_when_due(self, view: View, size: EgoSize) -> Floats:
        """The ego's state at the moment when an action that is sent now begins to act."""
        now, ego = round(view.time[0] / DT), view.ego
        sent = self._before(now)
        for step in range(now - self.steps, now):
            action = next((action for then, action in sent if then <= step), np.zeros(N_INPUTS))
            ego = _drive_along(view.lanes, ego, action, size)
        return ego

    def view_when_due(self, view: View, size: EgoSize) -> View:
        """The view at that moment, if the SVs keep their velocities."""
        if not self.steps:
            return view
        vehicles = view.vehicles.copy()
        vehicles[:, [S, D]] += self.steps * DT * vehicles[:, [S_RATE, D_RATE]]
        return view._replace(ego=self.ego_when_due(view, size), vehicles=vehicles, time=view.time + self.steps * DT)

    def _before(self, now: int) -> list[tuple[int, Floats]]:
        return self._sent if self._sent and self._sent[0][0] < now else []


def _drive_along(lanes: Lanes, ego: Floats, action: Floats, size: EgoSize) -> Floats:
    """One step of the bicycle, on the road's tangent at the ego, and then back into the road frame."""
    jerk, steering_rate = action * INPUT_LIMITS
    pose = np.array([0.0, *ego[D:]])
    drive(pose, jerk, steering_rate, DT, size)

    curvature = curvature_at(lanes, ego[S] + pose[X] / 2)
    along = pose[X] / max(1 - curvature * pose[Y], 0.2)
    d, heading = pose[Y] - curvature * along * pose[X] / 2, pose[YAW] - curvature * along
    return np.array([ego[S] + along, d, heading, *pose[SPEED:]])
