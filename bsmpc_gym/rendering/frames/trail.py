"""The recent past of one episode, as frames that can be drawn again in any order."""

import copy
import itertools
from collections import deque
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bsmpc_gym.planning.plan import Branch, Plan
from bsmpc_gym.prediction.base import KEYS, read_prediction
from bsmpc_gym.rendering.drawing import theme
from bsmpc_gym.rendering.frames.deeds import branch_deed
from bsmpc_gym.rendering.frames.frame import MAKES_ROOM, NO_PLAN, DrawnBranch, Frame
from bsmpc_gym.rendering.frames.modes import drawn_modes
from bsmpc_gym.support.checks import InputError
from bsmpc_gym.world.conventions import N_STATES, SPEED, D, S
from bsmpc_gym.world.lanes import Lanes, lane_at
from bsmpc_gym.world.recording import Snapshot
from bsmpc_gym.world.scenario import Scenario

KEPT_FRAMES = 1200  # two minutes
STRAY = 3.0  # m; a plan that begins further from the start is left over from the episode before
CLEAREST = 3  # later badges are given up as soon as they are not needed, as the first colours are the clearest
FIRST_WAY_OUT = 22  # the badge W; ways out have one colour, and leave the first badges to the other branches
MODE_WEIGHT = 100.0  # m between two branches' ends that count as much as one mode which only one of them answers


class Trail:
    """Frames are numbered by their step. ``annotated`` says whether there is more to draw than the traffic."""

    def __init__(self, scenario: Scenario, title: str, seed: int | None = None, annotated: bool = True) -> None:
        self.scenario, self.title, self.seed, self.annotated = scenario, title, seed, annotated
        self._frames: deque[Frame] = deque(maxlen=KEPT_FRAMES)
        self.last = -1

    @property
    def first(self) -> int:
        return self.last - len(self._frames) + 1

    def until(self, step: int, count: int = 1) -> list[Frame]:
        """Up to ``count`` frames, the last of them that of ``step`` or the nearest one that is kept."""
        end = min(max(step, self.first), self.last) - self.first + 1
        return list(itertools.islice(self._frames, max(end - count, 0), end))

    def record(self, snapshot: Snapshot, obs: Any = None, plan: Plan | None = None, seconds: float = 0.0) -> None:
        """Add a frame, or replace the last one if it has the same time. ``seconds`` is how long the agent took.

        The modes are those that the plan was made on or, if it does not tell, the observation's.
        """
        if self._frames and self._frames[-1].snapshot.time == snapshot.time:
            self._frames.pop()
        else:
            self.last += 1
        roadway, before = self.scenario.roadway_of(snapshot), self._frames[-1] if self._frames else Frame(snapshot)
        plan, age = _checked(plan or NO_PLAN, snapshot)
        tables = {branch.modes.shape[1] for branch in plan.branches if branch.modes is not None}
        modes = {}
        if plan.prediction is not None:
            modes = drawn_modes(plan.prediction, np.ones(1, bool), max(tables, default=np.inf), snapshot, roadway, obs)
        elif isinstance(obs, Mapping) and KEYS[0] in obs:
            modes = drawn_modes(prediction := read_prediction(obs), snapshot.present, np.inf, snapshot, roadway, obs)
            if tables - {prediction.probabilities.shape[1]}:  # the plan speaks of other modes than these
                plan = replace(plan, branches=tuple(replace(own, modes=None) for own in plan.branches), hedged=())
        timings = {} if age else plan.timings or ({"act": seconds} if seconds else {})
        frame = Frame(snapshot, modes, copy.deepcopy(replace(plan, prediction=None)), age=age, timings=timings)
        frame = replace(frame, branches=_drawn_branches(frame, before, roadway.lanes))
        self._frames.append(replace(frame, subject=_subject(frame, before.subject)))


