"""The road frame and the lane table."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from bsmpc_gym.world.lanes import NO_END, USABLE_WIDTH, centre_at, is_usable, lane_at, lane_end, width_at
from bsmpc_gym.world.road import Road
from bsmpc_gym.world.roadway import points_to_map, to_map, to_road, wrap_angle

WINDING = Road(lanes=3, bends=[{"s": 50, "curvature": 0.02}, {"s": 150, "curvature": -0.01}]).build()
NARROWING = Road(lanes=3, lane_width=4.0, closures=[{"lane": 0, "start": 100, "end": 200}]).build().lanes


@given(s=st.floats(-100, 500), d=st.floats(-3, 11), miss=st.floats(-8, 8))
def test_a_point_survives_the_round_trip_over_the_map(s, d, miss):
    x, y, yaw = to_map(WINDING, s, d)
    np.testing.assert_allclose(to_road(WINDING, x, y, s + miss), (s, d, yaw), atol=1e-6)


def test_constant_curvature_is_a_circle():
    points = np.array([[s, d] for s in (-80.0, 0.0, 300.0, 2000.0) for d in (-2.0, 5.0)])
    angle, radius = points[:, 0] / 200, 200 - points[:, 1]
    expected = np.column_stack([radius * np.sin(angle), 200 - radius * np.cos(angle), angle])
    np.testing.assert_allclose(points_to_map(Road(curvature=1 / 200).build(), points), expected, atol=1e-9)


def test_the_reference_line_is_the_integral_of_its_curvature():
    def rates(s, pose):  # a sample, one each metre, holds for half a metre to either side
        return [np.cos(pose[2]), np.sin(pose[2]), 0.0 if s < 49.5 else 0.02 if s < 149.5 else -0.01]

    s = np.linspace(0, 400, 41)
    expected = solve_ivp(rates, (0, 400), np.zeros(3), t_eval=s, rtol=1e-10, atol=1e-10).y.T
    np.testing.assert_allclose(points_to_map(WINDING, np.column_stack([s, 0 * s])), expected, atol=1e-4)


@given(st.floats(-50, 50))
def test_a_wrapped_angle_is_the_same_direction(angle):
    assert abs(wrap_angle(angle)) <= np.pi
    assert np.exp(1j * wrap_angle(angle)) == pytest.approx(np.exp(1j * angle))


def test_lane_0_is_the_rightmost_and_d_grows_to_the_left():
    assert [centre_at(NARROWING, lane, 0.0) for lane in range(3)] == [0, 4, 8]
    assert [lane_at(NARROWING, 0.0, d) for d in (-9.0, 1.9, 2.1, 8.0, 30.0)] == [0, 0, 1, 2, 2]


def test_a_closed_lane_ends_and_comes_back():
    assert [is_usable(NARROWING, 0, s) for s in (-1e4, 60.0, 150.0, 240.0, 1e4)] == [True, True, False, True, True]
    assert lane_at(NARROWING, 150.0, 0.0) == 1
    end = lane_end(NARROWING, 0, 0.0, 150.0)
    assert width_at(NARROWING, 0, end) >= USABLE_WIDTH > width_at(NARROWING, 0, end + 1)
    assert lane_end(NARROWING, 0, 0.0, 50.0) == lane_end(NARROWING, 1, 0.0, 500.0) == NO_END
