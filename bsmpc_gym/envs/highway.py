"""The ``HighwayOvertake-v0`` environment."""

from typing import Any

import gymnasium
import numpy as np

from bsmpc_gym.envs.catalog import RESET_OPTIONS, ScenarioSource, configure_scenario, later_scenario
from bsmpc_gym.envs.dynamics import START, START_NEXT
from bsmpc_gym.envs.external import make_simulator
from bsmpc_gym.envs.reward import TERMS
from bsmpc_gym.envs.simulator import read_seed
from bsmpc_gym.rendering.frames.trail import Trail
from bsmpc_gym.rendering.renderer import Renderer
from bsmpc_gym.simulators.spaces import action_space
from bsmpc_gym.support.checks import InputError, choose, require_known_keywords
from bsmpc_gym.world.conventions import DT, Array, Floats
from bsmpc_gym.world.recording import Snapshot
from bsmpc_gym.world.scenario import Scenario


class HighwayOvertakeEnv(gymnasium.Env[dict[str, Array], Array]):
    """Drive along a highway among vehicles whose intentions are unknown.

    Action
        Jerk and steering rate, as fractions of 10 m/s^3 and 0.4 rad/s.
    Observation
        A flat dict of arrays in the road frame, in SI units: see `bsmpc_gym.world.observation.View`.
    Reward
        The sum of ``info["reward_terms"]``: see `bsmpc_gym.envs.reward`.
    Start
        As the scenario says. The seed, which ``reset`` reports in ``info``, fixes all that is random.
        ``reset(options={"scenario": ...})`` changes the scenario for this episode and the later ones.
    End
        A collision or leaving the road terminates. The end of the time or of the map truncates, and so does
        closing the window.
    Arguments
        ``scenario`` is a built-in name, a TOML, CommonRoad or SUMO path, an id of highway-env, or a `Scenario`;
        the default is the paper's study.
        ``n_lanes``, ``n_vehicles``, ``duration``, ``lane_change_probability`` and ``reactive`` change
        it. In a CommonRoad file, ``planning_problem`` picks a problem, or ``take_over`` a car to drive.
        ``delay`` is the seconds, in whole steps, from an action to its effect. ``trust`` lets files run code.
        ``render_mode`` is ``"human"`` or ``"rgb_array"``; `PlanOverlay` adds an agent's plan to either.
    """

    metadata = {"render_modes": ["human", "rgb_array"], "render_fps": round(1 / DT)}  # noqa: RUF012
    title, takes_towns = "HighwayOvertake", False
    shows_itself = True  # `PlanOverlay` turns this off, and shows the frames of "human" in the env's place
    fixed_spaces = True  # `FeatureWrapper` turns this off: the spaces may then change with the scenario

    def __init__(self, scenario: ScenarioSource | None = None, render_mode: str | None = None, **keywords: Any) -> None:
        if render_mode is not None:
            self.render_mode = choose("render_mode", str(render_mode), self.metadata["render_modes"])
        self._scenario, self._keywords = self._taken(configure_scenario(scenario, **keywords)), keywords
        self._simulator = make_simulator(self.scenario)
        self._started = False
        self._renderer, self._trail = Renderer(), Trail(self.scenario, "")
        self.action_space = action_space()
        self.observation_space: gymnasium.Space = self._space()

    @property
    def scenario(self) -> Scenario:
        """Assign another, or its name or path, to drive it from the next `reset` on. It is taken as it is."""
        return self._scenario

    @scenario.setter
    def scenario(self, source: ScenarioSource) -> None:
        self._scenario = self._simulator.fitting(self._taken(later_scenario(source, self._keywords)), self.fixed_spaces)

    @gymnasium.Env.np_random.setter  # type: ignore[attr-defined]
    def np_random(self, generator: np.random.Generator) -> None:
        """Assigning one draws anew all that has not happened yet, so that copies of an env can sample futures."""
        if self._started:
            self._simulator.redraw(generator)
        self._np_random, self._np_random_seed = generator, -1

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Array], dict[str, Any]]:
        require_known_keywords(options or (), RESET_OPTIONS)
        super().reset(seed=None if seed is None else read_seed(seed))
        if options and "scenario" in options:
            scenario = self._taken(later_scenario(options["scenario"], self._keywords | options))
            self._scenario = self._simulator.fitting(scenario, self.fixed_spaces)
        if self._scenario is not (old := self._simulator).scenario:
            old.close()
            self._simulator = make_simulator(self._scenario, old.n_slots if self.fixed_spaces else 1)
            self._simulator.episodes["seed"] = old.episodes["seed"]
            if not self.fixed_spaces:
                self.observation_space = self._space()
        continues = seed is None and self._started
        if not continues:
            self._simulator.episodes["seed"] = self.np_random.integers(2**63) if seed is None else read_seed(seed)
        self._started = True
        obs, info = self._outcome(self._simulator.move(np.array([START_NEXT if continues else START])))
        if self.render_mode is not None:
            self._trail = Trail(self.scenario, self.title, info["seed"], annotated=False)
            self._show()
        return obs, info

    def step(self, action: Array) -> tuple[dict[str, Array], float, bool, bool, dict[str, Any]]:
        if not self._started:
            raise gymnasium.error.ResetNeeded("call reset() before step()")
        obs, info = self._outcome(self._simulator.drive_one(action))
        terminated = info["collision"] or info["off_road"]
        truncated = bool(self._simulator.episodes["truncated"][0])
        if self.render_mode is not None:
            self._show()
            truncated |= self._renderer.report_closing(info)
        return obs, sum(info["reward_terms"].values()), terminated, truncated, info

    def render(self) -> Any:
        """With ``"rgb_array"``, the present as (height, width, 3) bytes. A window is drawn by `reset` and `step`."""
        if self.render_mode is None:
            gymnasium.logger.warn('render() draws nothing without render_mode="rgb_array" or "human"')
        if self.render_mode != "rgb_array":
            return None
        if not self._started:
            raise gymnasium.error.ResetNeeded("call reset() before render()")
        self._trail.record(self.snapshot())
        return self._renderer.array(self._trail)

    def close(self) -> None:
        self._renderer.close()
        self._simulator.close()

    def snapshot(self) -> Snapshot:
        """The true state, for drawing and scoring."""
        return self._simulator.snapshot(0)

    def divert(self, scenario: Scenario) -> None:
        """Go on from the present state under a scenario with the same road and vehicles, but other maneuvers."""
        if (scenario.n_vehicles, scenario.n_lanes) != (self.scenario.n_vehicles, self.scenario.n_lanes):
            raise InputError("an episode can only go on under a scenario with as many vehicles and lanes")
        self._scenario = scenario
        self._simulator.divert(scenario)

    def _taken(self, scenario: Scenario) -> Scenario:
        if scenario.is_town and not self.takes_towns:
            raise InputError(
                f"{scenario.name!r} is a town, whose observation has further keys; use UrbanDrive-v0 or UrbanDriveRL-v0"
            )
        return scenario

    def _space(self) -> gymnasium.spaces.Dict:
        return self._simulator.observation_space()

    def _show(self) -> None:
        if self.render_mode == "human" and self.shows_itself:
            self._trail.record(self.snapshot())
            self._renderer.show(self._trail)

    def _outcome(self, terms: Floats) -> tuple[dict[str, Array], dict[str, Any]]:
        simulator = self._simulator
        info: dict[str, Any] = {flag: bool(simulator.episodes[flag][0]) for flag in simulator.flags}
        info["reward_terms"] = dict(zip(TERMS, terms[0].tolist(), strict=True))
        info["seed"] = int(simulator.episodes["seed"][0])
        return simulator.observe_one(), info | simulator.mishaps() | simulator.remarks
