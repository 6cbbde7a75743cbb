"""nuPlan's test of a comfortable drive: the bounds of ``ego_is_comfortable``, and the filters of its extractors."""

import numpy as np
from scipy.signal import savgol_filter

from bsmpc_gym.evaluation.history import History
from bsmpc_gym.world.conventions import ACCELERATION, DT, SPEED, STEERING, YAW, Floats

BRAKING, SPEEDING_UP, LATERAL_ACCELERATION = 4.05, 2.40, 4.89  # m/s^2
LONGITUDINAL_JERK, TOTAL_JERK = 4.13, 8.37  # m/s^3
YAW_RATE, YAW_ACCELERATION = 0.95, 1.93  # rad/s, rad/s^2
ACCELERATION_WINDOW, JERK_WINDOW = 8, 15  # samples
YAW_WINDOW = 5  # nuPlan's function declares 15, but does not pass that on to its filter


def is_comfortable(history: History) -> bool:
    """Whether all bounds hold throughout. As in nuPlan, the total jerk is the rate of the acceleration's magnitude."""
    speed, along, steering = history.ego.T[[SPEED, ACCELERATION, STEERING]]
    across, yaw = speed**2 * np.tan(steering) / history.ego_size.wheelbase, np.unwrap(history.ego_pose[:, YAW])
    accelerations = smoothed(np.column_stack([along, np.hypot(along, across), across]), ACCELERATION_WINDOW)
    return bool(
        (accelerations >= (-BRAKING, -np.inf, -LATERAL_ACCELERATION)).all()
        and (accelerations <= (SPEEDING_UP, np.inf, LATERAL_ACCELERATION)).all()
        and (np.abs(smoothed(accelerations[:, :2], JERK_WINDOW, derivative=1)) <= (LONGITUDINAL_JERK, TOTAL_JERK)).all()
        and (np.abs(smoothed(yaw, YAW_WINDOW, derivative=1)) <= YAW_RATE).all()
        and (np.abs(smoothed(yaw, YAW_WINDOW, degree=3, derivative=2)) <= YAW_ACCELERATION).all()
    )


def smoothed(values: Floats, window: int, degree: int = 2, derivative: int = 0) -> Floats:
    """A Savitzky-Golay filter down each column. For a short drive, the window shrinks."""
    window = min(window, len(values))
    return savgol_filter(values, window, min(degree, window - 1), derivative, DT, axis=0)
