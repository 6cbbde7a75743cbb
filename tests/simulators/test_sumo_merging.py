"""Ramps in SUMO: its drivers answer an ego that leans on the line."""

from contextlib import closing

import gymnasium as gym
import numpy as np
import pytest

from bsmpc_gym import compare

pytest.importorskip("sumo")

LANE_DROP = {
    "nodes": {"a": (0, 0), "b": (600, 0), "c": (900, 0)},
    "edges": {"ab": 'numLanes="2" width="3.5"', "bc": 'width="3.5"'},
    "links": '<connection from="ab" to="bc" fromLane="1" toLane="0"/>',
}


class Waiter:
    def act(self, obs):
        return np.array([-1.0, 0.0])


def steer_to(obs, d):
    """The action that holds the speed and settles at this d."""
    _, now, heading, speed, _, steering = obs["ego"]
    wanted = obs["ego_size"][2] * 4 * (1.5 * (d - now) / speed - heading) / speed
    return np.clip([0.0, (wanted - steering) / 0.1 / 0.4], -1, 1)


@pytest.mark.parametrize("model", ["SL2015", "LC2013"])
def test_a_queue_makes_room_for_an_ego_that_leans_only_where_it_would_for_sumos_driver(sumo_files, model):
    routes = f'<vType id="DEFAULT_VEHTYPE" sigma="0" speedDev="0" maxSpeed="7" laneChangeModel="{model}"/>'
    routes += '<route id="r" edges="ab bc"/>'
    for name, start in (("ego", 470), ("early", 60)):  # SUMO's driver asks for room only when its lane ends soon
        place = 'route="r" depart="0" departSpeed="7"'
        routes += f'<vehicle id="{name}" {place} departPos="{start}" departLane="0" departPosLat="0.8"/>'
        for ahead in (7, -8, -23):
            routes += f'<vehicle id="{name}{ahead}" {place} departPos="{start + ahead}" departLane="1"/>'
    path, gaps = sumo_files(routes, **LANE_DROP), {}
    for name in ("ego", "early"):
        with closing(gym.make("HighwayOvertake-v0", scenario=f"{path}:ego={name},sensor_range=50")) as env:
            obs, _ = env.reset(seed=0)
            for _ in range(70):
                obs = env.step(steer_to(obs, obs["lane_edges"][0, 1] - 0.9 - 0.03))[0]
        behind = obs["ego"][0] - obs["vehicles"][obs["vehicle_present"] == 1, 0]
        gaps[name] = behind[behind > 0].min() - 5
    assert gaps["ego"] > 8 and gaps["early"] == pytest.approx(3, abs=0.3)


def test_sumo_merge_tells_who_has_merged():
    episodes = compare(
        ["sumo", Waiter()], "sumo-merge:lanes=1,speed=12,duration=25", episodes=1, progress=False
    ).episodes
    assert [(each.metrics.goal_reached, each.metrics.collision) for each in episodes] == [(True, False), (False, False)]
    assert episodes[0].metrics.caused_braking > 1 and episodes[1].metrics.caused_braking == 0
