"""What a mode or a branch does in a town, in words. They are read off its motion, so they suit any agent."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bsmpc_gym.rendering.frames.frame import DrawnBranch, DrawnMode, Frame
from bsmpc_gym.world.conventions import ACCELERATION, DT, EGO_LENGTH, SPEED, YAW, D, Floats, S
from bsmpc_gym.world.lanes import lane_at
from bsmpc_gym.world.polyline import distances, points_at
from bsmpc_gym.world.recording import Snapshot, TownTruth
from bsmpc_gym.world.town.chart import NONE
from bsmpc_gym.world.town.observation import AMBER, NO_LINE, OBSTACLE, PERSON, RED

STANDING = 0.5  # m/s
BRAKING = -0.3  # m/s^2
TURN, ROUND = 0.5, 2.3  # rad, from which a path turns, and goes round
CHORD = 4.0  # m over which a path's direction is taken
IN_THE_WAY = 2.0  # m from the middle of the ego's way
NEAR = 40.0  # m ahead of the ego, within which a line or a road user explains a branch
HEADWAY = 3.0  # s, within which the ego follows a leader
PACE = 5.0  # m/s, by which a reason that comes later counts as further away
STICKY = 8.0  # m by which somebody who was named a step ago counts as nearer, so that the words do not flicker
LOOK_AHEAD = 80  # steps


class Reason(NamedTuple):
    s: float
    deed: str
    slot: int | None = None  # of the road user whose name completes the words
    step: int = 0  # at which they come into the ego's way


def mode_deed(path: Floats, track: Floats, snapshot: Snapshot, slot: int) -> str:
    """``path`` is in the road frame, and ``track`` is the same on the map."""
    assert snapshot.town is not None
    is_seen = slot < len(snapshot.present) and snapshot.present[slot]
    kind, along = snapshot.town.kinds[slot] if is_seen else None, distances(track)
    if along[-1] - along[-2] < STANDING * DT:
        return "stands" if kind == OBSTACLE else "stops"
    if kind == PERSON:
        return "crosses" if path[:, D].min() < IN_THE_WAY and path[:, D].max() > -IN_THE_WAY else "walks on"
    chords = np.diff(points_at(track, np.linspace(0, along[-1], math.ceil(along[-1] / CHORD) + 1)), axis=0) @ (1, 1j)
    yaws = np.unwrap([*(snapshot.poses[slot, YAW:] if is_seen else ()), *np.angle(chords)])
    turn = yaws[-1] - yaws[0]
    if abs(turn) > ROUND:
        return "goes round"
    return "turns left" if turn > TURN else "turns right" if turn < -TURN else "goes on"


def lane_name(snapshot: Snapshot, lane: int) -> str:
    """As the ego sees it."""
    assert snapshot.town is not None
    course, (s, d) = snapshot.town.course, snapshot.ego[[S, D]]
    ahead = course.oncoming[max(int(s), 0) : max(int(s + NEAR / 2), 1), lane : lane + 1]
    if ahead.any():
        return "oncoming lane"
    return ("own lane", "left lane", "right lane")[np.sign(lane - lane_at(course.roadway.lanes, s, d))]


def branch_deed(shown: DrawnBranch, frame: Frame, before: Frame) -> tuple[str, int | None]:
    """The words, and the slot of the road user whose name completes them. What comes first on the way counts."""
    snapshot, states = frame.snapshot, shown.branch.states
    assert snapshot.town is not None
    if (lane := lane_name(snapshot, shown.lane)) != "own lane":
        return f"takes the {lane}", None
    speeds = np.maximum(states[-1, SPEED] + min(states[-1, ACCELERATION], 0) * DT * np.arange(LOOK_AHEAD), 0)
    fronts = np.append(states[:, S], states[-1, S] + DT * speeds.cumsum()) + snapshot.ego_size.length / 2
    slows = states[-1, SPEED] < max(states[0, SPEED] + BRAKING * DT * len(states), 2 * STANDING)
    reasons = [*_lines(snapshot.town, fronts)] if slows else []
    for mode in (mode for modes in frame.modes.values() for mode in modes):
        if frame.is_meant_for(shown, mode) or (shown.branch.modes is None and mode is frame.modes[mode.slot][0]):
            reasons += _meeting(mode, states, fronts, slows, frame.kind_of(mode.slot))
    near = [reason for reason in reasons if reason.s < fronts[0] + NEAR]
    if not near:
        return "waits" if states[-1, SPEED] < STANDING else "slows" if slows else "drives on", None
    named = before.minded

    def rank(reason: Reason) -> tuple[bool, float]:
        return reason.deed == "goes before", reason.s + PACE * DT * reason.step - STICKY * (reason.slot in named)

    return min(near, key=rank)[1:3]


def _lines(town: TownTruth, fronts: Floats) -> Iterator[Reason]:
    """The lights and signs that the ego stays short of."""
    for s, signal, stop in town.course.lines[["s", "signal", "stop"]].tolist():
        light = NO_LINE if signal == NONE else town.lights[signal]
        sign = {RED: "red light", AMBER: "amber light", NO_LINE: "stop sign" * stop}.get(light)
        if sign and fronts[-LOOK_AHEAD - 1] < s:
            yield Reason(s - IN_THE_WAY, f"stops at the {sign}")


def _meeting(mode: DrawnMode, states: Floats, fronts: Floats, slows: bool, kind: int | None) -> list[Reason]:
    """Where a mode comes into the ego's way ahead, if it does, and who is there first."""
    s, d = mode.path.T
    steps = np.flatnonzero(np.abs(d - np.interp(s, states[:, S], states[:, D])) < IN_THE_WAY)
    if not len(steps) or s[steps[0]] < fronts[0]:
        return []
    first, place = steps[0], max(s[steps].min(), fronts[0])
    stops = steps[-1] == len(s) - 1 and mode.name.startswith(("stops", "stands"))
    if first == 0 and kind not in (PERSON, OBSTACLE) and len(steps) > len(s) / 4 and s[steps[-1]] > s[0] - IN_THE_WAY:
        if slows and stops:
            return [Reason(place, "slows for", mode.slot)]
        is_close = place - fronts[0] < max(HEADWAY * states[0, SPEED], NEAR / 3)
        return [Reason(place, "follows", mode.slot)] * bool(is_close)
    if fronts[min(first, len(fronts) - 1)] > place + slows * EGO_LENGTH:
        return [Reason(place, "goes before", mode.slot, first)]
    if stops:
        return [Reason(place, "slows for", mode.slot, first)] * bool(slows)
    return [Reason(place, "waits for" if slows else "goes after", mode.slot, first)]
