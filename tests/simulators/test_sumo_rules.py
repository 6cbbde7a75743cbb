"""What binds SUMO's own driver binds the agents too, or is refused."""

from contextlib import closing

import gymnasium as gym
import numpy as np
import pytest

from bsmpc_gym import InputError, load_scenario, make_agent

pytest.importorskip("sumo")

COAST = np.zeros(2)
NODES = {"a": (0, 0), "b": (100, 0), "c": (150, 0), "d": (200, 0), "e": (500, 0)}
ROUTE = '<route id="r" edges="ab bc cd de"/>'


def at(obs, s):
    """The width and the limit of each lane."""
    sample = np.searchsorted(obs["road_s"], s)
    return np.diff(obs["lane_edges"][sample]).round(1).tolist(), obs["speed_limits"][sample].round(1).tolist()


def test_limits_of_signs_classes_and_types_reach_the_observation_and_the_reward(sumo_files):
    routes = f"""{ROUTE}<vType id="van" vClass="delivery" maxSpeed="19" speedFactor="0.8" speedDev="0"/>
        <vehicle id="ego" type="van" route="r" depart="0" departSpeed="15"/>"""
    path = sumo_files(
        routes,
        NODES,
        {"ab": "", "bc": 'type="town"', "cd": "", "de": ""},
        types='<type id="town"><restriction vClass="delivery" speed="15"/><restriction vClass="bus" speed="5"/></type>',
        additional='<variableSpeedSign id="v" lanes="ab_0 cd_0"><step time="1" speed="10"/><step time="2" speed="-1"/>'
        "</variableSpeedSign>",
    )
    with closing(gym.make("HighwayOvertake-v0", scenario=path)) as env:
        env.reset(seed=0)
        steps = [env.step(COAST) for _ in range(25)][4::10]
    limits = [[at(obs, s)[1][0] for s in (50, 125, 175)] for obs, *_ in steps]
    assert limits == [[19, 12, 19], [8, 12, 8], [19, 12, 19]]
    assert [info["reward_terms"]["speeding"] for *_, info in steps] == [0, -1, 0]


def test_closed_lanes_end_or_get_a_barrier_for_as_long_as_they_are_closed(sumo_files):
    closures = """<rerouter id="works" edges="ab">
        <interval begin="0" end="1"><closingLaneReroute id="bc_2"/><closingLaneReroute id="cd_1"/></interval>
        <interval begin="1" end="2"><closingLaneReroute id="ab_0"/></interval>
        <interval begin="2" end="99"><closingReroute id="cd" disallow="all"/></interval></rerouter>"""
    routes = f'{ROUTE}<vehicle id="ego" route="r" depart="0" departLane="0" departSpeed="10"/>'
    edges = dict.fromkeys(("ab", "bc", "cd", "de"), 'numLanes="3"')
    with closing(gym.make("HighwayOvertake-v0", scenario=sumo_files(routes, NODES, edges, additional=closures))) as env:
        obs, _ = env.reset(seed=0)
        assert at(obs, 125)[0] == [3.2, 3.2, 0] and obs["vehicle_present"].sum() == 1
        assert obs["vehicles"][0, :2] == pytest.approx((175, obs["lane_edges"][0].mean()), abs=0.5)
        assert obs["vehicle_sizes"][0, 0] == pytest.approx(50, abs=0.5)

        obs = [env.step(COAST)[0] for _ in range(15)][-1]  # the ego's own lane closes, some way ahead of it
        assert [at(obs, s)[0] for s in (40, 90, 125)] == [[3.2] * 3, [0, 3.2, 3.2], [3.2] * 3]
        assert not obs["vehicle_present"].any()

        terminated = False
        while not terminated:
            obs, _, terminated, _, info = env.step(COAST)
        assert info["collision"] and obs["ego"][0] == pytest.approx(148, abs=1) and obs["vehicle_present"].sum() == 3


