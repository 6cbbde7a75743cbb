"""The shield, as a wrapper and as a setting of a policy agent."""

import copy
import json
import pickle
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from bsmpc_gym import (
    FeatureWrapper,
    InputError,
    ManeuverWrapper,
    PredictorWrapper,
    Scenario,
    ShieldWrapper,
    compare,
    make_agent,
)
from bsmpc_gym.agents.actions import decide, follow
from bsmpc_gym.agents.batch import batch_of_one
from bsmpc_gym.agents.shield import propose
from bsmpc_gym.world.conventions import SPEED, D, S

ID, RL = "HighwayOvertake-v0", "HighwayOvertakeRL-v0"
RELEASED = Path(__file__).parents[1] / "agents" / "data" / "ppo-0.1.zip"  # it runs into standing cars
EMPTY = Scenario(duration=6, ego={"lane": 0, "speed": 20}, vehicles=[])
ALONGSIDE = Scenario(duration=6, ego={"lane": 0, "speed": 22}, vehicles=[{"s": 0, "lane": 1, "speed": 22}])


def hold(env, action):
    """The infos of an episode in which the action never changes, and the ego's last state."""
    env.reset(seed=0)
    infos, done = [], False
    while not done:
        *_, terminated, truncated, info = env.step(np.array(action, np.float32))
        infos.append(info)
        done = terminated or truncated
    return infos, env.unwrapped.snapshot().ego


@pytest.mark.parametrize("action", [(0, 0), (0.4, 0), (-0.3, 0), (0, 1)])
def test_a_safe_maneuver_is_driven_much_as_the_tracker_would(action):
    infos, ego = hold(ShieldWrapper(gym.make(RL, scenario=EMPTY)), action)
    _, tracked = hold(gym.make(RL, scenario=EMPTY), action)
    assert not any(info["intervened"] for info in infos) and infos[-1]["intervention_rate"] == 0
    assert ego[S] == pytest.approx(tracked[S], rel=0.04)
    assert ego[SPEED] == pytest.approx(tracked[SPEED], abs=1.5)
    assert round(ego[D] / 3.75) == round(tracked[D] / 3.75)


def test_a_lane_change_takes_about_as_long_as_with_the_tracker():
    halfway = Scenario(duration=2, ego={"lane": 0, "speed": 20}, vehicles=[])
    _, ego = hold(ShieldWrapper(gym.make(RL, scenario=halfway)), (0, 1))
    _, tracked = hold(gym.make(RL, scenario=halfway), (0, 1))
    assert ego[D] == pytest.approx(tracked[D], abs=0.5)


@pytest.mark.parametrize(
    ("scenario", "action"),
    [(ALONGSIDE, (0, 1)), ("hard-brake", (1, 0)), ("stalled-car", (1, 0)), ("lane-drop", (0, 0))],
)
def test_a_maneuver_that_would_crash_is_replaced(scenario, action):
    env = gym.make(RL, scenario=scenario)
    infos, _ = hold(ShieldWrapper(env), action)
    assert not (infos[-1]["collision"] or infos[-1]["off_road"])
    assert 0 < infos[-1]["intervention_rate"] <= np.mean([info["intervened"] for info in infos]) + 0.02
    infos, _ = hold(env, action)  # the env inside is as it was
    assert infos[-1]["collision"] or infos[-1]["off_road"]


def test_a_random_policy_crashes_only_without_the_shield():
    def crashes(env):
        count = 0
        for seed in range(12):
            env.reset(seed=seed)
            env.action_space.seed(seed)
            terminated = truncated = False
            while not (terminated or truncated):
                _, _, terminated, truncated, _ = env.step(env.action_space.sample())
            count += terminated
        return count

    env = gym.make(RL, scenario="cut-in")
    assert crashes(env) > 0
    assert crashes(ShieldWrapper(env)) == 0


@pytest.mark.parametrize(
    "make",
    [
        lambda: FeatureWrapper(ShieldWrapper(gym.make(ID))),
        lambda: FeatureWrapper(ShieldWrapper(ManeuverWrapper(PredictorWrapper(gym.make(ID))))),
        lambda: ShieldWrapper(FeatureWrapper(ManeuverWrapper(gym.make(ID)))),
        lambda: gym.make(ShieldWrapper(gym.make(RL)).spec),
        lambda: gym.make(FeatureWrapper(ShieldWrapper(gym.make(ID))).spec),
        lambda: pickle.loads(pickle.dumps(ShieldWrapper(gym.make(RL)))),
    ],
)
def test_every_order_of_wrappers_gives_the_same_drive(make):
    np.testing.assert_array_equal(hold(make(), (1, -1))[1], hold(ShieldWrapper(gym.make(RL)), (1, -1))[1])


