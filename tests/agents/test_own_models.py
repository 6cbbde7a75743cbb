"""Models from users' own scripts drive as they did on the env that they learnt in."""

import contextlib
import copy
import functools
import inspect
import pickle
import sys
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers

from bsmpc_gym import (
    FeatureWrapper,
    InputError,
    ManeuverWrapper,
    PredictorWrapper,
    compare,
    make_agent,
    make_sb3_env,
    save_policy,
)
from bsmpc_gym.agents.policies.archive import LABEL

pytest.importorskip("sb3_contrib")
import sb3_contrib as contrib
import stable_baselines3 as sb3
import torch
from sb3_contrib.common.maskable.utils import get_action_masks
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import CheckpointCallback
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm
from stable_baselines3.common.torch_layers import FlattenExtractor
from stable_baselines3.common.vec_env import (
    DummyVecEnv,
    SubprocVecEnv,
    VecEnvWrapper,
    VecFrameStack,
    VecMonitor,
    VecNormalize,
)

ID, RL = "HighwayOvertake-v0", "HighwayOvertakeRL-v0"
SEED = 3  # the ego starts in the left lane


class OwnPPO(sb3.PPO):
    pass


def vector(make):
    return DummyVecEnv([make])


def learner(**keywords):
    return vector(lambda: gym.make(RL, **keywords))


def wrapped(*wraps, env_id=RL, **keywords):
    """One env inside these wrappers, innermost first."""
    return vector(lambda: functools.reduce(lambda env, wrap: wrap(env), wraps, gym.make(env_id, **keywords)))


def stack(size, padding="reset"):
    return lambda env: wrappers.FrameStackObservation(env, size, padding_type=padding)


def only(*keys):
    return lambda env: wrappers.FilterObservation(env, list(keys))


ON_POLICY = {"n_steps": 8, "batch_size": 8, "policy_kwargs": {"net_arch": [16]}}
OFF_POLICY = {"buffer_size": 50, "learning_starts": 12, "batch_size": 4, "policy_kwargs": {"net_arch": [16]}}


def trained(envs, algorithm=sb3.PPO, policy=None, callback=None, **keywords):
    """After 16 steps of learning, from weights large enough for its actions to depend on all that it sees."""
    policy = policy or ("MultiInputPolicy" if isinstance(envs.observation_space, gym.spaces.Dict) else "MlpPolicy")
    usual = OFF_POLICY if issubclass(algorithm, OffPolicyAlgorithm) else ON_POLICY
    usual = {name: value for name, value in usual.items() if name in inspect.signature(algorithm).parameters}
    model = algorithm(policy, envs, seed=0, **copy.deepcopy(usual | keywords))
    for weights in model.policy.parameters():
        weights.data += 0.1 * torch.randn_like(weights)
    model.learn(16, callback)
    if normalizer := model.get_vec_normalize_env():
        normalizer.training = False
    if envs.has_attr("update_running_mean"):
        envs.env_method("set_wrapper_attr", "update_running_mean", False)
    return model


def assert_drives_alike(model, *agents, envs=None, **keywords):
    """On the plain env, each agent takes the ego where ``model.predict`` takes it on the model's own env."""
    envs, state = envs or model.get_env(), None
    envs.seed(SEED)
    obs, expected = envs.reset(), []
    for _ in range(6):
        masks = {"action_masks": get_action_masks(envs)} if isinstance(model, contrib.MaskablePPO) else {}
        action, state = model.predict(obs, state, deterministic=True, **masks)
        obs, _, done, _ = envs.step(action)
        if done[0]:
            break
        expected.append(envs.env_method("snapshot")[0])
    assert len(expected) >= 4
    env = gym.make(ID, **keywords)
    env = PredictorWrapper(env) if agents[0].preprocessing.predictions else env
    for agent in (*agents, agents[0]):  # a second episode must not remember the first
        obs, _ = env.reset(seed=SEED)
        while obs["time"][0] < expected[-1].time:
            obs, *_ = env.step(agent.act(obs))
        np.testing.assert_allclose(env.unwrapped.snapshot().ego, expected[-1].ego, atol=1e-4)
    env.close()


def by_every_route(model, folder):
    """Agents of the model itself, of `save_policy`'s file, of that file loaded, and of that saved again."""
    save_policy(model, folder / "saved.zip")
    loaded = type(model).load(folder / "saved.zip")
    loaded.save(folder / "again.zip")
    return [make_agent(source) for source in (model, folder / "saved.zip", loaded, folder / "again.zip")]


