"""Whoever is on the road in SUMO is in the observation, with their true extent, speed and direction."""

from contextlib import closing

import gymnasium as gym
import numpy as np
import pytest

pytest.importorskip("sumo")

COAST = np.zeros(2)
STEADY = '<vType id="DEFAULT_VEHTYPE" sigma="0" speedDev="0"/>'


def seen(obs, length):
    """The states of those with this length."""
    return obs["vehicles"][np.isclose(obs["vehicle_sizes"][:, 0], length)]


def test_a_work_zone_a_parked_car_and_followers_upstream_are_seen_where_they_are(sumo_files):
    routes = f"""{STEADY}<vType id="works" length="300"/><vType id="van" length="6"/><vType id="bus" length="12"/>
        <vehicle id="parked" type="van" depart="0" departPos="90"><route edges="cd"/>
            <stop lane="cd_0" endPos="90" duration="99" parking="true"/></vehicle>
        <vehicle id="behind" type="bus" depart="3" departPos="60" departLane="1"><route edges="ab bc cd"/></vehicle>
        <vehicle id="ego" depart="3" departPos="20" departSpeed="10"><route edges="cd"/></vehicle>
        <vehicle id="works" type="works" depart="3.5" departPos="500"><route edges="cd"/>
            <stop lane="cd_0" endPos="500" duration="99"/></vehicle>"""
    nodes = {"a": (-60, -100), "b": (-60, 0), "c": (0, 0), "d": (900, 0)}  # the follower is round a corner
    path = sumo_files(routes, nodes, dict.fromkeys(("ab", "bc", "cd"), 'numLanes="2"'))
    with closing(gym.make("HighwayOvertake-v0", scenario=path)) as env:
        first, _ = env.reset(seed=0)
        later = [env.step(COAST)[0] for _ in range(10)][-1]
    right_edge, line, _ = first["lane_edges"][0]
    ((s, d, *_),) = seen(first, 12)
    assert s == pytest.approx(-106, abs=5) and d == pytest.approx(line + 1.6)
    ((s, d, speed, *_),) = seen(first, 6)
    assert (s, speed) == pytest.approx((87, 0), abs=1) and d < right_edge - 0.9
    assert seen(later, 300)[0, :3] == pytest.approx((350, line - 1.6, 0), abs=0.2)


def test_from_an_acceleration_lane_the_main_road_is_seen_far_behind(sumo_files):
    routes = f"""{STEADY}<vType id="bus" length="12" maxSpeed="10" sigma="0"/>
        <vehicle id="main" type="bus" depart="0" departPos="150" departSpeed="10"><route edges="ab bc"/></vehicle>
        <vehicle id="ego" depart="0" departPos="-5" departSpeed="8"><route edges="rb bc"/></vehicle>"""
    nodes = {"a": (0, 0), "b": (300, 0), "c": (600, 0), "r": (200, -40)}
    path = sumo_files(routes, nodes, {"ab": "", "rb": "", "bc": 'numLanes="2"'})
    with closing(gym.make("HighwayOvertake-v0", scenario=path)) as env:
        env.reset(seed=0)
        obs = [env.step(COAST)[0] for _ in range(40)][-1]
    ((s, d, speed, *_),) = seen(obs, 12)
    assert 120 < obs["ego"][0] - s < 140 and (d, speed) == pytest.approx((obs["lane_edges"][-1, 1:].mean(), 10))


def test_persons_are_seen_walking_either_way_and_hitting_one_is_a_collision(sumo_files):
    routes = f"""{STEADY}<vType id="child" vClass="pedestrian" length="0.3" speedDev="0"/>
        <person id="ego" depart="0" departPos="100"><walk edges="ab" arrivalPos="300"/></person>
        <person id="back" type="child" depart="0" departPos="150"><walk edges="ab" arrivalPos="5"/></person>
        <vehicle id="ego" depart="1" departPos="50" departSpeed="13"><route edges="ab"/></vehicle>"""
    path = sumo_files(routes, {"a": (0, 0), "b": (400, 0)}, {"ab": 'width="2.4"'})
    with closing(gym.make("HighwayOvertake-v0", scenario=path)) as env:
        obs, info = env.reset(seed=0)
        assert seen(obs, 0.215)[0, [0, 2]] == pytest.approx((101, 1.2), abs=0.6)
        assert seen(obs, 0.3)[0, [0, 2]] == pytest.approx((149, -1.2), abs=0.6)
        while not info["collision"] and obs["ego"][0] < 120:
            obs, _, _, _, info = env.step(COAST)
    assert info["collision"] and seen(obs, 0.215)[0, 0] - obs["ego"][0] == pytest.approx(2, abs=0.7)


def test_an_oncoming_car_is_seen_while_it_overtakes_in_the_egos_lane(sumo_files):
    routes = f"""{STEADY}<vType id="tractor" length="8" maxSpeed="3"/><vType id="racer" length="4"/>
        <vehicle id="ego" depart="0" departPos="10" departSpeed="0"><route edges="ab"/></vehicle>
        <vehicle id="tractor" type="tractor" depart="0" departPos="70"><route edges="ba"/></vehicle>
        <vehicle id="racer" type="racer" depart="0" departPos="30" departSpeed="10"><route edges="ba"/></vehicle>"""
    nodes, edges = {"a": (0, 0), "b": (900, 0)}, {"ab": "", "ba": ""}
    path = sumo_files(routes, nodes, edges, options=["--opposites.guess", "--no-turnarounds"])
    with closing(gym.make("HighwayOvertake-v0", scenario=f"{path}:sensor_range=900")) as env:
        observations = [env.reset(seed=0)[0], *(env.step(COAST)[0] for _ in range(70))]
    racer = np.concatenate([seen(obs, 4) for obs in observations])
    assert not any(len(seen(obs, 8)) for obs in observations) and not len(seen(observations[0], 4))
    assert len(racer) > 20 and np.abs(racer[:, 1]).min() < 1.6
    np.testing.assert_allclose(np.diff(racer[:, 0]) / 0.1, racer[1:, 2], atol=1.0)
    assert racer[:, 2].max() < -2


def test_a_person_who_crosses_is_seen_with_the_velocity_at_which_they_move(sumo_files):
    routes = f"""{STEADY}<vehicle id="ego" depart="0" departPos="10" departSpeed="0"><route edges="ab bc"/></vehicle>
        <person id="p" depart="0" departPos="-4"><walk from="ab" to="ba" arrivalPos="9"/></person>"""
    edges = dict.fromkeys(("ab", "bc", "ba", "cb"), 'numLanes="2" sidewalkWidth="2"')
    crossing = '<crossing node="b" edges="ab ba" priority="false"/>'
    path = sumo_files(routes, {"a": (0, 0), "b": (90, 0), "c": (200, 0)}, edges, crossing, options=["--no-turnarounds"])
    with closing(gym.make("HighwayOvertake-v0", scenario=path)) as env:
        env.reset(seed=0)
        person = np.concatenate([seen(env.step(COAST)[0], 0.215) for _ in range(140)])
    assert np.ptp(person[:, 1]) > 7 and person[:, 3].max() > 1
    errors = np.abs(np.diff(person[:, :2], axis=0) / 0.1 - person[1:, 2:4]).max(axis=1)
    assert (errors > 0.1).sum() <= 4  # SUMO's persons jump where they step on or off a pavement's corner
