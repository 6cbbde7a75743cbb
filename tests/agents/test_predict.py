"""Our agents in stable-baselines3's tools, and at another control rate."""

from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from bsmpc_gym import InputError, PredictorWrapper, Scenario, make_agent, make_sb3_env

pytest.importorskip("stable_baselines3")
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy

ID = "HighwayOvertake-v0"
POLICY = Path(__file__).parent / "data" / "ppo-0.1.zip"


def episode(agent, env, seed, every=1):
    """The reward, the ego's states, and whether it crashed."""
    obs, _ = env.reset(seed=seed)
    total, states, terminated, truncated = 0.0, [], False, False
    while not (terminated or truncated):
        if len(states) % every == 0:
            action = agent.act(obs)
        obs, reward, terminated, truncated, _ = env.step(action)
        total += reward
        states.append(obs["ego"])
    return total, np.array(states), terminated


@pytest.mark.parametrize("name", ["bsmpc", "idm", "fsm", POLICY], ids=lambda name: Path(name).stem)
def test_evaluate_policy_gives_the_rewards_of_act(name):
    envs = make_vec_env(ID, 3, seed=8, wrapper_class=PredictorWrapper, env_kwargs={"render_mode": None})
    rewards, _ = evaluate_policy(make_agent(name), envs, 3, return_episode_rewards=True)
    expected = [episode(make_agent(name), PredictorWrapper(gym.make(ID)), seed)[0] for seed in (8, 9, 10)]
    assert sorted(rewards) == pytest.approx(sorted(expected), abs=1e-4)


def test_on_features_a_policy_answers_with_maneuvers_and_others_refuse():
    rewards, _ = evaluate_policy(make_agent(POLICY), make_sb3_env(2, seed=8), 2, return_episode_rewards=True)
    expected = [episode(make_agent(POLICY), gym.make(ID), seed)[0] for seed in (8, 9)]
    assert sorted(rewards) == pytest.approx(sorted(expected), abs=1e-3)
    with pytest.raises(InputError, match="HighwayOvertake-v0, not features"):
        evaluate_policy(make_agent("idm"), make_sb3_env(2))


def test_predict_takes_a_single_observation():
    obs, _ = gym.make(ID).reset(seed=0)
    np.testing.assert_array_equal(make_agent("idm").predict(obs)[0], make_agent("idm").act(obs))


@pytest.mark.parametrize("name", ["idm", "fsm", POLICY], ids=lambda name: Path(name).stem)
def test_an_agent_that_is_asked_on_every_third_step_drives_much_the_same(name):
    scenario = Scenario(duration=15, ego={}, vehicles=[{"s": 60, "lane": 0, "speed": 17}])
    (_, usual, _), (_, states, crashed) = (
        episode(make_agent(name), gym.make(ID, scenario=scenario), 0, n) for n in (1, 3)
    )
    assert not crashed
    assert states[-1, 0] == pytest.approx(usual[-1, 0], rel=0.03)
    assert states[-1, 1] == pytest.approx(usual[-1, 1], abs=0.3)
    assert np.abs(states[-30:, 5]).max() < 0.003  # the steering has settled
