"""The ego's model against the paper's rear-axle equations, integrated by SciPy."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from bsmpc_gym.world.bicycle import drive
from bsmpc_gym.world.conventions import (
    ACCELERATION,
    DT,
    MAX_ACCELERATION,
    MAX_BRAKING,
    MAX_STEERING,
    REAR_TO_CENTRE,
    SPEED,
    STEERING,
    WHEELBASE,
    YAW,
    X,
)


def rear_axle_rates(_, state, jerk, steering_rate):
    _, _, yaw, speed, acceleration, steering = state
    yaw_rate = speed * np.tan(steering) / WHEELBASE
    return [speed * np.cos(yaw), speed * np.sin(yaw), yaw_rate, acceleration, jerk, steering_rate]


def shifted(state, forward):
    return state + forward * np.array([np.cos(state[YAW]), np.sin(state[YAW]), 0, 0, 0, 0])


@pytest.mark.parametrize(("speed", "steering"), [(5.0, 0.4), (15.0, -0.05), (35.0, 0.0)])
def test_three_seconds_of_driving_match_an_adaptive_integrator(speed, steering):
    centre = np.array([3.0, -2.0, 0.7, speed, 0.5, steering])
    axle = shifted(centre, -REAR_TO_CENTRE)
    for inputs in np.random.default_rng(0).uniform(-1, 1, (30, 2)) * [2.0, 0.1]:
        drive(centre, *inputs, DT)
        axle = solve_ivp(rear_axle_rates, (0, DT), axle, args=tuple(inputs), rtol=1e-11, atol=1e-11).y[:, -1]
    np.testing.assert_allclose(centre, shifted(axle, REAR_TO_CENTRE), atol=1e-3)


def test_a_braking_car_stops_after_the_textbook_distance_and_never_reverses():
    state = np.array([0.0, 0.0, 0.0, 20.3, -MAX_BRAKING, 0.0])
    positions = []
    for _ in range(60):
        drive(state, -10.0, 0.0, DT)
        positions.append(state[X])
    assert np.all(np.diff(positions) >= 0)
    assert positions[-1] == pytest.approx(20.3**2 / (2 * MAX_BRAKING), abs=0.02)
    assert state[SPEED] == state[ACCELERATION] == 0


def test_acceleration_and_steering_end_at_their_limits():
    state = np.array([0.0, 0.0, 0.0, 1.0, 0.0, 0.0])
    for _ in range(20):
        drive(state, 10.0, -0.4, DT)
    assert (state[ACCELERATION], state[STEERING]) == (MAX_ACCELERATION, -MAX_STEERING)
