"""`ObservationBuilder`, and observations that are made by hand."""

import math

import gymnasium as gym
import numpy as np
import pytest
from shapely import Point, box

from bsmpc_gym import IAIMMKF, InputError, ObservationBuilder, PredictorWrapper, Scenario, make_agent
from bsmpc_gym.world.observation import MEASUREMENT_NOISE, read_view

ROAD = {"lanes": 2, "lane_width": 3.5, "speed_limit": 30}
EGO = {"x": 0, "y": 0, "yaw": 0, "speed": 10}


def car(name, x, y=0.0, **more):
    return {"id": name, "x": x, "y": y, "yaw": 0, "speed": 20, **more}


def lane(centre, **more):
    return {"centre": centre, "width": 3.5, "speed_limit": 30, **more}


def arc(radius, start=0.0, end=2.0):
    return [(radius * math.sin(angle), 300 - radius * math.cos(angle)) for angle in np.linspace(start, end, 200)]


def test_it_gives_the_envs_own_observation_from_the_envs_map_poses():
    road = {"lanes": 3, "bends": [{"s": 30, "curvature": 0.004}], "closures": [{"lane": 2, "start": 150}]}
    vehicles = [{"s": 40, "lane": 0, "speed": 20}, {"s": 70, "lane": 0, "speed": 22, "length": 12}]
    scenario = Scenario(road=road, ego={}, vehicles=vehicles, noise={"measurement": 0, "process": 0})
    env, agent, builder = (
        gym.make("HighwayOvertake-v0", scenario=scenario),
        make_agent("idm"),
        ObservationBuilder(road, slots=2),
    )
    obs, _ = env.reset(seed=0)
    for _ in range(40):
        truth = env.unwrapped.snapshot()
        ego = dict(
            zip(("x", "y", "yaw", "speed", "acceleration", "steering"), [*truth.ego_pose, *truth.ego[3:]], strict=True)
        )
        rows = zip(truth.ids, truth.poses, truth.states[:, 2], truth.sizes[:, 0], strict=True)
        built = builder.build(ego, [car(i, x, y, yaw=yaw, speed=v, length=size) for i, (x, y, yaw), v, size in rows])
        assert built in builder.observation_space
        for key in obs:
            np.testing.assert_allclose(built[key], obs[key], atol=0.02 if key == "vehicles" else 1e-6, err_msg=key)
        obs = env.step(agent.act(built))[0]


def test_lanes_on_a_map_give_the_circles_curvature_and_a_lane_that_begins_and_ends():
    builder = ObservationBuilder([lane(arc(303.5, 0.7, 0.9), speed_limit=20), lane(arc(300)), lane(arc(296.5))])
    (x, y), (car_x, car_y) = arc(300, 0.5)[0], arc(296.5, 0.6)[0]
    obs = builder.build(EGO | {"x": x, "y": y, "yaw": 0.5}, [car(1, car_x, car_y, yaw=0.6)])
    np.testing.assert_allclose(obs["ego"][:3], [150, 0, 0], atol=0.02)
    np.testing.assert_allclose(obs["vehicles"][0], [180, 3.5, 20 * 300 / 296.5, 0, 0], atol=0.02)
    np.testing.assert_allclose(obs["road_curvature"], 1 / 300, rtol=0.01)
    widths, ramp = np.diff(obs["lane_edges"]), (obs["road_s"] >= 210) & (obs["road_s"] <= 270)
    np.testing.assert_allclose(widths, np.column_stack([3.5 * ramp, np.full((48, 2), 3.5)]), atol=0.02)
    assert (obs["speed_limits"][ramp] == [20, 30, 30]).all()