ALGORITHMS = {  # the keywords of the env, and those of the model
    sb3.A2C: ({}, {}),
    sb3.DDPG: ({}, {}),
    sb3.DQN: ({"discrete": True}, {}),
    sb3.PPO: ({}, {}),
    sb3.SAC: ({"hold": 4, "predictions": True}, {}),
    sb3.TD3: ({}, {}),
    contrib.ARS: ({"duration": 2}, {"n_delta": 2, "zero_policy": False, "learning_rate": 0.001}),
    contrib.CrossQ: ({}, {}),
    contrib.MaskablePPO: ({"discrete": True}, {}),
    contrib.QRDQN: ({"discrete": True, "hold": 4}, {}),
    contrib.RecurrentPPO: ({}, {"policy": "MlpLstmPolicy", "policy_kwargs": {"lstm_hidden_size": 8}}),
    contrib.TQC: ({}, {"use_sde": True}),
    contrib.TRPO: ({}, {}),
    OwnPPO: ({"hold": 2}, {"use_sde": True}),
}


def test_the_libraries_have_no_other_algorithm():
    exported = [getattr(library, name) for library in (sb3, contrib) for name in library.__all__]
    assert {kind for kind in exported if inspect.isclass(kind) and issubclass(kind, BaseAlgorithm)} <= set(ALGORITHMS)


@pytest.mark.parametrize("algorithm", ALGORITHMS, ids=lambda algorithm: algorithm.__name__)
def test_a_trained_model_of_any_algorithm_is_an_agent(algorithm, tmp_path):
    of_env, of_model = ALGORITHMS[algorithm]
    model = trained(learner(**of_env), algorithm, callback=CheckpointCallback(14, tmp_path, "at"), **of_model)
    assert model._n_updates > 0
    model.save(tmp_path / "own.zip")
    reloaded = [algorithm.load(tmp_path / "own.zip", env) for env in (None, model.get_env())]
    with warnings.catch_warnings(action="error"):
        agents = [*by_every_route(model, tmp_path), *map(make_agent, [tmp_path / "own.zip", *reloaded])]
        early = make_agent(tmp_path / "at_14_steps.zip")
    assert_drives_alike(model, *agents)
    assert_drives_alike(algorithm.load(tmp_path / "at_14_steps.zip"), early, envs=model.get_env())


