"""Agents in other cars than the ego."""

import copy
import pickle
from functools import partial

import gymnasium as gym
import numpy as np
import pytest

from bsmpc_gym import ConstantVelocity, InputError, PredictorWrapper, Scenario, make_agent

EGO_SIZE = {"length": 4.508, "width": 1.61}
FAR_BEHIND = {"s": -500, "speed": 0}
STILL = np.zeros(2, np.float32)


class Constant:
    """Holds one action, and keeps what it has seen."""

    def __init__(self, action=(0.0, 0.0)):
        self.action, self.seen = np.array(action), []

    def act(self, obs):
        self.seen.append(obs)
        return self.action


def car(agent, s=0, lane=0, speed=20, **keys):
    return {"s": s, "lane": lane, "speed": speed, "agent": agent, **keys}


@pytest.mark.parametrize("name", ["idm", "bsmpc"])
def test_an_agent_drives_another_car_as_it_drives_the_ego(make, play, name):
    common = {"duration": 4, "road": {"curvature": 0.002}, "noise": {"process": 0, "measurement": 0}}
    slow = {"s": 45, "lane": 0, "speed": 12, "agility": 1}
    as_other = Scenario(ego=FAR_BEHIND, vehicles=[slow, car(name, **EGO_SIZE)], **common)
    other = play(make(scenario=as_other))[1][-1]

    parked = {**FAR_BEHIND, "lane": 0, **EGO_SIZE}
    env = PredictorWrapper(make(scenario=Scenario(ego={"speed": 20}, vehicles=[slow, parked], **common)))
    obs, agent = env.reset(seed=0)[0], make_agent(name)
    for _ in range(40):
        obs = env.step(agent.act(obs))[0]
    assert obs["ego"][1] > 1  # it has pulled out
    np.testing.assert_allclose(other.poses[1], env.unwrapped.snapshot().ego_pose, atol=1e-3)


def test_each_sees_the_ego_in_its_own_slot_with_noise_of_its_own_and_without_the_egos_goal(make, play):
    agents = [Constant(), Constant()]
    vehicles = [car(lambda agent=agent: agent, s, 1, length=6) for s, agent in zip((30, 60), agents, strict=True)]
    vehicles[1]["predictor"] = ConstantVelocity()
    scenario = Scenario(ego={}, vehicles=[*vehicles, {"s": 200, "lane": 0, "speed": 25}], goal={"s": [900, 990]})
    observations, snapshots = play(make(scenario=scenario))
    first, second = (agent.seen[-1] for agent in agents)
    assert first["time"] == 4.9
    assert first["ego"][0] == pytest.approx(snapshots[-2].states[0, 0])
    assert first["vehicles"][0, 0] == pytest.approx(snapshots[-2].ego[0], abs=0.6)
    assert first["vehicle_sizes"][:2, 0].tolist() == [4.508, first["ego_size"][0]] == [4.508, 6]
    assert (first["goal_active"], first["mode_means"].shape[1], second["mode_means"].shape[1]) == (0, 3, 1)
    truth = [shot.states[2, 0] for shot in snapshots[:-1]]
    errors = [[obs["vehicles"][2, 0] for obs in seen[:50]] for seen in (observations, *(a.seen for a in agents))]
    errors = np.array(errors) - truth
    assert errors.std(axis=1) == pytest.approx([0.15] * 3, abs=0.05)
    assert np.abs(np.corrcoef(errors) - np.eye(3)).max() < 0.45


class Forgetful:
    """Has no reset, and would brake ever harder from one episode to the next."""

    calls = 0

    def act(self, obs):
        self.calls += 1
        return np.array([-0.002 * self.calls, 0.0])


@pytest.mark.parametrize("agent", ["idm", Forgetful, Forgetful(), partial(make_agent, "idm", headway=2)])
def test_a_seed_gives_the_same_episode_also_in_a_copy(make, play, agent):
    scenario = Scenario(duration=2, ego={"s": 40, "speed": 18}, road={"lanes": 1}, vehicles=[car(agent)])
    env = make(scenario=scenario)
    first, again = (play(env, seed=3)[1][-1].states for _ in range(2))
    np.testing.assert_array_equal(first, again)
    assert first[0, 2] < 19.9

    env.reset(seed=3)
    for _ in range(10):
        env.step(STILL)
    for twin in (copy.deepcopy(env), pickle.loads(pickle.dumps(env)), env):
        for _ in range(10):
            twin.step(STILL)
        np.testing.assert_array_equal(twin.unwrapped.snapshot().states, first)


