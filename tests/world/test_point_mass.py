"""The point mass against SciPy's Riccati solver and matrix exponential."""

import numpy as np
import pytest
from scipy.linalg import expm, solve_continuous_are

from bsmpc_gym.world.conventions import DT
from bsmpc_gym.world.point_mass import advance, advance_forwards, lateral_jerk, speed_jerk

BANDWIDTHS = [0.33, 0.9, 2.0]


def lqr_gains(weights):
    """The gains of a chain of integrators with these state weights and an input weight of 1."""
    n = len(weights)
    return solve_continuous_are(np.eye(n, k=1), np.eye(n)[:, -1:], np.diag(weights), np.eye(1))[-1]


@pytest.mark.parametrize("w", BANDWIDTHS)
def test_speed_gains_solve_the_riccati_equation(w):
    gains = [-speed_jerk(*unit, w) for unit in np.eye(2)]
    np.testing.assert_allclose(gains, lqr_gains([w**4, w**2]))


@pytest.mark.parametrize("w", BANDWIDTHS)
def test_lateral_gains_solve_the_riccati_equation(w):
    gains = [-lateral_jerk(*unit, w) for unit in np.eye(3)]
    np.testing.assert_allclose(gains, lqr_gains([w**6, 1.16 * w**4, 0.49 * w**2]))


@pytest.mark.parametrize("w", BANDWIDTHS)
def test_half_a_lane_change_takes_the_stated_time(w):
    state, steps = (-3.75, 0.0, 0.0), 0
    while state[0] < -3.75 / 2:
        state, steps = advance(*state, lateral_jerk(*state, w)), steps + 1
    assert steps * DT == pytest.approx(2.3 / w, rel=0.05)


def test_a_step_is_the_exact_discretisation():
    state_and_jerk = np.array([4.0, 20.0, -1.5, 3.0])
    np.testing.assert_allclose(advance(*state_and_jerk), (expm(np.eye(4, k=1) * DT) @ state_and_jerk)[:3])


def test_a_vehicle_stops_in_place_of_reversing():
    assert advance(10.0, 0.1, -8.0, 0.0)[0] < 10
    assert advance_forwards(10.0, 0.1, -8.0, 0.0) == (10.0, 0.0, 0.0)
