"""Learning in towns: the env, its features, training, and the shipped policy."""

import copy
import pickle
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from bsmpc_gym import ExpertWrapper, InputError, ShieldWrapper, make_agent, train
from bsmpc_gym.agents.town_features import CONFLICT_FEATURES, CONFLICTS, WITH_PRIORITY, TownEncoder

ID, RL = "UrbanDrive-v0", "UrbanDriveRL-v0"
AGENTS = Path(__file__).parents[2] / "agents"
OF_SLOTS = ("vehicle", "path", "right_of_way")


def finish(env, choose, seed=0):
    """The true state at an episode's end. ``choose`` takes the observation and the info."""
    (obs, info), done = env.reset(seed=seed), False
    while not done:
        obs, _, terminated, truncated, info = env.step(choose(obs, info))
        done = terminated or truncated
    return env.unwrapped.snapshot()


def observations(scenario, steps):
    env, agent = gym.make(ID, scenario=scenario), make_agent("idm")
    seen = [env.reset(seed=1)[0]]
    for _ in range(steps):
        seen.append(env.step(agent.act(seen[-1]))[0])
    return seen


@pytest.mark.parametrize("discrete", [False, True])
def test_the_env_passes_gymnasiums_checker(discrete):
    check_env(gym.make(RL, discrete=discrete).unwrapped, skip_render_check=True)


def test_the_spaces_fit_any_town_and_a_copy_goes_on_alike():
    env = gym.make(RL)
    for scenario in ("roundabout", "zebra", "parked-van"):
        assert env.reset(seed=0, options={"scenario": scenario})[0] in env.observation_space
    twin = pickle.loads(pickle.dumps(env))
    assert np.array_equal(env.step([0.5, 0.0])[0], twin.step([0.5, 0.0])[0])


def test_the_features_depend_neither_on_the_order_of_the_slots_nor_on_where_the_map_lies():
    cos, sin = np.cos(1.0), np.sin(1.0)
    for obs in observations("town", 100)[::20]:
        moved = {key: value[::-1].copy() if key.startswith(OF_SLOTS) else value.copy() for key, value in obs.items()}
        for key in ("road_line", "vehicle_poses", "paths"):
            moved[key][..., :2] = moved[key][..., :2] @ [[cos, sin], [-sin, cos]] + [300, -40]
        moved["road_line"][:, 2] += 1
        moved["vehicle_poses"][:, 2] += 1
        assert TownEncoder().encode(moved) == pytest.approx(TownEncoder().encode(obs), abs=1e-4)


def test_a_conflict_moves_to_other_features_when_its_right_of_way_goes():
    def conflicts(obs):
        return TownEncoder().encode(obs)[-len(CONFLICTS) * CONFLICT_FEATURES :].reshape(len(CONFLICTS), -1)

    obs = max(observations("side-road", 60), key=lambda obs: conflicts(obs)[0, 4])  # somebody is about to come by
    first_without = CONFLICTS.count(WITH_PRIORITY)
    others = conflicts(obs | {"right_of_way": np.zeros_like(obs["right_of_way"])})
    assert conflicts(obs)[0].any() and not others[:first_without].any()
    assert others[first_without] == pytest.approx(conflicts(obs)[0])


def test_a_stop_sign_reads_otherwise_once_the_ego_has_stood_before_it_in_this_episode():
    obs = copy.deepcopy(observations("side-road", 0)[0])
    obs["stop_lines"][0] = obs["ego"][0] + 3.5, 3, obs["ego"][0] + 20

    def last_features(*moments):
        encoder = TownEncoder()
        for time, speed in moments:
            obs["time"][0], obs["ego"][3] = time, speed
            features = encoder.encode(obs)
        return features.tolist()

    rolling = last_features((0, 1), (1, 1))
    assert last_features((0, 0), (1, 1)) != rolling
    assert last_features((5, 0), (1, 1)) == rolling


@pytest.mark.parametrize("expert", ["idm", "bsmpc"])
@pytest.mark.parametrize("scenario", ["left-turn", "parked-van"])
def test_an_experts_labels_arrive(expert, scenario):
    last = finish(ExpertWrapper(gym.make(RL, scenario=scenario), expert), lambda _, info: info["expert_action"])
    assert last.town.arrived and not last.collision and not last.town.lines_run


def test_flat_out_runs_a_red_light_but_not_behind_the_shield():
    bare, flat_out = gym.make(RL, scenario="red-light"), lambda *_: [1.0, 0.0]
    seed = next(seed for seed in range(20) if finish(bare, flat_out, seed).town.lines_run)
    last = finish(ShieldWrapper(bare), flat_out, seed)
    assert last.town.arrived and not last.collision and not last.town.lines_run


def test_the_shipped_policy_drives_as_an_agent_exactly_as_in_the_env_for_learning():
    pytest.importorskip("stable_baselines3")
    agent = make_agent(AGENTS / "ppo-town.zip")
    as_agent = finish(gym.make(ID), lambda obs, _: agent.act(obs))
    in_env = finish(gym.make(RL), lambda features, _: agent.predict(features)[0])
    assert as_agent.town.arrived and np.array_equal(as_agent.ego, in_env.ego)


@pytest.mark.parametrize(
    ("policy", "scenario", "cause"), [("ppo", "town", "this is a town"), ("ppo-town", "overtake", "this is a highway")]
)
def test_a_policy_is_refused_on_the_other_kind_of_road(policy, scenario, cause):
    pytest.importorskip("stable_baselines3")
    with pytest.raises(InputError, match=cause):
        make_agent(AGENTS / f"{policy}.zip").act(gym.make(ID, scenario=scenario).reset(seed=0)[0])


def test_the_env_refuses_highways_and_predictions():
    with pytest.raises(InputError, match="use HighwayOvertakeRL-v0"):
        gym.make(RL, scenario="overtake")
    with pytest.raises(InputError, match="use HighwayOvertakeRL-v0"):
        gym.make(RL).reset(options={"scenario": "overtake"})
    with pytest.raises(InputError, match="only on a highway"):
        gym.make(RL, predictions=True)


@pytest.mark.parametrize("actions", ["continuous", "discrete"])
def test_training_clones_an_expert_and_resumes(tmp_path, monkeypatch, actions):
    recipes = pytest.importorskip("bsmpc_gym.learning.recipes").TOWN_RECIPES
    small = recipes["ppo"]._replace(n_envs=2, keywords=recipes["ppo"].keywords | {"n_steps": 16, "batch_size": 32})
    monkeypatch.setitem(recipes, "ppo", small)
    options = {"scenarios": ["zebra", "red-light"], "actions": actions, "duration": 3, "progress": False}
    path = train(tmp_path / "town.zip", steps=100, expert="idm", **options)
    with pytest.raises(InputError, match="its expert was idm"):
        train(path, steps=200, resume=True, **options)
    train(path, steps=200, expert="idm", resume=True, **options)
    assert int(path.with_suffix(".curve.csv").read_text().splitlines()[-1].split(",")[0]) > 150
    env = gym.make(ID)
    assert make_agent(path).act(env.reset(seed=0)[0]) in env.action_space


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"scenarios": ["town", "dense"]}, "both towns and highways"),
        ({"scenarios": "town", "predictions": True}, "only on a highway"),
        ({"expert": "idm"}, "for ppo in towns"),
        ({"scenarios": "town", "expert": "imd"}, "imd"),
    ],
)
def test_training_refuses_before_it_writes(tmp_path, options, cause):
    pytest.importorskip("stable_baselines3")
    with pytest.raises(InputError, match=cause):
        train(tmp_path / "town.zip", **options)
    assert not list(tmp_path.iterdir())
