"""The real SUMO: the built-in motorway, and networks as a user makes them with netconvert."""

import copy
from contextlib import closing
from functools import partial

import gymnasium as gym
import numpy as np
import psutil
import pytest

from bsmpc_gym import InputError, compare, load_scenario, make_agent
from bsmpc_gym.evaluation.rollout import drive, make_env
from bsmpc_gym.simulators.sumo.process import SumoProcess
from bsmpc_gym.support import imports

pytest.importorskip("sumo")

# Two lanes with an on-ramp; a bend to the left; and a left lane that ends, where SUMO's map has a kink.
BEND = " ".join(f"{500 + 300 * np.sin(a):.2f},{300 - 300 * np.cos(a):.2f}" for a in np.linspace(0, 1, 11))
NODES = {"a": (0, 0), "b": (300, 0), "c": (500, 0), "d": (752.44, 137.91), "e": (860.5, 306.2), "r": (100, -50)}
EDGES = {"ab": 'numLanes="2"', "bc": 'numLanes="3"', "cd": f'numLanes="2" shape="{BEND}"', "de": "", "rb": ""}
LINKS = '<connection from="cd" to="de" fromLane="0" toLane="0"/>'
EGO = '<vehicle id="ego" depart="12" departSpeed="20" departLane="best"><route edges="ab bc cd de"/></vehicle>'
FLOWS = '<flow id="main" from="ab" to="de" period="5"/><flow id="ramp" from="rb" to="de" period="9"/>'


@pytest.fixture
def network(sumo_files):
    return partial(sumo_files, routes=FLOWS + EGO, nodes=NODES, edges=EDGES, links=LINKS)


def servers():
    return [child for child in psutil.Process().children() if "server.py" in " ".join(child.cmdline())]


@pytest.fixture(scope="module")
def motorway():
    return load_scenario("sumo-motorway:traffic=pushy,duration=4,flow=600")


def test_envs_run_side_by_side_follow_their_seeds_and_leave_nothing_behind(motorway, capfd):
    before, agent = servers(), make_agent("idm")
    envs = [gym.make("HighwayOvertake-v0", scenario=motorway) for _ in range(2)]
    first, second = (env.reset(seed=1)[0] for env in envs)
    for _ in range(10):
        action = agent.act(first)
        first, second = (env.step(action)[0] for env in envs)
    assert first in envs[0].observation_space and first["vehicle_present"].sum() > 2
    np.testing.assert_equal(first, second)
    assert not np.array_equal(envs[1].reset(seed=2)[0]["vehicles"], envs[1].reset(seed=1)[0]["vehicles"])

    envs.append(copy.deepcopy(envs[0].unwrapped))
    np.testing.assert_equal(envs[2].step(action)[0], envs[0].step(action)[0])
    folders = [env.unwrapped._simulator.simulation._process.folder for env in envs]
    for env in envs:
        env.close()
    assert servers() == before and not any(folder.exists() for folder in folders)
    assert capfd.readouterr() == ("", "")


def test_sumos_driver_is_a_row_and_jobs_change_nothing(motorway):
    def rows(jobs):
        episodes = compare(["idm", "sumo"], motorway, episodes=1, jobs=jobs, progress=False).episodes
        return [(episode.agent, episode.error, episode.metrics.steps, episode.metrics.progress) for episode in episodes]

    alone = rows(1)
    assert [row[:3] for row in alone] == [("idm", None, 40), ("sumo", None, 40)]
    assert alone[0][3] != alone[1][3] > 60
    assert rows(2) == alone


@pytest.mark.parametrize("options", [(), ("--lefthand", "--no-internal-links")])
def test_an_agent_drives_a_users_route_to_its_end_and_sumo_sees_it_where_it_is(network, monkeypatch, options):
    reports, call = [], SumoProcess.call
    monkeypatch.setattr(SumoProcess, "call", lambda *given: reports.append(call(*given)) or reports[-1])
    nodes = NODES | {"r": (100, 50 if options else -50)}
    with closing(make_env(network(nodes=nodes, options=options), predictor="constant-velocity")) as env:
        scenario, cars = env.unwrapped.scenario, {}
        for step in drive(env, make_agent("idm"), 0):
            now, ego = step.snapshot, reports[-1]["vehicles"]["ego"]
            s, d, _ = scenario.route.to_road(ego, now.ego[0])
            assert (s, d, ego["speed"]) == pytest.approx(now.ego[[0, 1, 3]], abs=0.3)
            for name, state in zip(now.ids[now.present], now.states[now.present], strict=True):
                cars.setdefault(name, []).append(state[1])
    lanes = scenario.roadway.lanes
    assert not (now.collision or now.off_road) and now.ego[0] > scenario.roadway.end - 10
    assert (np.diff(lanes.edges[[100, 400, 650, 900]]) > 3).astype(int).tolist() == [
        [0, 1, 1],
        [1, 1, 1],
        [0, 1, 1],
        [0, 1, 0],
    ]
    assert lanes.curvature[650] == pytest.approx((-1 if options else 1) / 300, rel=0.05)
    assert np.abs(lanes.curvature).max() < 1.1 / 300
    assert len(cars) > 4 and max(np.ptp(offsets) for offsets in cars.values()) > 3
    assert max(np.abs(np.diff(offsets)).max(initial=0) for offsets in cars.values()) < 1.6  # no lane change jumps


