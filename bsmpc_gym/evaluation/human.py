"""The person whose car the ego took over, measured as the ego is and over the same time."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bsmpc_gym.evaluation.comfort import smoothed
from bsmpc_gym.evaluation.gaps import gaps
from bsmpc_gym.evaluation.history import History
from bsmpc_gym.world.conventions import SV_HEADING, WHEELBASE, YAW, D, EgoSize, Floats, S
from bsmpc_gym.world.recording import Snapshot
from bsmpc_gym.world.scenario import Scenario

SMOOTHING_STEPS = 21  # a cubic through 2 s of positions, since those from video jitter too much to differentiate
CREEPING = 1.0  # m/s; below this, the direction of a recorded path is noise


class Figures(NamedTuple):
    """One drive. A value is None where the drive is too short, or alone."""

    distance: float  # m along the road
    least_gap: float | None  # m between its own footprint and any other
    rms_acceleration: float | None  # m/s^2 of the smoothed path
    rms_jerk: float | None  # m/s^3, likewise


def beside_human(scenario: Scenario, snapshots: Sequence[Snapshot]) -> tuple[Figures, Figures]:
    """The figures of the ego's episode, and those of the recorded drive among the traffic as it was recorded."""
    human = recorded_drive(scenario, len(snapshots))
    return _figures(History.of(snapshots[: len(human.ego)])), _figures(human)


def recorded_drive(scenario: Scenario, moments: int) -> History:
    """The recording's first moments with the person as the ego, whose speed and inputs follow from the path."""
    human, traffic = scenario.human, scenario.recording
    assert human is not None and traffic is not None
    steps = np.flatnonzero(human.present[:moments, 0])
    states, poses = human.states[steps, 0], human.poses[steps, 0]
    poses[:, YAW] = smoothed(np.unwrap(poses[:, YAW]), SMOOTHING_STEPS, degree=3)
    velocity, acceleration = (_derivative(poses, order) @ [1, 1j] for order in (1, 2))
    speed = np.abs(velocity)
    relative = acceleration * np.exp(-1j * np.where(speed > CREEPING, np.angle(velocity), poses[:, YAW]))
    steering = np.arctan(WHEELBASE * relative.imag / np.maximum(speed, CREEPING) ** 2)
    ego = np.column_stack([states[:, [S, D, SV_HEADING]], speed, relative.real, steering])

    def at_steps(rows: np.ndarray) -> np.ndarray:
        """The traffic's recording may end before the person's."""
        return np.concatenate([rows, np.zeros((moments, *rows.shape[1:]), rows.dtype)])[steps]

    ids, sizes = (np.repeat(constant[None], len(steps), axis=0) for constant in (traffic.ids, traffic.sizes))
    present, states, others = map(at_steps, (traffic.present, traffic.states, traffic.poses))
    return History(ego, poses, ids, sizes, present, states, others, EgoSize(*human.sizes[0]))


def _figures(drive: History) -> Figures:
    gap, distance = float(gaps(drive).min(initial=math.inf)), float(drive.ego[-1, S] - drive.ego[0, S])
    return Figures(distance, gap if gap < math.inf else None, _rms(drive.ego_pose, 2), _rms(drive.ego_pose, 3))


def _derivative(poses: Floats, order: int) -> Floats:
    return smoothed(poses[:, :YAW] - poses[0, :YAW], SMOOTHING_STEPS, degree=3, derivative=order)


def _rms(poses: Floats, order: int) -> float | None:
    """Of a derivative of the position, without the ends of the drive, where the cubic would extrapolate."""
    if len(poses) < SMOOTHING_STEPS:
        return None
    values = _derivative(poses, order)[SMOOTHING_STEPS // 2 : -(SMOOTHING_STEPS // 2)]
    return math.sqrt(np.square(values).sum(axis=1).mean())
