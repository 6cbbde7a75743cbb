"""What programs and stored data rest on: the observation, the columns of the sheets, copies, and policy files."""

import copy
import csv
import pickle
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from bsmpc_gym import FeatureWrapper, InputError, ManeuverWrapper, PredictorWrapper, compare, make_agent, save_policy

ID, FILES = "HighwayOvertake-v0", Path(__file__).parent / "files"
AGENTS = "bsmpc nmpc smpc smpc-joint bmpc bsmpc-nosc bsmpc-nodtw idm fsm"


def test_the_observation_and_info_keep_their_keys_and_shapes():
    env = PredictorWrapper(gym.make(ID, n_lanes=3, n_vehicles=4, duration=1, lane_change_probability=0, reactive=True))
    obs, info = env.reset(seed=5)
    assert {key: values.shape for key, values in obs.items()} == {
        "ego": (6,),
        "vehicles": (4, 5),
        "vehicle_sizes": (4, 2),
        "vehicle_present": (4,),
        "vehicle_ids": (4,),
        "road_s": (48,),
        "road_curvature": (48,),
        "lane_edges": (48, 4),
        "speed_limits": (48, 3),
        "goal": (5, 2),
        "goal_active": (1,),
        "time": (1,),
        "mode_probabilities": (4, 3),
        "mode_means": (4, 3, 31, 2),
        "mode_covariances": (4, 3, 31, 2, 2),
    }
    assert (info["seed"], info["collision"], info["off_road"]) == (5, False, False)
    assert list(info["reward_terms"]) == ["progress", "speeding", "lane_keeping", "comfort", "crash"]
    with pytest.raises(InputError):  # "an unknown keyword raises InputError, a ValueError"
        gym.make(ID, lanes=3)
    assert issubclass(InputError, ValueError)


@pytest.mark.parametrize("name", AGENTS.split())
def test_a_built_in_agent_can_be_copied_at_any_point_and_notices_a_new_episode(name):
    env, agent = PredictorWrapper(gym.make(ID)), make_agent(name)
    first, _ = env.reset(seed=0)
    opening = agent.act(first)
    obs = env.step(opening)[0]
    twins = [copy.deepcopy(agent), pickle.loads(pickle.dumps(agent))]
    expected = agent.act(obs)
    np.testing.assert_allclose([twin.act(obs) for twin in twins], [expected] * 2, atol=1e-6)
    np.testing.assert_allclose(agent.act(first), opening, atol=1e-6)


def test_the_sheets_keep_their_columns(tmp_path):
    compare({"a": "bsmpc", "b": "idm"}, episodes=2, duration=1, out=tmp_path, progress=False)
    for sheet in ("episodes.csv", "summary.csv"):
        now = next(csv.reader((tmp_path / sheet).read_text(encoding="utf-8").splitlines()))
        for then in FILES.glob(f"**/study/{sheet}"):
            assert set(next(csv.reader(then.read_text(encoding="utf-8").splitlines()))) <= set(now)


@pytest.mark.parametrize("algorithm", ["PPO", "SAC", "DQN", "A2C", "TD3", "DDPG"])
def test_save_policy_takes_the_six_algorithms_and_their_own_load_reads_the_file(algorithm, tmp_path):
    kind = getattr(pytest.importorskip("stable_baselines3"), algorithm)
    env = FeatureWrapper(ManeuverWrapper(gym.make(ID), discrete=algorithm == "DQN"))
    keywords = {"PPO": {"n_steps": 8, "batch_size": 8}, "A2C": {}}.get(
        algorithm, {"learning_starts": 4, "buffer_size": 9}
    )
    model = kind("MlpPolicy", env, policy_kwargs={"net_arch": [8]}, **keywords).learn(8)
    save_policy(model, tmp_path / "own.zip")
    features, _ = env.reset(seed=0)
    for reader in (make_agent, kind.load):
        action, _ = reader(tmp_path / "own.zip").predict(features, deterministic=True)
        np.testing.assert_allclose(action, model.predict(features, deterministic=True)[0], atol=1e-6)