def test_sumos_cars_brake_for_the_ego_and_a_crash_into_one_ends_the_episode(network):
    stop = '<stop lane="ab_0" endPos="210" duration="99"/>'
    cars = f'<vehicle id="ahead" depart="0" departPos="200" route="r">{stop}</vehicle>'
    cars += '<vehicle id="ego" depart="0" departPos="100" departSpeed="0" route="r"/>'
    cars += '<vehicle id="behind" depart="0" departSpeed="20" route="r"/>'
    path = network(routes=f'<route id="r" edges="ab"/>{cars}', edges={"ab": ""}, links="")
    with closing(gym.make("HighwayOvertake-v0", scenario=path)) as env:
        env.reset(seed=0)
        for _ in range(120):
            obs, _, terminated, _, info = env.step(np.zeros(2))
        assert not terminated and obs["vehicles"][:2, 2].max() < 0.1
        assert 5 < obs["ego"][0] - obs["vehicles"][:2, 0].min() < 9
        while not terminated:
            obs, _, terminated, _, info = env.step(np.array([1.0, 0.0]))
        assert info["collision"] and 2 < obs["vehicles"][:2, 0].max() - obs["ego"][0] < 5


def test_without_an_ego_the_first_car_is_taken_and_the_users_outputs_stay(bsmpc, network, tmp_path, caplog):
    path = network(routes=FLOWS, more='<tripinfo-output value="trips.xml"/>')
    (tmp_path / "trips.xml").write_text("mine")
    before = set(tmp_path.iterdir())
    assert bsmpc("run -a idm --duration 0.3 --video drive.gif -s", path).code == 0
    assert "its first car, 'main.0'" in caplog.text and "depart=T" in caplog.text
    assert (tmp_path / "trips.xml").read_text() == "mine" and set(tmp_path.iterdir()) == before
    assert load_scenario(f"{path}:ego=ramp.1").route.edges == ("rb", "bc", "cd", "de")


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"routes": EGO.replace("cd de", "nowhere")}, "nowhere"),
        (
            {"routes": '<trip id="ego" depart="0" from="cd" to="de" departLane="1" departPos="-1" departSpeed="25"/>'},
            "able to depart",
        ),
        ({"routes": "<vehicle"}, "my.rou.xml"),
        ({"routes": ""}, "the option route=ID adds an ego"),
        ({"more": '<mesosim value="true"/>'}, "mesosim"),
    ],
)
def test_what_cannot_be_driven_is_refused_in_one_line(bsmpc, network, given, cause):
    assert bsmpc("run -s", network(**given)).is_refusal(cause)


@pytest.mark.parametrize(
    ("typed", "cause"),
    [
        ("missing.sumocfg", "No such file"),
        ("sumo-motorwai", "did you mean 'sumo-motorway'"),
        ("sumo-motorway:traffic=rude", "use one of polite, pushy"),
        ("sumo-motorway:pushy=", "KEY=VALUE"),
    ],
)
def test_a_bad_name_is_refused_in_one_line(bsmpc, typed, cause):
    assert bsmpc(f"run -s {typed}").is_refusal(cause)


def test_a_curriculum_may_lead_through_sumo_wherever_the_spaces_stay(motorway):
    before = servers()
    with closing(gym.make("HighwayOvertakeRL-v0")) as env:
        for scenario in (motorway, "cut-in"):
            env.reset(seed=0, options={"scenario": scenario})
            assert env.step(np.zeros(2, np.float32))[0] in env.observation_space
            assert len(servers()) == len(before) + (scenario is motorway)
    with pytest.raises(InputError, match="make a new env"):
        gym.make("HighwayOvertake-v0").reset(options={"scenario": motorway})


def test_a_delay_holds_actions_back_and_is_refused_for_sumos_driver(motorway):
    with closing(gym.make("HighwayOvertake-v0", scenario=motorway, delay=0.2)) as env:
        obs, _ = env.reset(seed=0)
        assert [env.step(np.array([-1.0, 0.0]))[0]["ego"][4] for _ in range(4)] == pytest.approx([0, 0, -1, -2])
        with pytest.raises(InputError, match="the agent sumo sends none"):
            env.step(make_agent("sumo").act(obs))


def test_the_native_vector_env_and_our_traffics_keywords_are_refused(motorway):
    with pytest.raises(InputError, match="vectorization_mode='async'"):
        gym.make_vec("HighwayOvertake-v0", 2, scenario=motorway)
    with pytest.raises(InputError, match="n_vehicles does not apply"):
        gym.make("HighwayOvertake-v0", scenario=motorway, n_vehicles=3)


@pytest.mark.parametrize(("scenario", "extra"), [("sumo-motorway", "sumo"), ("highway-v0", "highway-env")])
def test_a_missing_extra_gives_the_install_command(bsmpc, monkeypatch, scenario, extra):
    monkeypatch.setattr(imports, "find_spec", lambda module: None)
    assert bsmpc(f"run -s {scenario}").is_refusal(f'pip install "bsmpc-gym[{extra}]"')
