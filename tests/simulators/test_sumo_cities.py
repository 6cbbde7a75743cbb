"""Routes with junctions or solid lines: the agents keep SUMO's rules, and its drivers heed the ego."""

import copy
from contextlib import closing

import gymnasium as gym
import numpy as np
import pytest

from bsmpc_gym import InputError, load_scenario, make_agent
from bsmpc_gym.evaluation.rollout import drive, make_env
from bsmpc_gym.world.town.observation import GIVE_WAY, RED, STOP

pytest.importorskip("sumo")

STEADY = '<vType id="DEFAULT_VEHTYPE" sigma="0" speedDev="0" maxSpeed="13"/>'
CROSSROADS = {
    "nodes": {"a": (-90, 0), "b": (0, 0), "c": (60, 0), "r": (0, -60), "s": (0, 40)},
    "edges": {"ab": "", "bc": "", "rb": "", "bs": ""},
}
EGO = '<trip id="ego" depart="3" from="rb" to="bs" departSpeed="8"/>'
STREAM = '<flow id="main" from="ab" to="bc" begin="0" end="8" period="2" departSpeed="max"/>'
RED_FIRST = """<tlLogic id="b" programID="p" type="static">
    <phase duration="13" state="rrrr"/><phase duration="99" state="GGrr"/></tlLogic>"""


class Coaster:
    def act(self, obs):
        return np.zeros(2)


def snapshots(path, *agents):
    with closing(make_env(path, duration=60)) as env:
        made = [make_agent(agent) if isinstance(agent, str) else agent for agent in agents]
        return [[step.snapshot for step in drive(env, agent, 0)] for agent in made]


def arrives(episode):
    last = episode[-1]
    return last.town.arrived and not (last.collision or last.off_road or last.town.lines_run)


@pytest.mark.parametrize("options", [(), ("--lefthand", "--no-internal-links")])
def test_from_a_side_road_the_ego_waits_for_a_gap(sumo_files, options):
    (episode,) = snapshots(sumo_files(STEADY + STREAM + EGO, **CROSSROADS, options=options), "bsmpc")
    assert arrives(episode) and min(now.ego[3] for now in episode) < 3
    lane = episode[0].poses[0, 1] - 1.6  # the y of the main road's near edge
    entering = next(now for now in episode if now.ego_pose[1] + 2.5 > lane)
    assert (entering.poses[entering.present, 0] > entering.ego_pose[0]).all()


def test_a_driver_with_priority_brakes_for_an_ego_that_stands_in_the_junction(sumo_files):
    class Blocker:
        def act(self, obs):
            s, _, _, speed, acceleration, _ = obs["ego"]
            return np.clip([(np.clip(57 - s - 2 * speed, -4, 2) - acceleration) / 2, 0], -1, 1)

    late = '<trip id="late" depart="12" from="ab" to="bc" departSpeed="max"/>'
    (episode,) = snapshots(sumo_files(STEADY + EGO + late, **CROSSROADS), Blocker())
    last = episode[-1]
    assert not last.collision and last.town.speeds[last.present].tolist() == [0]
    assert max(now.town.forced_braking for now in episode) > 2


def test_a_red_light_holds_the_agent_as_long_as_sumos_driver_and_running_it_counts(sumo_files):
    path = sumo_files(STEADY + EGO, **CROSSROADS, options=["--tls.set", "b"], additional=RED_FIRST)
    ours, theirs, coasting = snapshots(path, "bsmpc", "sumo", Coaster())
    assert arrives(ours) and arrives(theirs) and ours[-1].time == pytest.approx(theirs[-1].time, abs=2)
    assert coasting[-1].town.lines_run == 1 and coasting[-1].time < 13 < ours[-1].time


@pytest.mark.parametrize(
    ("options", "state"),
    [((), GIVE_WAY), (("--default.junctions.type", "allway_stop"), STOP), (("--tls.set", "b"), RED)],
)
def test_the_observation_has_the_junctions_rule_and_a_copy_of_the_env_drives_on_alike(sumo_files, options, state):
    path = sumo_files(STEADY + STREAM + EGO, **CROSSROADS, options=options, additional=RED_FIRST * (state == RED))
    with closing(gym.make("UrbanDrive-v0", scenario=path)) as env:
        obs, _ = env.reset(seed=0)
        assert obs in env.observation_space and obs["stop_lines"][0, 1] == state
        assert obs["right_of_way"].max() == (state == GIVE_WAY)
        with closing(copy.deepcopy(env.unwrapped)) as twin:
            np.testing.assert_equal(twin.step(np.zeros(2))[0], env.step(np.zeros(2))[0])


