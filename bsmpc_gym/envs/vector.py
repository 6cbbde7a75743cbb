"""The native vector form of ``HighwayOvertake-v0``, which ``gym.make_vec`` picks by default."""

from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from bsmpc_gym.envs.catalog import RESET_OPTIONS, ScenarioSource, configure_scenario, later_scenario
from bsmpc_gym.envs.dynamics import DRIVE, HOLD, START, START_NEXT
from bsmpc_gym.envs.reward import TERMS
from bsmpc_gym.envs.simulator import Simulator, read_actions, read_seed
from bsmpc_gym.simulators.spaces import action_space
from bsmpc_gym.support.checks import InputError, Within, choose, convert, require_known_keywords
from bsmpc_gym.world.conventions import N_INPUTS, Array, Floats
from bsmpc_gym.world.scenario import Scenario

MAX_ENVS = 1_000_000
MAX_STEPS = 2**63 - 1


class HighwayOvertakeVectorEnv(VectorEnv):
    """Steps ``num_envs`` episodes in one compiled pass, exactly as that many single envs would run.

    It takes the single env's keywords, ``max_episode_steps`` and any ``autoreset_mode``. It does not draw.
    """

    fixed_spaces = True

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioSource | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: None = None,
        max_episode_steps: int | None = None,
        **keywords: Any,
    ) -> None:
        if render_mode is not None:
            raise InputError("the native vector env does not draw; pass vectorization_mode='sync' to render")
        self.num_envs = convert("num_envs", num_envs, Annotated[int, Within(1, MAX_ENVS)])
        self._simulator = Simulator(configure_scenario(scenario, **keywords), self.num_envs)
        self._keywords, limit = keywords, MAX_STEPS if max_episode_steps in (None, -1) else max_episode_steps
        self._max_steps = convert("max_episode_steps", limit, Annotated[int, Within(1, MAX_STEPS)])
        modes = {mode.value: mode for mode in AutoresetMode}
        mode = choose("autoreset_mode", str(getattr(autoreset_mode, "value", autoreset_mode)), modes)
        self.metadata = {"autoreset_mode": modes[mode], "render_modes": []}
        self._steps = np.zeros(self.num_envs, int)  # calls of `step`, each of which may be a whole maneuver
        self._started = np.zeros(self.num_envs, bool)
        self._ended = np.zeros(self.num_envs, bool)
        self.single_action_space = action_space()
        self.single_observation_space = self._simulator.observation_space()
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)

    @property
    def scenario(self) -> Scenario:
        """All envs share it, so it changes only when all are reset."""
        return self._simulator.scenario

    @scenario.setter
    def scenario(self, _: ScenarioSource) -> None:
        raise InputError('the envs of a batch change their scenario together: reset(options={"scenario": ...})')

    @VectorEnv.np_random.setter  # type: ignore[attr-defined]
    def np_random(self, generator: np.random.Generator) -> None:
        """Assigning one draws anew, in every episode, all that has not happened yet."""
        if self._started.any():
            self._simulator.redraw(generator)
        self._np_random, self._np_random_seed = generator, -1

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Start every env, or those of ``options["reset_mask"]``. One seed ``n`` gives env ``i`` ``n + i``.

        ``options["scenario"]`` is driven from now on.
        """
        chosen, seeds = self._reset_mask(options or {}), self._seeds(seed)
        if options and "scenario" in options:
            old = self._simulator
            scenario = old.fitting(later_scenario(options["scenario"], self._keywords | options), self.fixed_spaces)
            self._simulator = Simulator(scenario, self.num_envs, old.n_slots if self.fixed_spaces else 1)
            self._simulator.episodes["seed"] = old.episodes["seed"]
        moves = np.where(chosen, START_NEXT, HOLD)
        for env, given in enumerate(seeds):
            if chosen[env] and (given is not None or not self._started[env]):
                moves[env] = START
                self._simulator.episodes["seed"][env] = self.np_random.integers(2**63) if given is None else given
        self._started |= chosen
        self._ended &= ~chosen
        self._steps[chosen] = 0
        terms = self._simulator.move(moves)
        return self._observe(), self._info(terms, chosen)

    def step(self, actions: Array) -> tuple[Any, Array, Array, Array, dict[str, Any]]:
        mode = self.metadata["autoreset_mode"]
        if not self._started.all() or (mode == AutoresetMode.DISABLED and self._ended.any()):
            raise ResetNeeded("reset every env that has not started or has ended before step()")
        terms = self._drive(actions)
        self._steps = np.where(self._ended, 0, self._steps + 1)
        self._simulator.episodes["truncated"] |= self._steps >= self._max_steps
        terminated, truncated = self._simulator.crashed, self._simulator.episodes["truncated"].copy()
        obs = self._observe()
        info = self._info(terms, self._started)
        self._ended = terminated | truncated
        if mode == AutoresetMode.SAME_STEP and self._ended.any():
            obs, info = self._restart_at_once(obs, terms)
        return obs, terms.sum(axis=1), terminated, truncated, info

    def _drive(self, actions: Array) -> Floats:
        """Restart the envs that have ended, and drive the others. Returns the reward terms."""
        checked = read_actions(actions, (self.num_envs, N_INPUTS))
        return self._simulator.move(np.where(self._ended, START_NEXT, DRIVE), checked)

    def _observe(self) -> Any:
        return self._simulator.observe()._asdict()

    def _restart_at_once(self, obs: Any, terms: Floats) -> tuple[Any, dict[str, Any]]:
        ended, self._ended = self._ended, np.zeros(self.num_envs, bool)
        final_obs = np.full(self.num_envs, None)
        for env in np.flatnonzero(ended):
            final_obs[env] = {key: array[env] for key, array in obs.items()} if isinstance(obs, dict) else obs[env]
        final = {"final_obs": final_obs, "final_info": self._info(terms, ended)}
        self._simulator.move(np.where(ended, START_NEXT, HOLD))
        self._steps[ended] = 0
        info = self._info(terms * ~ended[:, None], self._started)
        return self._observe(), info | _with_masks(final, ended)

    def _info(self, terms: Floats, valid: Array) -> dict[str, Any]:
        info = {name: self._simulator.episodes[name] * valid for name in (*self._simulator.flags, "seed")}
        info["reward_terms"] = _with_masks(dict(zip(TERMS, terms.T * valid, strict=True)), valid)
        return _with_masks(info, valid)

    def _reset_mask(self, options: dict[str, Any]) -> Array:
        require_known_keywords(options, [*RESET_OPTIONS, "reset_mask"])
        if {"reset_mask", "scenario"} <= options.keys():
            raise InputError("reset takes the option reset_mask or scenario, since all envs share their scenario")
        mask = np.asarray(options.get("reset_mask", np.ones(self.num_envs, bool)))
        if mask.shape != (self.num_envs,) or mask.dtype != bool:
            raise InputError(f"reset_mask must hold {self.num_envs} booleans")
        return mask

    def _seeds(self, seed: int | Sequence[int | None] | None) -> list[int | None]:
        if seed is None:
            return [None] * self.num_envs
        if isinstance(seed, str) or not isinstance(seed, Sequence | np.ndarray):
            first = read_seed(seed)
            super().reset(seed=first)
            return [read_seed(first + env) for env in range(self.num_envs)]
        if len(seed) != self.num_envs:
            raise InputError(f"{len(seed)} seeds were given for {self.num_envs} envs")
        return [None if one is None else read_seed(one) for one in seed]


def _with_masks(values: dict[str, Any], valid: Array) -> dict[str, Any]:
    """Gymnasium's layout of a vector info: beside each ``key``, ``_key`` says which envs have it."""
    return values | {f"_{key}": valid.copy() for key in values}
