"""The ego beside the person whose car it took over: both measured in one way, over the same time."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.signal import savgol_filter

from bsmpc_gym.evaluation.gaps import least_gap
from bsmpc_gym.world.conventions import DT, Floats, S
from bsmpc_gym.world.recording import Snapshot
from bsmpc_gym.world.scenario import Scenario

SMOOTHING_STEPS = 21  # a cubic through 2 s of positions, since those from video jitter too much to differentiate


class Figures(NamedTuple):
    """One drive. A value is None where the drive is too short, or alone."""

    distance: float  # m along the road
    least_gap: float | None  # m between its own footprint and any other
    rms_acceleration: float | None  # m/s^2 of the smoothed path
    rms_jerk: float | None  # m/s^3, likewise


def beside_human(scenario: Scenario, snapshots: Sequence[Snapshot]) -> tuple[Figures, Figures]:
    """The figures of the ego's episode, and those of the recorded drive among the traffic as it was recorded."""
    human, traffic = scenario.human, scenario.recording
    assert human is not None and traffic is not None
    steps = np.flatnonzero(human.present[: len(snapshots), 0])
    driven = [snapshots[step] for step in steps.tolist()]
    own_gaps = [
        least_gap(now.ego_pose, now.poses[now.present], now.sizes[now.present], *now.ego_size[:2]) for now in driven
    ]
    gaps = [
        least_gap(pose, poses[present], traffic.sizes[present], *human.sizes[0])
        for pose, poses, present in zip(human.poses[: len(steps), 0], traffic.poses, traffic.present, strict=False)
    ]
    return (
        _figures(np.array([now.ego[S] for now in driven]), np.array([now.ego_pose for now in driven]), own_gaps),
        _figures(human.states[steps, 0, S], human.poses[steps, 0], gaps),
    )


def _figures(s: Floats, poses: Floats, gaps: list[float]) -> Figures:
    gap = min(gaps, default=math.inf)
    return Figures(float(s[-1] - s[0]), gap if gap < math.inf else None, _rms(poses, 2), _rms(poses, 3))


def _rms(poses: Floats, derivative: int) -> float | None:
    """Of a derivative of the position, without the ends of the drive, where the cubic would extrapolate."""
    if len(poses) < SMOOTHING_STEPS:
        return None
    values = savgol_filter(poses[:, :2] - poses[0, :2], SMOOTHING_STEPS, 3, derivative, DT, axis=0)
    return math.sqrt(np.square(values[SMOOTHING_STEPS // 2 : -(SMOOTHING_STEPS // 2)]).sum(axis=1).mean())