def test_a_class_limit_replaces_the_lanes_as_it_does_for_sumos_driver_until_a_sign_shows_less(sumo_files):
    path = sumo_files(
        f"""{ROUTE}<vType id="t" speedDev="0" sigma="0"/>
        <vehicle id="ego" type="t" route="r" depart="0" departSpeed="max"/>""",
        NODES,
        dict.fromkeys(("ab", "bc", "cd", "de"), 'type="fast"'),
        types='<type id="fast"><restriction vClass="passenger" speed="30"/></type>',
        additional='<variableSpeedSign id="v" lanes="de_0"><step time="0" speed="27"/></variableSpeedSign>',
        options=["--no-internal-links"],
    )
    with closing(gym.make("HighwayOvertake-v0", scenario=path)) as env:
        obs, _ = env.reset(seed=0)
        steps = [env.step(make_agent("sumo").act(obs))[0] for _ in range(80)]
    assert steps[35]["ego"][3] == steps[35]["speed_limits"].max() == 30
    assert set(env.unwrapped.scenario.roadway.lanes.speed_limits[:195, 0]) == {30}
    assert steps[-1]["ego"][3] == at(steps[-1], 260)[1][0] == 27


def test_the_agents_car_is_as_weak_as_its_type(sumo_files):
    routes = f"""{ROUTE}<vType id="weak" accel="1" decel="3" emergencyDecel="5"/>
        <vehicle id="ego" type="weak" route="r" depart="0" departSpeed="20"/>"""
    path = sumo_files(routes, NODES, dict.fromkeys(("ab", "bc", "cd", "de"), ""))
    with closing(gym.make("HighwayOvertake-v0", scenario=path)) as env:
        env.reset(seed=0)
        accelerations = [env.step(np.array([jerk, 0.0]))[0]["ego"][4] for jerk in [1] * 5 + [-1] * 12]
    assert (max(accelerations), min(accelerations)) == pytest.approx((1, -5))


@pytest.mark.parametrize(
    ("errand", "cause"),
    [('><stop lane="de_0" endPos="20" duration="9"/>', "stops"), (' arrivalSpeed="0">', "arrivalSpeed")],
)
def test_a_vehicle_with_an_errand_that_the_agents_would_miss_is_no_ego(sumo_files, errand, cause):
    routes = (
        f'{ROUTE}<vehicle id="busy" route="r" depart="0"{errand}</vehicle><vehicle id="idle" route="r" depart="3"/>'
    )
    path = sumo_files(routes, NODES, dict.fromkeys(("ab", "bc", "cd", "de"), ""))
    assert load_scenario(path).ego_id == "idle"
    with pytest.raises(InputError, match=cause):
        load_scenario(f"{path}:ego=busy")


def test_a_rule_that_the_agents_may_break_is_named_and_a_rerouter_leaves_the_ego_its_route(sumo_files, recwarn):
    routes = f"""{ROUTE}<vType id="slow" maxSpeed="18"/>
        <vehicle id="slow" type="slow" route="r" depart="0" departLane="1" departPos="12" departSpeed="18"/>
        <vehicle id="ego" route="r" depart="0" departLane="0" departSpeed="22"/>"""
    edges = dict.fromkeys(("ab", "bc", "cd", "de"), 'numLanes="2"') | {"cr": ""}
    detour = '<rerouter id="x" edges="bc"><interval begin="0" end="99"><destProbReroute id="cr"/></interval></rerouter>'
    path = sumo_files(routes, NODES | {"r": (250, -30)}, edges, additional=detour)
    with closing(gym.make("HighwayOvertake-v0", scenario=path)) as env:
        env.reset(seed=0)
        for _ in range(110):
            obs, _, terminated, truncated, _ = env.step(COAST)
        assert not (terminated or truncated) and obs["ego"][0] > 240
        env.reset(seed=0)
        env.step(make_agent("sumo").act(obs))
    said = " ".join(str(warning.message) for warning in recwarn)
    assert [cause for cause in ("on its right", "speedFactor") if cause not in said] == []