def _checked(plan: Plan, snapshot: Snapshot) -> tuple[Plan, int]:
    """The plan with arrays in its branches, and the steps that the ego has driven of it."""
    branches = []
    for branch in plan.branches:
        if not isinstance(branch, Branch):
            raise InputError(f"a plan's branches must be of type Branch, not {type(branch).__name__}")
        states = np.asarray(branch.states, float)
        if states.ndim != 2 or states.shape[1] != N_STATES or not len(states):
            raise InputError(f"a branch's states have shape {states.shape}, not (steps, {N_STATES}) like obs['ego']")
        if not (np.isfinite(states).all() and np.isfinite(branch.probability)):
            raise InputError("a branch is not finite: its states or its probability hold NaN or infinity")
        modes = None if branch.modes is None else np.array(branch.modes, bool, ndmin=2)
        branches.append(replace(branch, states=states, modes=modes))
    if not branches or (snapshot.time == 0 and abs(branches[0].states[0, S] - snapshot.ego[S]) > STRAY):
        return NO_PLAN, 0
    return replace(plan, branches=tuple(branches)), int(np.abs(branches[0].states[:, S] - snapshot.ego[S]).argmin())


def _drawn_branches(frame: Frame, before: Frame, lanes: Lanes) -> tuple[DrawnBranch, ...]:
    """Each takes the badge of the most similar earlier one of its kind, or else the lowest that is free."""
    drafts = []
    for branch in frame.plan.branches:
        end = branch.states[-1]
        lane, speed, _ = branch.maneuver or (lane_at(lanes, end[S], end[D]), end[SPEED], end[D])
        drafts.append(DrawnBranch(branch, FIRST_WAY_OUT * branch.way_out, theme.WAY_OUT, lane, speed))
        if frame.snapshot.town is not None:  # turns and lines hold the ego below its target speed
            deed, other = branch_deed(drafts[-1], frame, before)
            drafts[-1] = drafts[-1]._replace(speed=max(end[SPEED], 0.0), deed=deed, other=other)
    cases = [_cases(draft, frame) for draft in drafts]
    pairs = sorted(
        (MODE_WEIGHT * len(cases[index] ^ old_cases) + abs(new.path[-1] - old.path[-1]) @ (1, 3), index, old.badge)
        for old, old_cases in [(old, _cases(old, before)) for old in before.branches]
        for index, new in enumerate(drafts)
        if old.branch.way_out == new.branch.way_out and old.badge - new.badge < max(len(drafts), CLEAREST)
    )
    badges: dict[int, int] = {}
    for _, index, badge in pairs:
        if index not in badges and badge not in badges.values():
            badges[index] = badge
    for index, draft in enumerate(drafts):
        badge = badges.setdefault(
            index, next(own for own in itertools.count(draft.badge) if own not in badges.values())
        )
        alarmed = frame.plan.fallback and len(drafts) == 1  # several need their own colours to be told apart
        colour = theme.ALARM if alarmed else theme.BRANCHES[badge % len(theme.BRANCHES)]
        drafts[index] = draft._replace(badge=badge, colour=draft.colour if draft.branch.way_out else colour)
    return tuple(drafts)


def _cases(shown: DrawnBranch, frame: Frame) -> set[tuple[int, str]]:
    """The slot and name of each mode that the branch answers. Getting room counts as one, from whomever."""
    modes = [mode for own in frame.modes.values() for mode in own if mode.name != MAKES_ROOM and shown.answers(mode)]
    return {(mode.slot, mode.name) for mode in modes} | {(0, MAKES_ROOM) for _ in shown.branch.room_from}


def _subject(frame: Frame, earlier: int | None) -> int | None:
    """The SV for the chart of modes. It changes only when another clearly matters more."""
    slots, slot = frame.by_interest(), frame.slot_of(earlier)
    if slot in (frame.minded or frame.plan.critical or slots[:2]):
        return earlier
    return int(frame.snapshot.ids[slots[0]]) if slots else None
