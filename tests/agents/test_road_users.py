"""What the agents do with road users who do not follow a lane, and where they might get stuck."""

import itertools

import numpy as np
import pytest

from bsmpc_gym import IAIMMKF, Scenario, make_agent
from bsmpc_gym.evaluation import rollout
from bsmpc_gym.prediction.base import KEYS
from bsmpc_gym.world.lanes import Lanes
from bsmpc_gym.world.roadway import Roadway

PERSON = {"length": 0.5, "width": 0.5, "blind": True}


def drive(scenario, agent="bsmpc", seed=0):
    return [step.snapshot for step in rollout.drive(rollout.make_env(scenario), make_agent(agent), seed)]


def is_safe(shots):
    return not (shots[-1].collision or shots[-1].off_road)


def crossing(pace, side, speed, notice):
    """Somebody sets off from the kerb ``notice`` seconds before the ego would arrive."""
    across = {"at": 6 - notice, "lane": 1 - side, "offset": 3 - 6 * side, "lateral_speed": pace}
    person = {"s": 6 * speed, "lane": side, "offset": 6 * side - 3, "speed": 0, "maneuvers": [across], **PERSON}
    road = {"lane_width": 3.5, "speed_limit": speed}
    return Scenario(duration=22, road=road, ego={"speed": speed}, vehicles=[person])


@pytest.mark.parametrize(("pace", "side"), list(itertools.product((1, 1.4, 3, 5), (0, 1))))
def test_it_lets_somebody_cross_and_drives_on(pace, side):
    for speed, notice in ((8, 2.5), (14, 4), (17, 2.5)):
        shots = drive(crossing(pace, side, speed, notice))
        assert is_safe(shots) and shots[-1].ego[0] > shots[-1].states[0, 0] + 20


@pytest.mark.parametrize("pace", [0, 1.4])
def test_somebody_beside_the_road_does_not_stop_it(pace):
    person = {"s": 80, "lane": 0, "offset": -3, "speed": pace, **PERSON}
    shots = drive(
        Scenario(duration=9, road={"lane_width": 3.5, "speed_limit": 14}, ego={"speed": 14}, vehicles=[person])
    )
    assert is_safe(shots) and min(shot.ego[3] for shot in shots) > 11


@pytest.mark.parametrize("velocity", [-25.0, -3.0])
def test_it_plans_round_a_car_that_comes_towards_it(velocity):
    obs, predictor, agent = (
        rollout.make_env(Scenario(ego={"speed": 10})).reset(seed=0)[0],
        IAIMMKF(),
        make_agent("bsmpc"),
    )
    for time in np.arange(5) / 10:
        obs |= {"time": np.array([time]), "vehicles": np.array([[20 - velocity * (3 - time), 0, velocity, 0, np.pi]])}
        obs |= {"vehicle_present": np.ones(1, np.int8), "vehicle_sizes": np.array([[4.5, 1.8]])}
        agent.act(obs | dict(zip(KEYS, predictor.predict(obs), strict=True)))
    branch = agent.plan.branches[0]
    assert branch.keep_out.shapes[0, -1, 0] == pytest.approx(20, abs=0.6 * -velocity + 1)
    assert branch.maneuver.lane == 1


@pytest.mark.parametrize("gap", [3.5, 6, 10])
def test_it_steers_round_a_stopped_leader(gap):
    shots = drive(Scenario(duration=20, ego={"speed": 0}, vehicles=[{"s": 4.5 + gap, "lane": 0, "speed": 0}]))
    assert is_safe(shots) and shots[-1].ego[0] > 100


@pytest.mark.parametrize("seed", range(5))
def test_it_gets_out_of_a_jam_whose_other_lane_clears(seed):
    stop = {"at": 1, "speed": 0, "rate": 2}
    stuck = [{"s": 20 + 8 * i, "lane": 0, "speed": 8, "maneuvers": [stop]} for i in range(3)]
    clearing = [
        {"s": 10 * i - 10, "lane": 1, "speed": 8, "maneuvers": [stop, {"at": 15, "speed": 20}]} for i in range(5)
    ]
    shots = drive(Scenario(duration=40, ego={"speed": 8}, vehicles=stuck + clearing), seed=seed)
    assert is_safe(shots) and shots[-1].ego[0] > 100


@pytest.mark.parametrize(("agent", "length"), list(itertools.product(("bsmpc", "idm"), (12, 16))))
def test_a_truck_drives_round_a_standing_car(agent, length):
    truck = {"s": 0, "lane": 0, "speed": 0, "length": length, "width": 2.5, "agent": agent}
    scenario = Scenario(duration=25, ego={"s": -100, "speed": 0}, vehicles=[{"s": 80, "lane": 0, "speed": 0}, truck])
    env = rollout.make_env(scenario)
    env.reset(seed=0)
    for _ in range(250):
        env.step(np.zeros(2))
    last = env.unwrapped.snapshot()
    assert last.states[1, 0] > 150 and not (last.other_collisions or last.others_off_road)


@pytest.mark.parametrize("agent", ["bsmpc", "idm"])
def test_the_next_lane_is_the_next_one_that_is_there(agent):
    edges = np.array([[-1.75, 1.75, 1.75, 5.25]])
    road = Roadway(Lanes(0.0, 1.0, np.zeros(1), edges, np.full((1, 3), 20.0)), np.zeros((1, 3)), 1e9)
    shots = drive(
        Scenario(duration=15, road=road, ego={"speed": 15}, vehicles=[{"s": 90, "lane": 0, "speed": 0}]), agent
    )
    assert is_safe(shots) and shots[-1].ego[0] > 150
