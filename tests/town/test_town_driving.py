"""What the agents do in town, and how it is judged."""

from types import SimpleNamespace

import numpy as np
import pytest

from bsmpc_gym import Scenario, make_agent
from bsmpc_gym.evaluation.rollout import drive, make_env
from bsmpc_gym.world.town.observation import CYCLIST

SCENES = ("left-turn", "side-road", "roundabout", "red-light", "zebra", "parked-van", "town")
STEADY = SimpleNamespace(act=lambda obs: np.zeros(2, np.float32))
STOP_LINE = -10.0  # m, the x or y of a crossroads' lines in the west and the south


def snapshots(scenario, agent, seed=0):
    agent = make_agent(agent) if isinstance(agent, str) else agent
    return [step.snapshot for step in drive(make_env(scenario), agent, seed)]


def crossroads(origin, destination, **town):
    ego = {"origin": origin, "destination": destination, "start": 40, "speed": 12}
    return Scenario(duration=60, town=town | {"ego": ego})


def outcome(last):
    return last.town.arrived, last.collision, last.off_road, last.town.lines_run


@pytest.mark.parametrize("agent", ["bsmpc", "idm"])
@pytest.mark.parametrize("scene", SCENES)
def test_it_arrives_with_no_collision_and_no_red_light(scene, agent):
    assert outcome(snapshots(scene, agent)[-1]) == (True, False, False, 0)


@pytest.mark.parametrize(("amber_at", "lines_run"), [(0, 1), (4, 0), (12, 0)], ids=["red", "amber", "green"])
def test_a_driver_who_keeps_its_speed_is_counted_if_the_light_is_red(amber_at, lines_run):
    scenario = crossroads("west", "east", control="lights", amber_at=amber_at)
    assert outcome(snapshots(scenario, STEADY)[-1]) == (True, False, False, lines_run)


def test_a_driver_who_keeps_its_speed_is_counted_at_a_stop_sign():
    assert snapshots(crossroads("south", "north", control="stop"), STEADY)[-1].town.lines_run == 1


@pytest.mark.parametrize("agent", ["bsmpc", "idm"])
def test_it_waits_before_the_line_until_the_light_is_green(agent):
    seen = snapshots(crossroads("west", "east", control="lights", amber_at=0), agent)
    crossing = next(own for own in seen if own.ego_pose[0] + own.ego_size.length / 2 > STOP_LINE)
    assert 24 < crossing.time < 27 and outcome(seen[-1]) == (True, False, False, 0)


@pytest.mark.parametrize("agent", ["bsmpc", "idm"])
def test_it_lets_a_car_with_the_right_of_way_go_first_that_a_steady_driver_hits(agent):
    car = {"origin": "west", "destination": "east", "start": 43, "speed": 12, "blind": True}
    scenario = crossroads("south", "north", users=[car])
    seen = snapshots(scenario, agent)
    entering = next(own for own in seen if own.ego_pose[1] > STOP_LINE / 2)
    assert entering.poses[0, 0] > 4 and outcome(seen[-1]) == (True, False, False, 0)
    assert snapshots(scenario, STEADY)[-1].collision


def test_a_right_turn_in_left_hand_traffic_is_the_mirror_image_of_a_left_turn():
    usual, mirrored = (
        np.array([own.ego_pose for own in snapshots(crossroads("west", arm, left_hand=left_hand), "bsmpc")])
        for arm, left_hand in (("north", False), ("south", True))
    )
    np.testing.assert_allclose(mirrored * (1, -1, -1), usual, atol=0.05)


def test_a_cyclist_close_behind_does_not_chase_it_over_a_red_light():
    seen = snapshots("town", "bsmpc", seed=20816)
    waiting = seen[80]
    behind = waiting.states[waiting.present & (waiting.town.kinds == CYCLIST), 0] - waiting.ego[0]
    assert waiting.ego[3] < 1 and ((behind > -10) & (behind < 0)).any()
    assert outcome(seen[-1]) == (True, False, False, 0)