def test_a_car_keeps_its_slot_and_id_in_any_order_and_the_nearest_get_the_slots():
    builder, random = ObservationBuilder(ROAD, slots=4, sensor_range=100), np.random.default_rng(0)
    starts, before, ids = {"a": 3, "b": 20, 0: 51, 1: 64, ("c", 1): 95, 7: 131, "far": 400}, {}, {}
    for step in range(60):
        places = {name: start - 3.0 * step for name, start in starts.items()}
        cars = [car(name, x, 3.5) for name, x in places.items()]
        obs = builder.build(EGO, [cars[index] for index in random.permutation(len(cars))])
        away = {name: box(x - 2.25, 2.6, x + 2.25, 4.4).distance(Point(0, 0)) for name, x in places.items()}
        nearest = sorted((name for name in places if away[name] <= 100), key=away.get)
        slots = {obs["vehicles"][slot, 0]: slot for slot in np.flatnonzero(obs["vehicle_present"])}
        now = {name: slots[places[name]] for name in nearest[:4]}
        assert sorted(now.values()) == np.flatnonzero(obs["vehicle_present"]).tolist()
        assert all(before.get(name, slot) == slot for name, slot in now.items())
        assert all(
            ids.setdefault(name, obs["vehicle_ids"][slot]) == obs["vehicle_ids"][slot] for name, slot in now.items()
        )
        before = now
    assert len(set(ids.values())) == 6
    assert ids[7] == 7


def test_it_warns_of_a_near_car_that_has_no_slot_and_leaves_out_cars_on_other_roads():
    with pytest.warns(UserWarning, match="set slots higher"):
        ObservationBuilder(ROAD, slots=1).build(EGO, [car(1, 10), car(2, 20)])
    assert ObservationBuilder(ROAD).build(EGO, [car(1, 10, -20), car(2, 20, -3)])["vehicle_ids"].max() == 2
    assert not ObservationBuilder(ROAD).build(EGO, [car(1, 10, -20)])["vehicle_present"].any()


def test_noise_has_the_envs_size_and_follows_the_seed():
    builder, runs = ObservationBuilder(ROAD, noise=2), []
    for seed in (0, 0.0):
        builder.reset(seed)
        runs.append([builder.build(EGO, [car(1, 30)])["vehicles"][0] for _ in range(300)])
    np.testing.assert_array_equal(*runs)
    np.testing.assert_allclose(np.std(runs[0], axis=0), 2 * np.array(MEASUREMENT_NOISE), rtol=0.15)


def test_time_counts_from_the_first_call_and_must_rise():
    builder = ObservationBuilder(ROAD, predictor=IAIMMKF())
    assert [builder.build(EGO, time=time)["time"][0] for time in (1.7e9, 1.7e9 + 0.1, None)] == [0, 0.1, 0.2]
    with pytest.raises(InputError, match="time must rise"):
        builder.build(EGO, time=5)


