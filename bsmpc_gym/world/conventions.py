"""Time steps, the layout of states, and the ego car. SI units throughout."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Floats: TypeAlias = NDArray[np.float64]
Record: TypeAlias = Any  # one element of a structured array; compiled code reads its fields as attributes

DT = 0.1  # s, the control period of the env, the predictor and the planner
HORIZON = 30  # steps that are predicted and planned: the paper's N

# The ego's state in the road frame, at the centre of its footprint, and its inputs.
S, D, HEADING, SPEED, ACCELERATION, STEERING = range(6)
JERK, STEERING_RATE = range(2)
N_STATES, N_INPUTS = 6, 2

# A measured surrounding vehicle (SV): S and D as above, then their rates and its heading against the road.
S_RATE, D_RATE, SV_HEADING = 2, 3, 4
N_MEASURED = 5

# A pose on the map.
X, Y, YAW = range(3)

# The ego is CommonRoad's BMW 320i.
EGO_LENGTH = 4.508  # m
EGO_WIDTH = 1.61  # m
WHEELBASE = 2.5789  # m
REAR_TO_CENTRE = 1.4227  # m, from the rear axle forward to the centre

MAX_JERK = 10.0  # m/s^3
MAX_STEERING_RATE = 0.4  # rad/s
MAX_ACCELERATION = 3.0  # m/s^2
MAX_BRAKING = 8.0  # m/s^2
MAX_STEERING = 0.6  # rad
INPUT_LIMITS = np.array([MAX_JERK, MAX_STEERING_RATE])  # an action is the inputs divided by these

STEEPEST_DRIFT = 0.35  # m sideways for each m forwards: a course of 20 degrees, the steepest of a lane change
QUEUE_SPEED = 60 / 3.6  # m/s; slower traffic is a queue, which may be passed on its right (German case law on StVO 7)


class EgoSize(NamedTuple):
    """The optional key ``ego_size``, in metres. An observation without it is of the default car."""

    length: float = EGO_LENGTH
    width: float = EGO_WIDTH
    wheelbase: float = WHEELBASE  # the path's curvature is tan(steering) / wheelbase
    rear_to_centre: float = REAR_TO_CENTRE  # from the rear axle forward to the centre

    @classmethod
    def of_body(cls, length: float, width: float) -> "EgoSize":
        """A vehicle that is longer than the default car has its axles further apart, in proportion."""
        stretch = max(length / EGO_LENGTH, 1.0)
        return cls(length, width, stretch * WHEELBASE, stretch * REAR_TO_CENTRE)


CAR = EgoSize()