@pytest.mark.filterwarnings("ignore:.*different from the unwrapped")
def test_the_wrapper_passes_gymnasiums_checker():
    check_env(ShieldWrapper(gym.make(RL, discrete=True)), skip_render_check=True)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: ShieldWrapper(FeatureWrapper(gym.make(ID))), "in this order"),
        (lambda: ShieldWrapper(ShieldWrapper(gym.make(RL))), "already"),
        (lambda: ShieldWrapper(gym.make_vec(RL, 2)), "single env"),
        (lambda: ShieldWrapper(gym.make(RL), riks=0), "risk"),
    ],
)
def test_a_wrong_use_is_refused(make, cause):
    with pytest.raises(InputError, match=cause):
        make()


@pytest.mark.parametrize("action", [(0.5, 0), (-0.1, 1), (0, -1)])
def test_raw_inputs_propose_the_maneuver_that_they_track(action):
    view = batch_of_one(gym.make(ID, scenario=Scenario(road={"lanes": 3}, ego={"lane": 1, "speed": 20})).reset()[0])
    maneuver = decide("continuous", view, np.array([action], float))
    inputs = decide("raw", view, follow("continuous", view, maneuver))
    assert propose("raw", view, inputs) == pytest.approx(propose("continuous", view, maneuver))
    assert propose("raw", view, inputs).lane == 1 + action[1]


class TestWithAPolicy:
    @pytest.fixture(autouse=True)
    def _sb3(self):
        self.sb3 = pytest.importorskip("stable_baselines3")

    def test_the_report_says_how_often_it_stepped_in(self):
        agents = {"alone": make_agent(RELEASED), "shielded": make_agent(RELEASED, shield=True)}
        results = compare(agents, scenarios="hard-brake", episodes=1)
        alone, shielded = results.summary.values()
        assert (alone.collision.value, shielded.collision.value) == (1, 0)
        assert np.isnan(alone.interventions.value) and 0 < shielded.interventions.value < 1
        assert "Shield %" in str(results)

    def test_it_is_a_setting_in_a_file_and_on_the_command_line(self, bsmpc):
        Path("safe.toml").write_text(f"agent = '{RELEASED}'\nshield = true\nhorizon = 35\n")
        typed = bsmpc("run -s cut-in --json --set shield=true --set horizon=35 -a", RELEASED)
        runs = [json.loads(outcome.out) for outcome in (typed, bsmpc("run -s cut-in --json -a safe.toml"))]
        assert runs[0]["intervention_steps"] == runs[1]["intervention_steps"] > 0
        assert bsmpc("run --set risk=0 -a", RELEASED).is_refusal("shield=true")

    def test_a_policy_that_was_trained_behind_it_keeps_it(self, tmp_path):
        env = ShieldWrapper(gym.make(RL), headway=2.0)
        model = self.sb3.PPO("MlpPolicy", env, n_steps=8, batch_size=8, n_epochs=1, seed=0).learn(8)
        model.save(tmp_path / "model.zip")
        agent, plain = make_agent(tmp_path / "model.zip"), gym.make(ID)
        features, obs = env.reset(seed=3)[0], plain.reset(seed=3)[0]
        for _ in range(10):
            features = env.step(model.predict(features, deterministic=True)[0])[0]
            for _ in range(3):
                obs = plain.step(agent.act(obs))[0]
            agent = copy.deepcopy(agent)
        np.testing.assert_allclose(obs["ego"], env.unwrapped.snapshot().ego, atol=1e-6)
        assert agent.plan.proposal == env.plan.proposal and agent.settings.headway == 2
        assert make_agent(tmp_path / "model.zip", shield=False).settings is None

    def test_on_features_a_shielded_agent_refuses(self):
        with pytest.raises(InputError, match="ShieldWrapper"):
            make_agent(RELEASED, shield=True).predict(gym.make(RL).reset(seed=0)[0])
