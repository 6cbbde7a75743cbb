"""A batch of episodes of one scenario: the core of both the single and the vector env."""

import numbers
import warnings
from functools import cache
from typing import Any

import numpy as np
from gymnasium import spaces

from bsmpc_gym.envs.dynamics import DRIVE, START, run
from bsmpc_gym.envs.replay import hold_back
from bsmpc_gym.envs.reward import TERMS
from bsmpc_gym.envs.sensing import observe
from bsmpc_gym.envs.spawn import draw_intentions
from bsmpc_gym.envs.state import EPISODE, UNSET, VEHICLE, CompiledScenario, compile_scenario
from bsmpc_gym.envs.yielding import set_ceilings
from bsmpc_gym.simulators.base import ExternalScenario, HandOver
from bsmpc_gym.simulators.spaces import observation_space
from bsmpc_gym.support.checks import InputError
from bsmpc_gym.world.conventions import DT, N_INPUTS, Array, Floats
from bsmpc_gym.world.delay import delay_steps
from bsmpc_gym.world.observation import DTYPES, View, shapes
from bsmpc_gym.world.recording import Snapshot
from bsmpc_gym.world.scenario import Scenario

# These fill most of an observation. As one allocation their memory is reused from step to step; as four, malloc
# hands it back to the system each time, and the page faults of a large batch cost more than its simulation.
_ROAD_KEYS = frozenset({"road_s", "road_curvature", "lane_edges", "speed_limits"})
_DRIVE_ONE = np.array([DRIVE])


class Simulator:
    """Holds the state of ``n_envs`` episodes, and moves and observes them all at once."""

    runs_agents = False  # in other cars than the ego

    def __init__(self, scenario: Scenario, n_envs: int, n_slots: int = 1) -> None:
        if scenario.has_agents and not self.runs_agents:
            raise InputError(
                f"agents drive other cars in {scenario.name!r}, which the native vector env cannot run; "
                "make several envs with gym.make_vec(..., vectorization_mode='sync') or 'async'"
            )
        if isinstance(scenario, ExternalScenario):
            raise InputError(
                f"{scenario.name} runs in {scenario.simulator}, which steps one env at a time; "
                "make several with gym.make_vec(..., vectorization_mode='async')"
            )
        if scenario.is_town:
            raise InputError(f"{scenario.name!r} is a town; make several envs with gym.make_vec('UrbanDrive-v0', ...)")
        self.n_slots = n_slots = max(scenario.n_vehicles, n_slots)
        self.scenario = scenario
        self.remarks: dict[str, Any] = {}  # on the latest move, for its ``info``
        self.episodes = np.zeros(n_envs, EPISODE)
        self._vehicles = np.zeros((n_envs, n_slots), VEHICLE)
        self._compiled = compile_scenario(scenario)
        self._waiting = np.zeros((n_envs, delay_steps(scenario.delay), N_INPUTS))  # actions, the oldest first
        self._can_be_asked = bool((self._compiled.vehicles["cooperation"] != UNSET).any())

    def fitting(self, scenario: Scenario, fixed_spaces: bool) -> Scenario:
        """The scenario, unless its observations would not lie in the spaces and those cannot change."""
        old, new = (
            (each.n_lanes, isinstance(each, ExternalScenario), each.is_town) for each in (self.scenario, scenario)
        )
        fewest = self.n_slots if isinstance(scenario, ExternalScenario) else 0
        if fixed_spaces and not (old == new and fewest <= scenario.n_vehicles <= self.n_slots):
            raise InputError(
                f"{scenario.name!r} has {scenario.n_lanes} lanes and {scenario.n_vehicles} vehicles, but the env's "
                f"spaces are for {self.scenario.n_lanes} lanes and up to {self.n_slots} vehicles, with the slots and "
                f"keys of {self.scenario.name!r}; make a new env, or use HighwayOvertakeRL-v0, which fits them all"
            )
        return scenario

    @property
    def flags(self) -> list[str]:
        """The fields of an episode that its ``info`` reports."""
        return ["collision", "off_road"] + ["goal_reached"] * (self.scenario.goal is not None)

    @property
    def crashed(self) -> Array:
        return self.episodes["collision"] | self.episodes["off_road"]

    def observation_space(self) -> spaces.Dict:
        return observation_space(self.n_slots, self.scenario.n_lanes)

    def move(self, moves: Array, actions: Floats | None = None) -> Floats:
        """Drive, hold or start each episode. Returns the (n_envs, terms) reward terms."""
        terms = np.zeros((len(moves), len(TERMS)))
        if actions is None:
            actions = np.zeros((len(moves), N_INPUTS))
        if self.scenario.delay:
            actions = self._delayed(moves, actions)
            self.remarks = {"driven": actions[0]}
        if self.scenario.reactive_replay and self.scenario.n_vehicles:  # apart, so that only its users compile it
            for env in np.flatnonzero(moves == DRIVE):
                hold_back(self._compiled.recording, self.episodes[env], self._vehicles[env, : self.scenario.n_vehicles])
        if self._can_be_asked:
            set_ceilings(self._compiled, self.episodes, self._vehicles, moves)
        self._run(moves, actions, terms)
        if self.scenario.goal is not None:
            self._check_goals(moves == DRIVE)
        return terms

    def redraw(self, generator: np.random.Generator) -> None:
        """Give each episode a new seed, and draw from that all that has not happened yet."""
        self.episodes["seed"] = generator.integers(2**63, size=len(self.episodes))
        for episode, vehicles in zip(self.episodes, self._vehicles, strict=True):
            draw_intentions(self._compiled, episode["seed"], episode["step"], vehicles)

    def divert(self, scenario: Scenario) -> None:
        """Go on from the present state, with the maneuvers and the duration of a scenario that began alike."""
        self.scenario, self._compiled = scenario, compile_scenario(scenario)

    def drive_one(self, action: Any) -> Floats:
        """`move` for a single env, with its action as the user gave it."""
        return self.move(_DRIVE_ONE, read_actions(action, (N_INPUTS,)))

    def observe(self) -> View:
        """A fresh observation of every episode, with the episodes on the first axis."""
        return self._observe(self._compiled, self.episodes, self._vehicles)

    def observe_one(self) -> dict[str, Array]:
        return {key: array[0] for key, array in zip(View._fields, self.observe(), strict=True)}

    def snapshot(self, env: int) -> Snapshot:
        episode, vehicles = self.episodes[env], self._vehicles[env]

        def columns(*names: str) -> Floats:
            return np.array([vehicles[name] for name in names]).T.copy()

        return Snapshot(
            time=round(int(episode["step"]) * DT, 6),
            ego=episode["ego"].copy(),
            ego_pose=episode["pose"][:3].copy(),
            ids=vehicles["id"].copy(),
            sizes=columns("length", "width"),
            present=vehicles["present"].copy(),
            states=columns("s", "d", "speed", "d_rate", "heading"),
            poses=columns("x", "y", "yaw"),
            collision=bool(episode["collision"]),
            off_road=bool(episode["off_road"]),
            goal_reached=bool(episode["goal_reached"]),
            **self.mishaps(),
        )

    def mishaps(self) -> dict[str, Any]:
        """What has befallen the other cars that agents drive, for ``info`` and the `Snapshot`."""
        return {}

    def close(self) -> None:
        """Ours holds nothing but arrays."""

    def _delayed(self, moves: Array, actions: Floats) -> Floats:
        """Take in the actions of the episodes that drive, and return those that are due: zeros, until the first is."""
        self._waiting[moves >= START] = 0.0
        line, driving = np.concatenate([self._waiting, actions[:, None]], axis=1), moves == DRIVE
        self._waiting[driving] = line[driving, 1:]
        return line[:, 0].copy()

    def _run(self, moves: Array, actions: Floats, terms: Floats) -> None:
        run(self._compiled, self.episodes, self._vehicles, moves, actions, terms)

    def _observe(self, scenario: CompiledScenario, episodes: Array, vehicles: Array) -> View:
        layout, road_block = _layout(*vehicles.shape, scenario.roadway.lanes.speed_limits.shape[1])
        road = np.empty((), road_block)
        view = View._make([road[key] if key in _ROAD_KEYS else np.empty(shape, dtype) for key, dtype, shape in layout])
        observe(scenario, episodes, vehicles, view)
        return view

    def _check_goals(self, driven: Array) -> None:
        """Note an arrival. A goal's time window may outlast a recording, but only until the goal is reached."""
        scenario, episodes, reached = self.scenario, self.episodes, self.episodes["goal_reached"]
        for goal in (scenario.goal, *scenario.other_goals):
            if goal is not None and (waiting := driven & ~reached).any():
                some = episodes[waiting]
                reached[waiting] = goal.reached(scenario.roadway.lanes, some["ego"], some["pose"], some["step"] * DT)
        if scenario.recording is not None and scenario.recording.present.size:
            episodes["truncated"] |= driven & reached & (episodes["step"] >= len(scenario.recording.present) - 1)