@pytest.mark.parametrize(
    ("road", "ego", "cars", "cause"),
    [
        ([], EGO, [], "at least one lane"),
        ([lane([(0, 3.5), (99, 3.5)]), lane([(0, 0), (99, 0)])], EGO, [], "from the right to the left"),
        ([lane([(0, 0), (99, 0)]), lane([(90, 3.5), (0, 3.5)])], EGO, [], "oncoming"),
        ([lane([(0, 0), (0, 0)])], EGO, [], "longer than 0"),
        ([lane([(0, 0), (math.nan, 0)])], EGO, [], "finite points"),
        ([lane([(0, 0), (99, 0)], speed_limit=120)], EGO, [], "speed_limit must be between"),
        ({"lane": 2}, EGO, [], "did you mean 'lanes'"),
        (ROAD, [0, 0, 0, 20], [], "ego must be a dict"),
        (ROAD, {"x": 0, "y": 0, "speed": 3}, [], "ego: yaw is missing"),
        (ROAD, EGO | {"y": 500}, [], "beside the road"),
        (ROAD, EGO | {"yaw": 90}, [], "radians"),
        (ROAD, EGO, [car(1, math.nan)], r"cars\[0\]: x must be finite"),
        (ROAD, EGO, [car(1, 9, lenght=4)], "did you mean 'length'"),
        (ROAD, EGO, [car(1, 9, width=0)], "above 0"),
        (ROAD, EGO, [car(1, 9), car(1, 30)], "two cars have the id 1"),
        (ROAD, EGO, [car(None, 9)], "needs an id"),
        (ROAD, EGO, car(1, 9), "a list with a dict for each car"),
    ],
)
def test_bad_input_is_named(road, ego, cars, cause):
    with pytest.raises(InputError, match=cause):
        ObservationBuilder(road).build(ego, cars)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda obs: {"road_s": np.arange(48.0) - 10}, "steps of 5 m, not 1"),
        (lambda obs: {"road_s": obs["road_s"] + 500}, "from behind the ego"),
        (lambda obs: {"lane_edges": obs["lane_edges"][:, ::-1]}, "must rise from the right"),
        (lambda obs: {"vehicle_sizes": 0 * obs["vehicle_sizes"]}, "no length"),
    ],
)
@pytest.mark.parametrize("agent", ["bsmpc", "idm"])
def test_a_hand_made_observation_that_would_be_misread_is_refused(agent, change, cause):
    obs, _ = PredictorWrapper(gym.make("HighwayOvertake-v0")).reset(seed=0)
    obs["road_curvature"][30:] = 0.002
    with pytest.raises(InputError, match=cause):
        make_agent(agent).act(obs | change(obs))


def test_a_road_that_is_the_same_everywhere_may_be_sampled_anywhere():
    obs, _ = PredictorWrapper(gym.make("HighwayOvertake-v0")).reset(seed=0)
    dense = obs | {"road_s": np.arange(48.0)}
    np.testing.assert_allclose(make_agent("bsmpc").act(dense), make_agent("bsmpc").act(obs), atol=1e-6)


def test_all_missing_keys_are_named():
    obs, _ = gym.make("HighwayOvertake-v0").reset(seed=0)
    with pytest.raises(InputError, match=r"has no 'vehicle_sizes', 'vehicle_present', .*'time'"):
        read_view({key: obs[key] for key in ("ego", "vehicles")})


@pytest.mark.parametrize(
    ("given", "rates"),
    [
        ({"yaw": math.pi, "speed": 25}, (-25, 0)),
        ({"speed": -3}, (-3, 0)),
        ({"y": -12, "yaw": math.pi / 2, "speed": 4, "length": 0.5, "width": 0.5}, (0, 4)),
        ({"y": 9, "speed": 0, "lateral_speed": -1.5}, (0, -1.5)),
    ],
    ids=["oncoming", "reversing", "running towards the road", "stepping sideways towards it"],
)
def test_whoever_is_on_the_road_or_about_to_cross_it_has_their_true_velocity(given, rates):
    obs = ObservationBuilder(ROAD).build(EGO, [car(1, 60) | given, car(2, 60, -12, yaw=-math.pi / 2, speed=4)])
    assert obs["vehicle_present"].sum() == 1 and obs["vehicles"][0, 2:4] == pytest.approx(rates, abs=1e-9)


def test_a_lane_number_with_no_width_stays_between_its_neighbours():
    obs = ObservationBuilder([lane([(0, 0), (500, 0)]), lane([(0, 3.5), (500, 3.5)], number=2)]).build(EGO)
    np.testing.assert_allclose(obs["lane_edges"], np.tile([-1.75, 1.75, 1.75, 5.25], (48, 1)), atol=1e-6)


def test_a_jam_in_the_next_lane_does_not_take_the_slot_of_the_car_ahead():
    jam = [car(number, 7 * number - 150, 3.5, speed=0) for number in range(45)]
    obs = ObservationBuilder(ROAD).build(EGO, [*jam, car(99, 130, speed=0)])
    assert 99 in obs["vehicle_ids"] and obs["vehicle_present"].all()
