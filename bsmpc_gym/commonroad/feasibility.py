"""Whether CommonRoad's checker can reproduce a solution, and if not, why.

For each time step of the file, the checker seeks one steering rate and one acceleration that take its BMW 320i from
the state to the next. The env's car is the same but for three things: it changes its inputs every 0.1 s, and it has
no limit on power or on friction.
"""

import math

import numpy as np
from scipy.integrate import odeint
from scipy.optimize import least_squares
from vehiclemodels.parameters_vehicle2 import parameters_vehicle2
from vehiclemodels.vehicle_dynamics_ks import vehicle_dynamics_ks

from bsmpc_gym.world.conventions import REAR_TO_CENTRE, WHEELBASE, Floats

CAR = parameters_vehicle2()  # the checker's
GRIP = CAR.longitudinal.a_max  # m/s^2, along and across together
TOLERANCE = np.array([0.02, 0.02, 0.03])  # m, m and rad, by which the checker lets a step miss
POSE, STEERING, SPEED = [0, 1, 4], 2, 3  # in the states of its kinematic single-track model


def first_fault(states: Floats, period: float) -> str | None:
    """The first step of (n, 6) states on the map that the checker will find infeasible, in words."""
    x, y, yaw, speed, _, steering = states.T
    theirs = np.column_stack([x - REAR_TO_CENTRE * np.cos(yaw), y - REAR_TO_CENTRE * np.sin(yaw), steering, speed, yaw])
    for step in range(len(states) - 1):
        if cause := _fault(theirs[step], theirs[step + 1], period):
            return f"at {step * period:.2f} s {cause}"
    return None


def _fault(start: Floats, end: Floats, period: float) -> str | None:
    speed, inputs = start[SPEED], (end - start)[[STEERING, SPEED]] / period
    grip = math.hypot(inputs[1], speed**2 * math.tan(start[STEERING]) / WHEELBASE)
    if grip > GRIP:
        return f"the drive needs {grip:.1f} m/s² of grip, and the checker's car has {GRIP}"

    def miss(held: Floats) -> Floats:
        path = odeint(lambda state, _: vehicle_dynamics_ks(state, held, CAR), start, [0, period])
        return (path[-1] - end)[[*POSE, SPEED]]

    def is_near(held: Floats) -> bool:
        return bool((np.abs(miss(held)[:-1]) < TOLERANCE).all())

    limits = np.array([CAR.steering.v_max, GRIP])
    inputs = inputs.clip(-limits, limits)
    if is_near(inputs) or is_near(least_squares(miss, inputs, bounds=(-limits, limits), diff_step=[1e-4]).x):
        return None
    if inputs[1] > (most := GRIP * CAR.longitudinal.v_switch / max(end[SPEED], CAR.longitudinal.v_switch)):
        return (
            f"the drive accelerates at {inputs[1]:.1f} m/s², and the checker's car has the power for {most:.1f} there"
        )
    return f"the drive changes its inputs within the file's time step of {period:g} s, for which the checker holds them"