@pytest.mark.parametrize("front", [{"agent": None}, {"agent": Constant}], ids=["simulated", "driven"])
def test_a_crash_of_two_other_cars_is_reported_and_both_stop(make, play, front):
    scenario = Scenario(duration=8, ego=FAR_BEHIND, vehicles=[car(None, 30, speed=10) | front, car(Constant)])
    env = make(scenario=scenario)
    snapshots = play(env)[1]
    assert next(shot.time for shot in snapshots if shot.other_collisions) == pytest.approx(2.6, abs=0.11)
    last = snapshots[-1]
    assert (last.time, last.collision, last.other_collisions) == (8, False, ((0, 1),))
    assert last.states[:, 2].max() < 0.1
    assert last.states[0, 0] - last.states[1, 0] > 2
    assert env.reset(seed=0)[1]["other_collisions"] == ()


def test_a_car_that_leaves_the_road_is_reported_and_stops(make, play):
    last = play(make(scenario=Scenario(ego=FAR_BEHIND, vehicles=[car(Constant((0, -0.1)))])))[1][-1]
    assert (last.others_off_road, last.off_road, last.states[0, 2]) == ((0,), False, 0)


def test_the_ego_collides_with_a_driven_car_and_the_traffic_minds_it(make, play):
    assert play(make(scenario=Scenario(ego={"s": 30, "speed": 10}, vehicles=[car(Constant)])))[1][-1].collision
    leaning = car(Constant, 8, speed=7, offset=1.0)
    behind, asked = car(None, -20, speed=14), car(None, 0, 1, speed=9, cooperation=1)
    last = play(make(scenario=Scenario(ego=FAR_BEHIND, vehicles=[leaning, behind, asked])))[1][-1]
    assert last.states[1:, 0].max() < last.states[0, 0] - 6


def test_a_car_that_appears_late_is_driven_from_then_on(make, play):
    agent = Constant()
    last = play(make(scenario=Scenario(ego=FAR_BEHIND, vehicles=[car(lambda: agent, appears_at=3)])))[1][-1]
    assert (agent.seen[0]["time"], last.states[0, 0]) == (3, pytest.approx(40))


def test_files_and_modules_count_from_the_scenarios_folder(make, play, tmp_path):
    (tmp_path / "slow.toml").write_text('agent = "idm"\ndesired_speed = 10')
    (tmp_path / "beside_the_scene.py").write_text("class Braker:\n    def act(self, obs):\n        return [-1, 0]")
    cars = [(0, "slow.toml"), (1, "beside_the_scene:Braker")]
    tables = "".join(f'[[vehicles]]\ns = 50\nlane = {lane}\nspeed = 10\nagent = "{agent}"\n' for lane, agent in cars)
    (tmp_path / "scene.toml").write_text("[ego]\ns = -500\n" + tables)
    last = play(make(scenario=tmp_path / "scene.toml", trust=True))[1][-1]
    assert last.states[:, 2] == pytest.approx([10, 0], abs=0.3)


def test_an_env_changes_to_and_from_such_a_scenario(make):
    env, scenario = make(), Scenario(ego={}, vehicles=[car("idm", 50, 1)])
    assert env.reset(seed=0, options={"scenario": scenario})[0]["vehicle_present"].tolist() == [1, 0]
    assert "other_collisions" in env.step(STILL)[4]
    assert "other_collisions" not in env.reset(options={"scenario": "cut-in"})[1]


def test_the_native_vector_env_refuses_it_and_names_the_way_out():
    scenario = Scenario(ego={}, vehicles=[car("idm", 50)])
    with pytest.raises(InputError, match="vectorization_mode='sync'"):
        gym.make_vec("HighwayOvertake-v0", 2, scenario=scenario)
    with pytest.raises(InputError, match="vectorization_mode='sync'"):
        gym.make_vec("HighwayOvertake-v0", 2).reset(options={"scenario": scenario})
    gym.make_vec("HighwayOvertake-v0", 2, scenario=scenario, vectorization_mode="sync").reset(seed=0)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"agent": "idn"}, r"vehicles\[0\]: unknown agent 'idn'"),
        ({"agent": 5}, "agent must be a name, a path or an agent, not 5"),
        ({"agent": dict}, "it has no act"),
        ({"maneuvers": [{"at": 1, "lane": 1}]}, "maneuvers does not apply"),
        ({"cooperation": 0}, "cooperation does not apply"),
        ({"agent": None, "predictor": "iaimm"}, "predictor needs an agent"),
        ({"predictor": "oracle"}, r"vehicles\[0\]: unknown predictor"),
        ({"agent": Constant((np.nan, 0))}, r"vehicles\[0\]: the action is not finite"),
    ],
)
def test_bad_input_names_the_car_and_the_cause(make, play, keys, cause):
    with pytest.raises(InputError, match=cause):
        play(make(scenario=Scenario(ego={}, vehicles=[car("idm", 50) | keys])))