@cache
def _layout(n_envs: int, n_slots: int, n_lanes: int) -> tuple[list[tuple[str, np.dtype, tuple[int, ...]]], np.dtype]:
    """The key, type and shape of each array of a batch's observation, and the type of the block that holds its road."""
    layout = [(key, DTYPES[key], (n_envs, *shape)) for key, shape in shapes(n_slots, n_lanes).items()]
    return layout, np.dtype([entry for entry in layout if entry[0] in _ROAD_KEYS])


def read_actions(actions: Any, shape: tuple[int, ...]) -> Floats:
    """Check actions of the given shape, and return them as (n_envs, 2) within [-1, 1]."""
    if isinstance(actions, HandOver):
        raise InputError(f"the agent {actions.simulator} drives only in a scenario of that simulator")
    try:
        checked = np.array(actions, np.float64, order="C")
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"an action must be an array of numbers, not {type(actions).__name__}") from None
    if checked.shape != shape:
        raise InputError(f"the action has shape {checked.shape}, not {shape}: jerk and steering rate")
    largest = np.maximum.reduce(np.abs(checked), axis=None)
    if not largest <= 1:
        if not np.isfinite(largest):
            raise InputError("the action is not finite: it holds NaN or infinity")
        warnings.warn("an action outside [-1, 1] was clipped", stacklevel=3)
        checked = checked.clip(-1, 1)
    return checked.reshape(-1, N_INPUTS)


def read_seed(seed: Any) -> int:
    if not isinstance(seed, numbers.Integral) or int(seed) < 0:
        raise InputError(f"seed must be a whole number from 0 up, not {seed!r}")
    return int(seed) % 2**63
