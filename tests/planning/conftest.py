"""Situations from closed-loop driving, for the tests of single stages."""

from typing import NamedTuple

import gymnasium as gym
import pytest

from bsmpc_gym import PredictorWrapper, make_agent
from bsmpc_gym.planning.intent import new_intent
from bsmpc_gym.planning.maneuvers import plan_maneuvers
from bsmpc_gym.planning.scene import build_scene
from bsmpc_gym.planning.settings import Settings
from bsmpc_gym.prediction.base import read_prediction
from bsmpc_gym.world.observation import read_view


class Situation(NamedTuple):
    obs: dict
    scene: object
    maneuvers: object
    settings: object


def _situations(seeds, every, **keywords):
    env, agent = PredictorWrapper(gym.make("HighwayOvertake-v0", **keywords)), make_agent("bsmpc")
    settings, found = Settings().as_record(), []
    for seed in seeds:
        obs, _ = env.reset(seed=seed)
        for step in range(40):
            if step % every == 0:
                scene = build_scene(read_view(obs), read_prediction(obs), settings, False)
                found.append(Situation(obs, scene, plan_maneuvers(scene, new_intent(), settings), settings))
            obs, *_ = env.step(agent.act(obs))
    return found


@pytest.fixture(scope="session")
def study_situations():
    return _situations(range(0, 360, 37), 8)


@pytest.fixture(scope="session")
def crowded_situations():
    """Six SVs on three lanes: up to 324 scenarios, which can still be listed."""
    return _situations(range(6), 10, n_lanes=3, n_vehicles=6)