SOME = only("ego", "vehicles", "goal")
FLAT = wrappers.FlattenObservation
WRAPPINGS = {
    "raw actions": lambda: wrapped(FeatureWrapper, env_id=ID),
    "stacked": lambda: VecFrameStack(learner(), 3),
    "stacked by gymnasium": lambda: wrapped(stack(3)),
    "stacked on zeros": lambda: wrapped(stack(4, "zero")),
    "stacked on ones": lambda: wrapped(stack(3, np.ones(69, np.float32))),
    "stacked, flattened": lambda: wrapped(stack(4), FLAT),
    "stacked on zeros, flattened": lambda: wrapped(stack(4, "zero"), FLAT),
    "normalized": lambda: VecNormalize(learner()),
    "normalized, stacked": lambda: VecFrameStack(VecNormalize(learner()), 2),
    "stacked, normalized": lambda: VecNormalize(VecFrameStack(learner(), 2)),
    "normalized twice": lambda: VecNormalize(wrapped(wrappers.NormalizeObservation, stack(2))),
    "dict, flattened, normalized": lambda: VecNormalize(wrapped(ManeuverWrapper, FLAT, env_id=ID)),
    "dict, normalized": lambda: VecNormalize(wrapped(SOME, env_id=ID), norm_obs_keys=["ego", "vehicles"]),
    "dict, stacked": lambda: VecFrameStack(
        VecNormalize(wrapped(SOME, env_id=ID)), 3, {"ego": "last", "vehicles": "first", "goal": "last"}
    ),
    "dict, stacked, flattened": lambda: VecNormalize(wrapped(stack(2), FLAT, env_id=ID)),
    "dict, filtered, flattened": lambda: wrapped(SOME, FLAT, wrappers.NormalizeObservation, env_id=ID),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", WRAPPINGS)
def test_the_usual_wrappers_go_with_the_model(name, tmp_path):
    model = trained(WRAPPINGS[name]())
    assert_drives_alike(model, *by_every_route(model, tmp_path))


def test_wrappers_are_found_in_another_process():
    def make():
        return FLAT(stack(3)(gym.make(f"bsmpc_gym:{RL}")))

    with contextlib.closing(SubprocVecEnv([make], "fork" if sys.platform == "linux" else None)) as envs:
        model = trained(envs)
        assert_drives_alike(model, make_agent(model))


@pytest.mark.parametrize(
    ("name", "padding"),
    [
        ("stacked", "zero"),
        ("stacked by gymnasium", "reset"),
        ("stacked on zeros", "zero"),
        ("stacked, flattened", "reset"),
    ],
)
def test_a_file_of_sb3s_own_is_refused_until_the_padding_is_given(name, padding, tmp_path):
    model = trained(WRAPPINGS[name]())
    model.save(tmp_path / "own.zip")
    with pytest.raises(InputError, match="set padding=zero"):
        make_agent(tmp_path / "own.zip")
    assert_drives_alike(model, make_agent(tmp_path / "own.zip", padding=padding))


def scaled(model):
    """Metres are so large that they would saturate the network, whatever its other inputs."""
    for name, weights in model.policy.named_parameters():
        weights.data *= 0.02 if name.endswith("0.weight") else 1
    return model


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("order", ["first", "last"])
def test_a_stack_of_dicts_drives_from_a_file_of_sb3s_own(order, tmp_path):
    model = scaled(trained(VecFrameStack(wrapped(ManeuverWrapper, only("ego", "vehicles"), env_id=ID), 3, order)))
    model.save(tmp_path / "own.zip")
    assert_drives_alike(model, make_agent(tmp_path / "own.zip"), make_agent(model))


@pytest.mark.parametrize("wraps", [(), (FLAT,)], ids=["dict", "flattened"])
def test_a_policy_on_the_observation_of_another_simulator_drives(wraps, tmp_path):
    pytest.importorskip("highway_env")
    scene = {"scenario": "highway-fast-v0", "n_vehicles": 2}
    model = scaled(trained(wrapped(*wraps, env_id=ID, **scene)))
    model.save(tmp_path / "own.zip")
    assert_drives_alike(model, make_agent(model), make_agent(tmp_path / "own.zip"), **scene)


@pytest.mark.parametrize("algorithm", [sb3.PPO, sb3.SAC])
@pytest.mark.parametrize("wraps", [(FeatureWrapper,), (ManeuverWrapper, SOME)], ids=["features", "dict"])
def test_a_checkpoint_asks_for_statistics_only_if_it_needs_them(algorithm, wraps, tmp_path):
    for normalized in (False, True):
        envs = VecNormalize(wrapped(*wraps, env_id=ID), norm_obs=normalized)
        model = trained(envs, algorithm, callback=CheckpointCallback(16, tmp_path, "at", save_vecnormalize=True))
        loaded, source = algorithm.load(tmp_path / "at_16_steps.zip"), tmp_path / "at_16_steps.zip"
        if normalized:
            for refused in (source, loaded):
                with pytest.raises(InputError, match="set normalize to"):
                    make_agent(refused)
            source = tmp_path / "own.toml"
            source.write_text('agent = "at_16_steps.zip"\nnormalize = "at_vecnormalize_16_steps.pkl"')
        assert_drives_alike(loaded, make_agent(source), envs=model.get_env())


def test_stored_statistics_hold_until_the_model_learns_in_another_env(tmp_path):
    model = trained(VecNormalize(learner()))
    save_policy(model, tmp_path / "saved.zip")
    loaded = sb3.PPO.load(tmp_path / "saved.zip", learner())
    assert_drives_alike(model, make_agent(loaded))
    loaded.learn(16).save(tmp_path / "further.zip")
    assert_drives_alike(loaded, make_agent(loaded), make_agent(tmp_path / "further.zip"))


class Passing(VecEnvWrapper):
    def reset(self):
        return self.venv.reset()

    def step_wait(self):
        return self.venv.step_wait()


class Negated(wrappers.FlattenObservation):
    def observation(self, observation):
        return -observation


class Penalized(gym.Wrapper):
    def step(self, action):
        obs, reward, *rest = self.env.step(action)
        return obs, reward - 1, *rest


class Doubled(gym.RewardWrapper):
    def reward(self, reward):
        return 2 * reward


UNKNOWN = {
    "TransformObservation": lambda: wrapped(lambda env: wrappers.TransformObservation(env, np.negative, None)),
    "StickyAction": lambda: wrapped(lambda env: wrappers.StickyAction(env, 0.5), Monitor),
    "RepeatAction": lambda: wrapped(lambda env: wrappers.RepeatAction(env, 2), FeatureWrapper, env_id=ID),
    "MaxAndSkipObservation": lambda: VecNormalize(wrapped(wrappers.MaxAndSkipObservation)),
    "ActionMasker": lambda: wrapped(lambda env: ActionMasker(env, lambda _: np.ones(12, bool)), discrete=True),
    "Negated": lambda: wrapped(Negated),
    "Passing": lambda: VecMonitor(Passing(make_sb3_env(1))),
    "NormalizeObservation": lambda: wrapped(wrappers.NormalizeObservation, wrappers.NormalizeObservation),
}


@pytest.mark.parametrize("name", UNKNOWN)
def test_a_wrapper_that_an_agent_cannot_repeat_is_refused(name, tmp_path):
    model = sb3.PPO("MlpPolicy", UNKNOWN[name]())
    for use in (make_agent, functools.partial(save_policy, path=tmp_path / "saved.zip")):
        with pytest.raises(InputError, match=f"env has (a {name}, .*act\\(obs\\)|{name} twice)"):
            use(model)


def test_wrappers_that_change_only_rewards_are_known_or_can_be_ignored():
    envs = wrapped(Doubled, Penalized, wrappers.NormalizeReward, wrappers.RecordEpisodeStatistics, max_episode_steps=9)
    model = trained(VecMonitor(envs))
    with pytest.raises(InputError, match=r"ignore_wrappers=\['Penalized'\]"):
        make_agent(model)
    assert_drives_alike(model, make_agent(model, ignore_wrappers=["Penalized"]))


def test_a_model_acts_as_in_the_env_where_it_last_learnt():
    model = trained(learner(hold=5))
    model.set_env(learner(hold=2))
    assert make_agent(model).preprocessing.hold == 5
    assert make_agent(model.learn(8)).preprocessing.hold == 2


def test_schedules_and_numpy_numbers_need_no_trust(tmp_path):
    network = {"net_arch": [np.int64(8)], "activation_fn": torch.nn.ELU, "log_std_init": np.log(0.5)}
    model = trained(learner(), learning_rate=lambda left: 1e-3 * left, policy_kwargs=network)
    model.save(tmp_path / "own.zip")
    assert_drives_alike(model, make_agent(tmp_path / "own.zip"))


def test_a_file_without_the_statistics_of_gymnasiums_wrapper_is_refused(tmp_path):
    for envs in (
        wrapped(wrappers.NormalizeObservation),
        wrapped(ManeuverWrapper, FLAT, wrappers.NormalizeObservation, env_id=ID),
    ):
        sb3.PPO("MlpPolicy", envs).save(tmp_path / "own.zip")
        with pytest.raises(InputError, match="save it with save_policy"):
            make_agent(tmp_path / "own.zip")


def test_a_mask_holds_against_the_networks_wish():
    model = contrib.MaskablePPO("MlpPolicy", gym.make(RL, discrete=True), seed=0)
    brake_left, hold_right = 2, 6
    model.policy.action_net.bias.data[[brake_left, hold_right]] = torch.tensor([20.0, 10.0])
    features, _ = gym.make(RL, discrete=True).reset(seed=SEED)
    assert make_agent(model).predict(features)[0] == hold_right
    assert_drives_alike(model, make_agent(model))


def test_a_checkpoint_is_an_agent_of_the_command(bsmpc):
    model = sb3.PPO("MlpPolicy", FeatureWrapper(ManeuverWrapper(gym.make(ID))), n_steps=8, batch_size=8, n_epochs=1)
    model.learn(8, CheckpointCallback(8, "."))
    assert bsmpc("run --agent rl_model_8_steps.zip").code == 0


def test_a_setting_settles_what_an_older_file_leaves_open(tmp_path):
    for discrete in (False, True):
        model = trained(learner(discrete=discrete, hold=5))
        delattr(model.action_space, LABEL)
        model.save(path := tmp_path / "own.zip")
        with pytest.raises(InputError, match="set hold" if discrete else "set actions=continuous"):
            make_agent(path)
        actions = None if discrete else "continuous"
        with pytest.raises(InputError, match="set hold"):
            make_agent(path, actions=actions)
        assert_drives_alike(model, make_agent(path, hold=5, actions=actions))


def test_a_network_with_a_class_of_ones_own_needs_trust(tmp_path):
    class Halved(FlattenExtractor):
        def forward(self, observations):
            return observations / 2

    model = trained(learner(), policy_kwargs={"features_extractor_class": Halved})
    model.save(tmp_path / "own.zip")
    with pytest.raises(InputError, match="its policy_kwargs would run 'class Halved'"):
        make_agent(tmp_path / "own.zip")
    agent = make_agent(tmp_path / "own.zip", trust=True)
    assert_drives_alike(model, agent, pickle.loads(pickle.dumps(agent)), make_agent(model))


def test_a_model_in_memory_is_compared_like_its_file(tmp_path):
    model = trained(learner())
    model.save(tmp_path / "own.zip")
    agents = {"mine": model, "file": tmp_path / "own.zip"}
    results = compare(agents, episodes=2, jobs=1, out=tmp_path / "study", progress=False)
    rewards = {label: [one.metrics.reward for one in results.episodes if one.agent == label] for label in agents}
    assert rewards["mine"] == rewards["file"]
    again = compare(agents, episodes=2, jobs=1, out=tmp_path / "study", progress=False)  # read, not driven
    np.testing.assert_equal(again.rows(), results.rows())  # the step times too


def test_actions_that_a_wrapper_has_rescaled_are_refused(tmp_path):
    sb3.PPO("MlpPolicy", wrappers.RescaleAction(gym.make(RL), np.float32(0), np.float32(1))).save(tmp_path / "own.zip")
    with pytest.raises(InputError, match=r"acts in Box\(0.0, 1.0"):
        make_agent(tmp_path / "own.zip")
