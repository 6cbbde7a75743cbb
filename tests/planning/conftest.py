"""Situations from closed-loop driving, for the tests of single stages."""

from typing import NamedTuple

import gymnasium as gym
import pytest

from bsmpc_gym import PredictorWrapper, make_agent
from bsmpc_gym.evaluation import rollout
from bsmpc_gym.planning.maneuvers.choice import plan_maneuvers
from bsmpc_gym.planning.plan import NO_PROPOSAL
from bsmpc_gym.planning.settings import Settings
from bsmpc_gym.planning.state import first_state, perceive
from bsmpc_gym.planning.tree.scenarios import list_scenarios
from bsmpc_gym.prediction.base import read_prediction
from bsmpc_gym.world.conventions import CAR
from bsmpc_gym.world.observation import read_view


class Stages(NamedTuple):
    """What the planner has made of an observation when the clustering is due."""

    scene: object
    maneuvers: object
    scenarios: object
    settings: object


@pytest.fixture(scope="session")
def stages():
    def run(obs, **keywords):
        view, prediction = read_view(obs), read_prediction(obs)
        state = first_state(view, False, CAR, Settings(**keywords), reactions=False)
        scene, settings = perceive(state, view, None, prediction, prediction, NO_PROPOSAL).scene, state.numbers
        maneuvers = plan_maneuvers(scene, None, state.aim, settings)
        return Stages(scene, maneuvers, list_scenarios(scene.modes, maneuvers, settings)[0], settings)

    return run


@pytest.fixture(scope="session")
def drive():
    """The steps of an episode, each with its plan and the truth after it, up to the first at which ``until`` holds."""

    def run(scenario, agent="bsmpc", seed=0, until=lambda step: False, env=None, **settings):
        agent, steps = make_agent(agent, **settings) if isinstance(agent, str) else agent, []
        for step in rollout.drive(rollout.make_env(scenario, **env or {}), agent, seed):
            if step.plan is not None:
                steps.append(step)
                if until(step):
                    break
        return steps

    return run


def _observations(seeds, every, **keywords):
    env, agent, found = PredictorWrapper(gym.make("HighwayOvertake-v0", **keywords)), make_agent("bsmpc"), []
    for seed in seeds:
        obs, _ = env.reset(seed=seed)
        for step in range(40):
            if step % every == 0:
                found.append(obs)
            obs, *_ = env.step(agent.act(obs))
    return found


@pytest.fixture(scope="session")
def study_observations():
    return _observations(range(0, 360, 37), 8)


@pytest.fixture(scope="session")
def crowded_observations():
    """Six SVs on three lanes: up to 324 scenarios, which a test can still list."""
    return _observations(range(6), 10, n_lanes=3, n_vehicles=6)
