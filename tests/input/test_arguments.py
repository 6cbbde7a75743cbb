"""Bad keywords, actions and observations: each gets an error that names the cause, and spoils nothing."""

import gymnasium as gym
import numpy as np
import pytest

from bsmpc_gym import InputError, PredictorWrapper, make_agent

ENV = "HighwayOvertake-v0"


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"n_vehicle": 3}, "did you mean 'n_vehicles'"),
        ({"n_lanes": 0}, "n_lanes must be between 1 and 16"),
        ({"n_lanes": 2.5}, "n_lanes must be a whole number"),
        ({"n_vehicles": 2.5}, "n_vehicles must be a whole number"),
        ({"n_lanes": True}, "n_lanes must be a whole number"),
        ({"n_vehicles": 10**9}, "n_vehicles must be between 0 and 500"),
        ({"duration": np.nan}, "duration must be finite"),
        ({"reactive": "no"}, "reactive must be true or false"),
        ({"planning_problem": 1}, "CommonRoad files only"),
        ({"scenario": "cutin"}, "did you mean 'cut-in'"),
        ({"scenario": 5}, "a name, a path or a Scenario"),
        ({"scenario": "scene.yaml"}, "must end in .toml, .xml, .pb or .sumocfg"),
        ({"scenario": "~no-such-user/scene.toml"}, "no folder"),
        ({"scenario": "a\0.toml"}, "not a valid path"),
        ({"scenario": "cut-in", "n_vehicles": 3}, "needs random traffic"),
        ({"delay": 0.25}, "delay must be a whole number of steps of 0.1 s, not 0.25"),
        ({"delay": -0.1}, "delay must be between 0 and 2"),
        ({"scenario": "dense-merge:cooperation=2"}, "cooperation must be between 0 and 1"),
        ({"scenario": "dense-merge:speed=fast"}, "speed must be a number, not 'fast'"),
        ({"scenario": "dense-merge:drivers=buton"}, "did you mean 'bouton'"),
        ({"scenario": "road.XODR"}, "netconvert --opendrive-files"),
        ({"scenario": "tracks.csv"}, "commonroad-dataset-converter"),
        ({"scenario": "case.xosc"}, "commonroad-openscenario-converter"),
    ],
)
def test_a_bad_keyword_is_refused_when_the_env_is_made(make, keywords, cause):
    with pytest.raises(InputError, match=cause):
        make(ENV, **keywords)


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
@pytest.mark.parametrize("name", [ENV, "HighwayOvertakeRL-v0"])
def test_an_unknown_keyword_is_also_pythons_type_error(make, name):
    """TorchRL passes ``frameskip``, and tries again without it if it reads these words."""
    with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'") as raised:
        make(name, frameskip=1)
    assert isinstance(raised.value, InputError)


def test_numpy_numbers_serve_as_keywords():
    scenario = gym.make(ENV, n_lanes=np.int32(3), duration=np.float32(2), reactive=np.True_).unwrapped.scenario
    assert (scenario.n_lanes, scenario.duration, scenario.traffic.reactive) == (3, 2.0, True)


@pytest.mark.parametrize(
    ("action", "cause"),
    [
        ([np.nan, 0], "not finite.*NaN"),
        ([0, -np.inf], "not finite.*infinity"),
        ([0, 0, 0], r"shape \(3,\), not \(2,\)"),
        ([0.0], "shape"),
        ([[0, 0]], "shape"),
        (1, "shape"),
        (None, "shape|array of numbers"),
        ("left", "array of numbers"),
    ],
)
def test_a_bad_action_is_refused_and_the_episode_goes_on(action, cause):
    env, undisturbed = gym.make(ENV).unwrapped, gym.make(ENV).unwrapped
    env.reset(seed=1)
    undisturbed.reset(seed=1)
    with pytest.raises(InputError, match=cause):
        env.step(action)
    np.testing.assert_equal(env.step([0.5, 0]), undisturbed.step([0.5, 0]))


def spoiled(key, change):
    return lambda obs: {**obs, key: change(obs[key])}


@pytest.mark.parametrize("name", ["bsmpc", "idm"])
@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (spoiled("ego", lambda ego: ego * np.nan), "'ego' is not finite"),
        (spoiled("vehicles", lambda vehicles: vehicles + np.inf), "'vehicles' is not finite"),
        (spoiled("ego", lambda ego: ego[:4]), r"'ego' has shape \(4,\)"),
        (spoiled("lane_edges", np.transpose), "'lane_edges' has shape"),
        (spoiled("time", lambda time: "noon"), "'time' is not an array of numbers"),
        (lambda obs: {key: value for key, value in obs.items() if key != "goal"}, "no 'goal'"),
        (lambda obs: (obs, {}), r"reset\(\) returns \(obs, info\)"),
    ],
)
def test_a_bad_observation_is_refused_and_the_agent_goes_on(name, spoil, cause):
    obs, _ = PredictorWrapper(gym.make(ENV)).reset(seed=1)
    agent = make_agent(name)
    with pytest.raises(InputError, match=cause):
        agent.act(spoil(obs))
    assert agent.act(obs) == pytest.approx(make_agent(name).act(obs))


def test_predictions_that_are_missing_or_not_finite_are_refused():
    plain, _ = gym.make(ENV).reset(seed=1)
    with pytest.raises(InputError, match="PredictorWrapper"):
        make_agent("bsmpc").act(plain)
    obs, _ = PredictorWrapper(gym.make(ENV)).reset(seed=1)
    for key in (key for key in obs.keys() - plain.keys() if obs[key].dtype == float):
        with pytest.raises(InputError, match=f"'{key}' is not finite"):
            make_agent("bsmpc").act({**obs, key: obs[key] * np.nan})
