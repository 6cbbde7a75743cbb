"""What an observation holds, against the scene as it was written and against the truth."""

import copy

import numpy as np
import pytest
from scipy import stats

from bsmpc_gym import InputError, Scenario
from bsmpc_gym.world.observation import MEASUREMENT_NOISE, read_view
from bsmpc_gym.world.recording import Recording

QUIET = {"process": 0, "measurement": 0}


def test_an_exact_scene_is_data_and_reads_back_in_metres(make, play):
    vehicles = [{"s": 900, "lane": 0, "speed": 65, "length": 12, "width": 2.5}, {"s": -40, "lane": 2, "speed": 0}]
    road = {"lanes": 3, "lane_width": 3.5, "speed_limit": 33}
    scenario = Scenario(road=road, ego={"s": 7, "lane": 1, "speed": 25}, vehicles=vehicles, noise=QUIET)
    obs = play(make(scenario=scenario))[0][20]

    assert obs["time"] == [2.0]
    np.testing.assert_allclose(obs["ego"], [57, 3.5, 0, 25, 0, 0])
    np.testing.assert_allclose(obs["vehicles"], [[1030, 0, 65, 0, 0], [-40, 7, 0, 0, 0]])
    np.testing.assert_equal(obs["vehicle_sizes"], [[12, 2.5], [4.5, 1.8]])
    np.testing.assert_equal(obs["road_s"], np.arange(15, 255, 5))
    assert (obs["lane_edges"] == [-1.75, 1.75, 5.25, 8.75]).all()
    assert (obs["speed_limits"] == 33).all()
    assert not obs["goal_active"]


def test_the_road_ahead_shows_bends_and_closures(make):
    road = {"lane_width": 4, "bends": [{"s": 50, "curvature": 0.004}], "closures": [{"lane": 1, "start": 100}]}
    obs, _ = make(scenario=Scenario(road=road, ego={})).reset(seed=0)
    s = obs["road_s"]
    np.testing.assert_allclose(obs["road_curvature"], np.where(s >= 50, 0.004, 0))
    np.testing.assert_allclose(obs["lane_edges"][:, 2], np.interp(s, [70, 100], [6, 2]))


def test_a_car_keeps_its_row_while_the_order_on_the_road_changes(make, play):
    vehicles = [{"s": 40, "lane": 1, "speed": 15}, {"s": 10, "lane": 2, "speed": 30}]
    observations, _ = play(make(scenario=Scenario(road={"lanes": 3}, ego={}, vehicles=vehicles)))
    measured = np.array([obs["vehicles"] for obs in observations])
    assert measured[0, 0, 0] > measured[0, 1, 0]
    assert measured[-1, 0, 0] < measured[-1, 1, 0]
    np.testing.assert_allclose(measured[:, :, 2], np.tile([15, 30], (51, 1)), atol=1)
    assert all(obs["vehicle_ids"].tolist() == [0, 1] for obs in observations)


def test_a_recorded_car_has_its_row_only_while_it_is_there(make, play):
    states = np.tile([[60.0, 3.75, 0, 0, 0], [90.0, 3.75, 0, 0, 0]], (4, 1, 1))
    present = np.array([[1, 0], [1, 1], [0, 1], [0, 1]], bool)
    recording = Recording(np.array([71, 12]), np.full((2, 2), 2.0), present, states, states[..., [0, 1, 4]].copy())
    observations, _ = play(make(scenario=Scenario(duration=0.4, ego={}, recording=recording, noise=QUIET)))

    ids = [obs["vehicle_ids"].tolist() for obs in observations]
    assert ids == [[71, -1], [71, 12], [-1, 12], [-1, 12], [-1, -1]]
    for obs in observations:
        np.testing.assert_equal(obs["vehicle_present"], obs["vehicle_ids"] >= 0)
        np.testing.assert_equal(obs["vehicles"], states[0] * obs["vehicle_present"][:, None])


def test_measurement_errors_are_independent_gaussians_of_the_stated_size(make, play):
    observations, snapshots = play(make(scenario=Scenario(duration=200, ego={"speed": 0}, traffic={"count": 2})))
    errors = np.array([obs["vehicles"] - truth.states for obs, truth in zip(observations, snapshots, strict=True)])
    scaled = (errors / MEASUREMENT_NOISE).reshape(2001, -1)
    assert min(stats.kstest(column, "norm").pvalue for column in scaled.T) > 1e-3
    with_the_next_step = np.hstack([scaled[:-1], scaled[1:]])
    np.testing.assert_allclose(np.corrcoef(with_the_next_step.T), np.eye(20), atol=0.09)


def test_an_observation_is_the_users_to_keep_and_to_change(make, play):
    expected, _ = play(env := make())
    first, _ = env.reset(seed=0)
    kept = copy.deepcopy(first)
    for array in env.step(np.zeros(2, np.float32))[0].values():
        array[...] = 9
    np.testing.assert_equal(env.step(np.zeros(2, np.float32))[0], expected[2])
    np.testing.assert_equal(first, kept)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda obs: (obs, {}), r"reset\(\) returns \(obs, info\)"),
        (lambda obs: {"ego": obs["ego"]}, "no 'vehicles'"),
        (lambda obs: obs | {"ego": obs["ego"][:4]}, "'ego' has shape"),
        (lambda obs: obs | {"vehicles": obs["vehicles"] * np.nan}, "'vehicles' is not finite"),
        (lambda obs: obs | {"time": "noon"}, "'time' is not an array of numbers"),
        (lambda obs: obs | {"vehicle_ids": [np.inf, 0]}, "'vehicle_ids' is not an array of numbers"),
    ],
)
def test_a_spoilt_observation_is_refused_with_its_cause(make, spoil, cause):
    with pytest.raises(InputError, match=cause):
        read_view(spoil(make().reset(seed=0)[0]))
