"""What the planner returns."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from bsmpc_gym.world.conventions import HORIZON, Array, Floats


class Maneuver(NamedTuple):
    """The paper's eq. 4."""

    lane: int
    speed: float  # m/s, the target speed
    d: float  # m, the lateral target in the road frame


class KeepOut(NamedTuple):
    """Regions that the ego's centre stays out of, at each of the steps 0 to N, in the road frame."""

    vehicles: Array  # (regions,) the SV slot of each region
    modes: Array  # (regions,) the mode of an ellipse, or -1 for the occupancy rectangle of all modes
    shapes: Floats  # (regions, N + 1, 4) centre s, centre d, half-length, half-width


NO_KEEP_OUT = KeepOut(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros((0, HORIZON + 1, 4)))


@dataclass(frozen=True, eq=False)
class Branch:
    """The ego's answer to one cluster of scenarios."""

    probability: float
    states: Floats  # (N + 1, 6) laid out like obs["ego"]
    inputs: Floats  # (N, 2) jerk in m/s^3 and steering rate in rad/s
    maneuver: Maneuver | None = None
    modes: Array | None = None  # (slots, modes) bool: the SV modes that this branch answers
    keep_out: KeepOut = NO_KEEP_OUT


@dataclass(frozen=True, eq=False)
class Plan:
    """A tree of trajectories with a shared trunk. An agent of your own needs to fill only ``branches``."""

    branches: tuple[Branch, ...]  # the most probable first
    branching_step: int = HORIZON - 1  # the last input index that all branches share
    critical: tuple[int, ...] = ()  # the slots of the critical SVs (eq. 14)
    dismissed: tuple[tuple[int, int], ...] = ()  # (slot, mode) of unlikely modes that no branch answers
    fallback: bool = False  # the branch problem had no valid solution, and the fail-safe drove
    timings: dict[str, float] = field(default_factory=dict)  # s, by stage: see `STAGES`


STAGES = ("maneuvers", "clustering", "branching", "constraints", "solve", "check")
