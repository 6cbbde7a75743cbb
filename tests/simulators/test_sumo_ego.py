"""Which of SUMO's vehicles is the ego, and the files and the process behind it."""

import gzip
import os
import signal
from contextlib import closing

import gymnasium as gym
import numpy as np
import pytest

from bsmpc_gym import InputError, load_scenario, make_agent
from bsmpc_gym.simulators.sumo.process import SumoProcess

pytest.importorskip("sumo")

ROAD = {"nodes": {"a": (0, 0), "b": (300, 0), "c": (600, 0)}, "edges": {"ab": "", "bc": ""}}
ROUTE = '<route id="7" edges="ab bc"/>'


def test_a_type_that_each_seed_draws_anew_has_one_size_for_us_and_for_sumo(sumo_files):
    routes = f"""{ROUTE}<vTypeDistribution id="mix"><vType id="lorry" length="16"/><vType id="car" length="4"/>
        </vTypeDistribution><vehicle id="ego" type="mix" route="7" depart="0" departPos="50"/>"""
    with closing(gym.make("HighwayOvertake-v0", scenario=sumo_files(routes, **ROAD))) as env:
        starts = [env.reset(seed=seed)[0] for seed in range(6)]
    assert {obs["ego_size"][0] for obs in starts} == {4, 16}
    assert {obs["ego"][0] + obs["ego_size"][0] / 2 for obs in starts} == {50}


def test_options_add_an_ego_to_files_that_have_none(sumo_files):
    other = '<vehicle id="other" route="7" depart="0" departSpeed="10"/>'
    routes = f'<vType id="DEFAULT_VEHTYPE" maxSpeed="10" sigma="0"/><vType id="learner" length="3"/>{ROUTE}{other}'
    path = sumo_files(routes, **ROAD)
    with closing(gym.make("HighwayOvertake-v0", scenario=f"{path}:route=7,type=learner,depart=12")) as env:
        obs, _ = env.reset(seed=3)
    assert obs["ego_size"][0] == 3 and obs["vehicles"][0, 0] - obs["ego"][0] == pytest.approx(120, abs=3)
    assert load_scenario(f"{path}:route=bc").route.edges == ("bc",)
    with pytest.raises(InputError, match=r"'8'.*The routes include \['7'\], and the types \['learner'\]"):
        load_scenario(f"{path}:route=8")


def test_the_first_car_that_can_be_driven_is_taken_from_the_given_time_on(sumo_files):
    routes = """<trip id="busy" from="ab" to="bc" depart="0" arrivalSpeed="0"/>
        <trip id="local" from="ab" to="ab" depart="2"/>
        <flow id="f" from="bc" to="bc" begin="3" probability="0.3"/>"""
    path = sumo_files(routes, **ROAD, options=["--tls.set", "b"])
    assert load_scenario(path).ego_id == "local"
    with closing(gym.make("HighwayOvertake-v0", scenario=f"{path}:depart=30,sensor_range=300")) as env:
        for seed in range(3):
            obs, _ = env.reset(seed=seed)
            assert (obs["vehicles"][:, 0] > obs["ego"][0]).any()


def test_a_late_ego_is_waited_for_and_an_unknown_one_up_to_a_stated_limit(sumo_files):
    path = sumo_files(f'{ROUTE}<vehicle id="ego" route="7" depart="1:01:40"/>', **ROAD)
    assert load_scenario(path).ego_id == "ego"
    with pytest.raises(InputError, match="limited to 3600 s; the option depart=T"):
        load_scenario(f"{path}:ego=typo")


def test_it_runs_despite_a_remote_port_and_after_sumos_death_but_not_on_changed_files(
    sumo_files, tmp_path, monkeypatch
):
    monkeypatch.setattr("bsmpc_gym.simulators.sumo.simulation.SumoProcess", SumoProcess)  # its own, to be killed
    (tmp_path / "ego.xml").write_text('<routes><vehicle id="ego" route="7" depart="0" departSpeed="9"/></routes>')
    routes = f'{ROUTE}<include href="ego.xml"/>'
    path = sumo_files(routes, **ROAD, more='<remote-port value="8813"/>', name="my.sumo.cfg")
    with closing(gym.make("HighwayOvertake-v0", scenario=path)) as env:
        first, _ = env.reset(seed=0)
        os.kill(env.unwrapped._simulator.simulation._process.pid, signal.SIGKILL)
        np.testing.assert_equal(env.reset(seed=0)[0], first)
        assert env.step(make_agent("sumo").act(first))[0]["ego"][0] > first["ego"][0]

        env.close()
        (tmp_path / "ego.xml").write_text("<routes/>")
        with pytest.raises(InputError, match=r"ego\.xml is not the file that my was loaded from"):
            env.reset(seed=0)


def test_a_packed_file_that_is_cut_short_is_refused(sumo_files, tmp_path):
    cars = "".join(f'<vehicle id="car{time}" route="7" depart="{time}"/>' for time in range(20_000))
    path = sumo_files(ROUTE + cars, **ROAD)
    routes = tmp_path / "my.rou.xml"
    routes.write_bytes(gzip.compress(routes.read_bytes())[:-20])  # SUMO reads routes only shortly before they are due
    with pytest.raises(InputError, match=r"my\.rou\.xml"):
        load_scenario(path)
