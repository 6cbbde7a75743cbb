"""What the planner returns."""

from dataclasses import dataclass, field, replace
from typing import Annotated, NamedTuple

import numpy as np

from bsmpc_gym.prediction.base import Prediction
from bsmpc_gym.support.checks import InputError, Within, convert
from bsmpc_gym.world.conventions import HORIZON, Array, Floats

STAGES = ("maneuvers", "clustering", "branching", "constraints", "solve", "check")
FAIL_SAFE = "fail-safe"  # `Plan.solver` where no solver answered


class Maneuver(NamedTuple):
    """The paper's eq. 4."""

    lane: int
    speed: float  # m/s, the target speed
    d: float  # m, the lateral target in the road frame


class Alternative(NamedTuple):
    """A maneuver that was not chosen, and what each term would have cost."""

    maneuver: Maneuver
    costs: dict[str, float]


class Proposal(NamedTuple):
    """A maneuver that someone else has chosen, such as a policy. The planner drives it, or the nearest safe one."""

    lane: int  # one that is further away counts as the next lane towards it
    speed: float  # m/s


NO_PROPOSAL = Proposal(-1, -1.0)


def checked_proposal(proposal: Proposal | None) -> Proposal:
    """As compiled code takes it."""
    if proposal is None:
        return NO_PROPOSAL
    if not (hasattr(proposal, "lane") and hasattr(proposal, "speed")):
        raise InputError(f"a proposal must be a Proposal(lane, speed), not {proposal!r}")
    lane = convert("the proposed lane", proposal.lane, Annotated[int, Within(0, 100)])
    return Proposal(lane, convert("the proposed speed", proposal.speed, Annotated[float, Within(0, 100)]))


class KeepOut(NamedTuple):
    """Regions that the ego's centre stays out of, at each of the steps 0 to N, in the road frame."""

    vehicles: Array  # (regions,) the SV slot of each region
    modes: Array  # (regions,) the mode of a critical SV's region (eq. 15), or -1 for a rectangle of any other SV
    shapes: Floats  # (regions, N + 1, 4) centre s, centre d, half-length, half-width
    rectangles: bool = False  # whether all are; if not, a mode's is the ellipse with these half-sizes


NO_KEEP_OUT = KeepOut(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros((0, HORIZON + 1, 4)))


@dataclass(frozen=True, eq=False)
class Branch:
    """The ego's answer to one cluster of scenarios, or its way out if a hedged mode comes true."""

    probability: float
    states: Floats  # (N + 1, 6) laid out like obs["ego"]
    inputs: Floats  # (N, 2) jerk in m/s^3 and steering rate in rad/s
    maneuver: Maneuver | None = None
    modes: Array | None = None  # (slots, modes) bool: the SV modes that this branch is planned for
    keep_out: KeepOut = NO_KEEP_OUT
    way_out: bool = False  # it is planned for hedged modes, and its margins are soft
    room_from: tuple[int, ...] = ()  # the slots of the SVs that make room for the ego in this branch


@dataclass(frozen=True, eq=False)
class Plan:
    """A tree of trajectories with a shared trunk. An agent of your own needs to fill only ``branches``."""

    branches: tuple[Branch, ...]  # the most probable first, and the ways out last
    branching_step: int = HORIZON - 1  # the last input index that all branches share
    critical: tuple[int, ...] = ()  # the slots of the critical SVs (eq. 14)
    hedged: tuple[tuple[int, int], ...] = ()  # the (slot, mode) of each mode that has a way out in place of an answer
    fallback: bool = False  # the margin of some SV's likeliest mode gave way, or no solver answered
    timings: dict[str, float] = field(default_factory=dict)  # s, by stage: see `STAGES`
    solver: str = ""  # the name of the solver whose answer this is
    slack: float = 0.0  # m, the most by which an answered margin gave way
    proposal: Proposal | None = None  # what the planner was asked to drive, as a shield
    intervened: bool = False  # it drives another maneuver than that: see `judge_proposal`
    costs: dict[str, float] = field(default_factory=dict)  # of the first branch's maneuver, by the name of each term
    alternative: Alternative | None = None  # the best maneuver in another lane, if there is another lane
    beliefs: dict[int, float] = field(default_factory=dict)  # by slot, the probability that an SV makes room if asked
    wanted_lane: int | None = None  # a next lane that the ego needs or clearly gains by, whether or not there is room
    asked: tuple[int, ...] = ()  # the slots of the SVs that the ego is asking for room
    prediction: Prediction | None = None  # the one that was planned on, with the observation's slots and modes first


def judge_proposal(plan: Plan, proposal: Proposal, lanes: list[int], tolerance: float) -> Plan:
    """The plan with its proposal, and with whether it departs from that.

    It does if it is a fallback, or if its most probable branch aims for another lane, or for a speed that is more than
    ``tolerance`` m/s away.
    """
    right, own, left = lanes  # -1 where there is none
    lane = own if proposal.lane == own else left if proposal.lane > own else right
    driven = plan.branches[0].maneuver
    follows = driven is not None and driven.lane == lane and abs(driven.speed - proposal.speed) <= tolerance
    return replace(plan, proposal=proposal, intervened=bool(plan.fallback or not follows))
