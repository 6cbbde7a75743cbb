"""Whether CommonRoad's checker can reproduce a solution, and if not, why.

For each time step of the file, the checker seeks one steering rate and one acceleration that take its BMW 320i from
the state to the next. The env's car is the same but for three things: it changes its inputs every 0.1 s, and it has
no limit on power or on friction.
"""

import math

import numpy as np
from scipy.optimize import least_squares

from bsmpc_gym.world.conventions import (
    MAX_STEERING_RATE,
    REAR_TO_CENTRE,
    SPEED,
    STEERING,
    WHEELBASE,
    YAW,
    Floats,
    X,
    Y,
)

# The checker's own figures.
GRIP = 11.5  # m/s^2, along and across together
FULL_POWER_FROM = 7.319  # m/s; above it, the acceleration is at most GRIP times this over the speed
TOLERANCE = np.array([0.02, 0.02, 0.03])  # m, m and rad

SUBSTEP = 0.02  # s; the midpoint rule then errs by under a millimetre in a second


def first_fault(states: Floats, period: float) -> str | None:
    """The first step of (n, 6) states on the map that the checker will find infeasible, in words."""
    for step in range(len(states) - 1):
        if cause := _fault(_at_rear_axle(states[step]), _at_rear_axle(states[step + 1]), period):
            return f"at {step * period:.2f} s {cause}"
    return None


def _fault(start: Floats, end: Floats, period: float) -> str | None:
    speed, inputs = start[SPEED], (end - start)[[STEERING, SPEED]] / period
    grip = math.hypot(inputs[1], speed**2 * math.tan(start[STEERING]) / WHEELBASE)
    if grip > GRIP:
        return f"the drive needs {grip:.1f} m/s² of grip, and the checker's car has {GRIP}"

    def miss(held: Floats) -> Floats:
        return (_drive(start, held[0], held[1], period) - end)[: SPEED + 1]

    def is_near(held: Floats) -> bool:
        return bool((np.abs(miss(held)[:SPEED]) < TOLERANCE).all())

    limits = np.array([MAX_STEERING_RATE, GRIP])
    inputs = inputs.clip(-limits, limits)
    if is_near(inputs) or is_near(least_squares(miss, inputs, bounds=(-limits, limits)).x):
        return None
    if inputs[1] > _most_acceleration(end[SPEED]):
        return (
            f"the drive accelerates at {inputs[1]:.1f} m/s², and at {end[SPEED]:.0f} m/s the checker's car has the "
            f"power for {_most_acceleration(end[SPEED]):.1f}"
        )
    return f"the drive changes its inputs within the file's time step of {period:g} s, for which the checker holds them"


def _at_rear_axle(state: Floats) -> Floats:
    moved = state.copy()
    moved[[X, Y]] -= REAR_TO_CENTRE * np.array([math.cos(state[YAW]), math.sin(state[YAW])])
    return moved


def _most_acceleration(speed: float) -> float:
    return GRIP * FULL_POWER_FROM / max(speed, FULL_POWER_FROM)


def _drive(state: Floats, steering_rate: float, acceleration: float, duration: float) -> Floats:
    """The checker's kinematic single-track model."""

    def rates(at: Floats) -> Floats:
        _, _, yaw, speed, _, steering = at.tolist()
        turn, gain = speed * math.tan(steering) / WHEELBASE, min(acceleration, _most_acceleration(speed))
        return np.array([speed * math.cos(yaw), speed * math.sin(yaw), turn, gain, 0.0, steering_rate])

    count = math.ceil(duration / SUBSTEP)
    for _ in range(count):
        state = state + duration / count * rates(state + duration / count / 2 * rates(state))
    return state