def test_the_ego_passes_only_after_a_solid_line_has_ended(sumo_files):
    routes = """<vType id="slow" maxSpeed="10" lcCooperative="0"/><route id="r" edges="ab bc"/>
        <vehicle id="slow" type="slow" route="r" depart="0" departLane="0" departPos="50" departSpeed="10"/>
        <vehicle id="ego" route="r" depart="0" departLane="0" departSpeed="14"/>"""
    solid = 'numLanes="2"><lane index="0" changeLeft="bus"/><lane index="1" changeRight="bus"/>'
    path = sumo_files(routes, {"a": (0, 0), "b": (150, 0), "c": (400, 0)}, {"ab": solid, "bc": 'numLanes="2"'})
    (episode,) = snapshots(path, "bsmpc")
    x, y, _ = np.transpose([now.ego_pose for now in episode])
    assert arrives(episode) and y[x < 148].max() < -3.2 - 0.9 and y.max() > -2.5


def test_the_ego_lets_people_over_a_zebra_crossing(sumo_files):
    routes = f"""{STEADY}<trip id="ego" depart="0" from="ab" to="bc" departSpeed="10"/>
        <personFlow id="p" begin="0" end="5" period="2" departPos="-4">
            <walk from="ab" to="ba" arrivalPos="9"/></personFlow>"""
    edges = dict.fromkeys(("ab", "bc", "ba", "cb"), 'sidewalkWidth="2"')
    crossing = '<crossing node="b" edges="ab ba" priority="true"/>'
    path = sumo_files(routes, {"a": (0, 0), "b": (70, 0), "c": (120, 0)}, edges, crossing, options=["--no-turnarounds"])
    (episode,) = snapshots(path, "bsmpc")
    assert arrives(episode) and min(now.ego[3] for now in episode) < 3


def test_traffic_on_a_bridge_is_not_in_the_way_and_a_sign_lowers_the_limit(sumo_files):
    nodes = CROSSROADS["nodes"] | {"e": (-30, -30), "f": (30, -30)}
    edges = CROSSROADS["edges"] | {"ef": "", "fb": ""}
    above = """<vehicle id="above" depart="0" departPos="33"><route edges="ef"/>
        <stop lane="ef_0" endPos="34" duration="99"/></vehicle>"""
    sign = '<variableSpeedSign id="v" lanes="bs_0"><step time="5" speed="6"/></variableSpeedSign>'
    (episode,) = snapshots(sumo_files(STEADY + above + EGO, nodes, edges, additional=sign), "bsmpc")
    assert arrives(episode) and episode[-1].ego[3] == pytest.approx(6, abs=0.5)


def test_a_turn_on_the_spot_is_refused(sumo_files):
    routes = '<vehicle id="ego" depart="0"><route edges="rb br"/></vehicle>'
    with pytest.raises(InputError, match="turns round on the spot after edge 'rb'"):
        load_scenario(sumo_files(routes, CROSSROADS["nodes"], CROSSROADS["edges"] | {"br": ""}))


RING = {"w": (-14, 0), "s": (0, -14), "e": (14, 0), "n": (0, 14), "a": (-90, 0), "r": (0, -70), "z": (0, 60)}


@pytest.mark.parametrize(
    ("nodes", "edges", "junctions", "routes"),
    [
        (RING, "aw ws se en nw rs nz", "priority", ("aw ws se en nz", "rs se en nz")),
        ({"a": (-110, 0), "b": (0, 0), "c": (60, 0), "r": (-80, -25)}, "ab rb bc", "zipper", ("ab bc", "rb bc")),
    ],
)
def test_the_ego_joins_a_stream_on_a_roundabout_and_at_a_zipper(sumo_files, nodes, edges, junctions, routes):
    cars = f"""{STEADY}<flow id="f" begin="0" end="10" period="3" departSpeed="max"><route edges="{routes[0]}"/></flow>
        <vehicle id="ego" depart="3" departSpeed="8"><route edges="{routes[1]}"/></vehicle>"""
    options = ["--default.junctions.type", junctions]
    (episode,) = snapshots(sumo_files(cars, nodes, dict.fromkeys(edges.split(), ""), options=options), "bsmpc")
    assert arrives(episode)


def test_the_ego_waits_before_a_street_for_as_long_as_it_is_closed(sumo_files):
    works = """<rerouter id="works" edges="rb">
        <interval begin="4" end="20"><closingReroute id="bs" disallow="all"/></interval></rerouter>"""
    (episode,) = snapshots(sumo_files(STEADY + EGO, **CROSSROADS, additional=works), "bsmpc")
    assert arrives(episode) and episode[160].ego[3] < 1
