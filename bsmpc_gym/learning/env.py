"""``HighwayOvertakeRL-v0`` and ``UrbanDriveRL-v0``: the envs with features and maneuver actions in place."""

from typing import Annotated, Any, Self

import gymnasium
import numpy as np
from gymnasium.vector.utils import batch_space

from bsmpc_gym.agents.actions import DEFAULT_HOLD, lane_masks
from bsmpc_gym.agents.base import FixedSettings
from bsmpc_gym.agents.features import encode, feature_space
from bsmpc_gym.agents.policies.archive import Preprocessing
from bsmpc_gym.envs.catalog import ScenarioSource, configure_scenario
from bsmpc_gym.envs.dynamics import HOLD, START_NEXT
from bsmpc_gym.envs.highway import HighwayOvertakeEnv
from bsmpc_gym.envs.urban import UrbanDriveEnv
from bsmpc_gym.envs.vector import MAX_ENVS, HighwayOvertakeVectorEnv
from bsmpc_gym.learning.batch import (
    POLICY_KEYWORDS,
    PolicyBatch,
    labelled_space,
    maneuver_preprocessing,
    read_policy_actions,
)
from bsmpc_gym.learning.sources import Scenarios, read_sources
from bsmpc_gym.learning.wrappers import FeatureWrapper, ManeuverWrapper
from bsmpc_gym.prediction.wrapper import PredictorWrapper
from bsmpc_gym.support.checks import InputError, Within, convert, require_known_keywords
from bsmpc_gym.support.imports import require_extra
from bsmpc_gym.world.conventions import Array, Floats
from bsmpc_gym.world.recording import Snapshot
from bsmpc_gym.world.scenario import Scenario

_KEYWORDS = ["scenario", "render_mode", "discrete", "hold", "predictions", *(configure_scenario.__kwdefaults__ or ())]


class HighwayOvertakeRLEnv(FixedSettings, gymnasium.Wrapper):
    """``HighwayOvertake-v0`` in the form that RL libraries learn from as it is.

    Action
        A maneuver that lasts ``hold`` steps: two numbers in [-1, 1], or with ``discrete=True`` one of 12.
        See `ManeuverWrapper`.
    Observation
        69 features of the order of 1 in any scenario, or 96 with ``predictions=True``. See `FeatureWrapper`.
    Reward, start and end
        Those of ``HighwayOvertake-v0``, whose keywords it takes. Rewards add up over a maneuver.
    """

    metadata = HighwayOvertakeEnv.metadata
    spec = None  # its own, which `gymnasium.make` sets
    _world_class = HighwayOvertakeEnv
    _fixed = POLICY_KEYWORDS

    def __init__(
        self,
        scenario: ScenarioSource | None = None,
        render_mode: str | None = None,
        *,
        discrete: bool = False,
        hold: int = DEFAULT_HOLD,
        predictions: bool = False,
        **keywords: Any,
    ) -> None:
        require_known_keywords(keywords, _KEYWORDS)
        self._world = world = self._world_class(scenario, render_mode, **keywords)
        inner = PredictorWrapper(world) if convert("predictions", predictions, bool) else world
        super().__init__(FeatureWrapper(ManeuverWrapper(inner, discrete, hold), predictions))
        self.metadata = self.env.metadata

    @property
    def unwrapped(self) -> Self:
        """The wrappers inside are part of this env, so libraries that unwrap it still get features."""
        return self

    @property
    def _np_random(self) -> np.random.Generator | None:  # type: ignore[override]
        """Gymnasium's checker reads it of the unwrapped env."""
        return self._world._np_random

    @property
    def scenario(self) -> Scenario:
        """Assign another to drive it from the next `reset` on."""
        return self._world.scenario

    @scenario.setter
    def scenario(self, source: ScenarioSource) -> None:
        self._world.scenario = source

    def snapshot(self) -> Snapshot:
        """The true state, for drawing and scoring."""
        return self._world.snapshot()


class _TownsOnly(UrbanDriveEnv):
    def _taken(self, scenario: Scenario) -> Scenario:
        if not scenario.is_town:
            raise InputError(f"{scenario.name!r} is a highway, which has other features; use HighwayOvertakeRL-v0")
        return scenario


class UrbanDriveRLEnv(HighwayOvertakeRLEnv):
    """``UrbanDrive-v0`` in the form that RL libraries learn from as it is.

    Its actions and keywords are those of `HighwayOvertakeRLEnv`, but for ``predictions``. The tracker follows the
    route, and the oncoming lane is a lane wherever passing is allowed. The observation is 183 features in any town:
    see `bsmpc_gym.agents.town_features`.
    """

    _world_class = _TownsOnly


class HighwayOvertakeRLVectorEnv(FixedSettings, HighwayOvertakeVectorEnv):
    """The native vector form, which steps exactly as that many single envs would."""

    fixed_spaces = False
    preprocessing: Preprocessing
    _fixed = POLICY_KEYWORDS

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioSource | None = None,
        *,
        discrete: bool = False,
        hold: int = DEFAULT_HOLD,
        predictions: bool = False,
        **keywords: Any,
    ) -> None:
        require_known_keywords(keywords, [*_KEYWORDS, "autoreset_mode", "max_episode_steps"])
        self._fix(preprocessing=maneuver_preprocessing(discrete, hold, predictions))
        super().__init__(num_envs, scenario, **keywords)
        self._batch = PolicyBatch(self._simulator, self.preprocessing)
        self.single_observation_space = feature_space(predictions)
        self.single_action_space = labelled_space(self.preprocessing)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    def action_masks(self) -> Array:
        """(envs, 12) bool: the discrete maneuvers whose lane is there."""
        if self.preprocessing.actions != "discrete" or not self._started.all():
            raise InputError("action masks need discrete=True, and an env that has been reset")
        return lane_masks(encode(self._batch.view))

    def _drive(self, actions: Array) -> Floats:
        terms = self._batch.drive(read_policy_actions(self.preprocessing.actions, actions, (self.num_envs,)))
        if self._ended.any():
            self._simulator.move(np.where(self._ended, START_NEXT, HOLD))
        return terms

    def _observe(self) -> Array:
        self._batch.simulator, self._batch.view = self._simulator, self._simulator.observe()
        return self._batch.features()


def make_sb3_env(
    n_envs: int = 64,
    scenario: Scenarios | None = None,
    *,
    seed: int | None = None,
    discrete: bool = False,
    hold: int = DEFAULT_HOLD,
    predictions: bool = False,
    **env_keywords: Any,
) -> Any:
    """``n_envs`` of ``HighwayOvertakeRL-v0`` as one compiled stable-baselines3 ``VecEnv``, with episode statistics.

    ``scenario`` may also be a list, whose members share the envs evenly, or ``"random-traffic"``, on which
    ``bsmpc train`` learns. Env ``i`` starts with episode ``seed + i``.
    """
    require_known_keywords(env_keywords, [*_KEYWORDS, "seed"])
    require_extra("rl")
    from bsmpc_gym.learning.sb3_env import BatchedVecEnv

    if env_keywords.pop("render_mode", None) is not None:
        raise InputError("the native vector env does not draw; render a single HighwayOvertakeRL-v0")
    n_envs = convert("n_envs", n_envs, Annotated[int, Within(1, MAX_ENVS)])
    preprocessing = maneuver_preprocessing(discrete, hold, predictions)
    envs = BatchedVecEnv(read_sources(scenario, env_keywords), n_envs, preprocessing, **env_keywords)
    if seed is not None:
        envs.seed(convert("seed", seed, Annotated[int, Within(0, 2**62)]))
    return envs
