"""The recent past of one episode, as frames that can be drawn again in any order."""

import copy
import itertools
from collections import deque
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bsmpc_gym.planning.plan import Branch, Plan
from bsmpc_gym.prediction.base import KEYS, Prediction, read_prediction
from bsmpc_gym.rendering.drawing import theme
from bsmpc_gym.rendering.frames.badges import inherit_badges
from bsmpc_gym.rendering.frames.frame import MARK_EVERY, DrawnBranch, DrawnMode, Frame
from bsmpc_gym.support.checks import InputError
from bsmpc_gym.world.conventions import DT, N_STATES, D, Floats, S
from bsmpc_gym.world.lanes import Lanes, centre_at, lane_at, width_at
from bsmpc_gym.world.recording import Snapshot
from bsmpc_gym.world.scenario import Scenario

KEPT_FRAMES = 1200  # two minutes
SIGHT = 300.0  # m; the modes of SVs further from the ego are not kept
DRIFT, OFF_CENTRE = 0.1, 0.3  # m/s and m, beyond what a lane keeper is predicted to have at the horizon
STRAY = 3.0  # m; a plan that begins further from the start is left over from the episode before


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
        """Add a frame, or replace the last one if it has the same time. ``seconds`` is how long the agent took."""
        if self._frames and self._frames[-1].snapshot.time == snapshot.time:
            self._frames.pop()
        else:
            self.last += 1
        before = self._frames[-1] if self._frames else Frame(snapshot)
        frame = Frame(snapshot, timings={"act": seconds} if seconds else {})
        plan = plan and _checked(plan)
        if isinstance(obs, Mapping) and KEYS[0] in obs:
            prediction = read_prediction(obs)
            frame = replace(frame, modes=_modes(prediction, snapshot, self.scenario.roadway.lanes))
            plan = plan and _matched(plan, prediction.probabilities.shape[1])
        if plan is not None:
            frame = _with_plan(frame, plan, before)
        self._frames.append(replace(frame, subject=_subject(frame, before.subject)))


def _modes(prediction: Prediction, snapshot: Snapshot, lanes: Lanes) -> dict[int, list[DrawnMode]]:
    near = snapshot.present & (np.abs(snapshot.states[:, S] - snapshot.ego[S]) < SIGHT)
    modes: dict[int, list[DrawnMode]] = {}
    for slot, number in np.argwhere(near[:, None] & (prediction.probabilities > 0)).tolist():
        path, siblings = prediction.means[slot, number].copy(), modes.setdefault(slot, [])
        lane = _lane_bound_for(path, lanes)
        name = f"lane {lane}" + "'" * sum(sibling.lane == lane for sibling in siblings)
        probability = prediction.probabilities[slot, number]
        marked = prediction.covariances[slot, number, MARK_EVERY::MARK_EVERY].copy()
        siblings.append(DrawnMode(slot, number, float(probability), lane, name, path, marked))
    return {slot: sorted(own, key=lambda mode: -mode.probability) for slot, own in modes.items()}


def _lane_bound_for(path: Floats, lanes: Lanes) -> int:
    """The lane in which a path ends, or the next one if it is then still on its way out of that."""
    (s, d), drift = path[-1], (path[-1, D] - path[-2, D]) / DT
    lane = lane_at(lanes, s, d)
    offset = d - centre_at(lanes, lane, s)
    leaving = abs(drift) > DRIFT and abs(offset) > OFF_CENTRE and offset * drift > 0
    return lane_at(lanes, s, d + leaving * np.sign(drift) * width_at(lanes, lane, s) / 2)


def _checked(plan: Plan) -> Plan:
    """A copy of the plan that its agent can no longer change."""
    branches = []
    for branch in plan.branches:
        if not isinstance(branch, Branch):
            raise InputError(f"a plan's branches must be of type Branch, not {type(branch).__name__}")
        states = np.array(branch.states, float)
        if states.ndim != 2 or states.shape[1] != N_STATES or not len(states):
            raise InputError(f"a branch's states have shape {states.shape}, not (steps, {N_STATES}) like obs['ego']")
        if not (np.isfinite(states).all() and np.isfinite(branch.probability)):
            raise InputError("a branch is not finite: its states or its probability hold NaN or infinity")
        modes = None if branch.modes is None else np.array(branch.modes, bool, ndmin=2)
        branches.append(replace(branch, states=states, modes=modes, keep_out=copy.deepcopy(branch.keep_out)))
    tables = {name: copy.deepcopy(getattr(plan, name)) for name in ("timings", "costs", "alternative", "beliefs")}
    return replace(plan, branches=tuple(branches), **tables)


def _matched(plan: Plan, n_modes: int) -> Plan:
    """A plan that was made on other modes than the observation's says nothing about those that are drawn."""
    if all(branch.modes is None or branch.modes.shape[1:] == (n_modes,) for branch in plan.branches):
        return plan
    return replace(plan, branches=tuple(replace(branch, modes=None) for branch in plan.branches), hedged=())


def _with_plan(frame: Frame, plan: Plan, before: Frame) -> Frame:
    if not plan.branches:
        return frame
    distances = np.abs(plan.branches[0].states[:, S] - frame.snapshot.ego[S])
    if frame.snapshot.time == 0 and distances[0] > STRAY:
        return frame
    age = int(distances.argmin())
    timings = {} if age else plan.timings or frame.timings
    branches = tuple(
        DrawnBranch(branch, badge, _colour(branch, badge, plan))
        for branch, badge in zip(plan.branches, inherit_badges(plan.branches, frame, before), strict=True)
    )
    return replace(frame, plan=plan, branches=branches, age=age, timings=timings)


def _colour(branch: Branch, badge: int, plan: Plan) -> theme.Colour:
    if branch.way_out:
        return theme.WAY_OUT
    alarmed = plan.fallback and len(plan.branches) == 1  # several need their own colours to be told apart
    return theme.ALARM if alarmed else theme.branch_colour(badge)


def _subject(frame: Frame, earlier: int | None) -> int | None:
    """The SV for the chart of modes. It changes only when another clearly matters more."""
    slots, slot = frame.by_interest(), frame.slot_of(earlier)
    if slot in (frame.asked or frame.critical or slots[:2]):
        return earlier
    return int(frame.snapshot.ids[slots[0]]) if slots else None
