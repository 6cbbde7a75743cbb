"""All that a still shows of a drive, as plain data that can be stored as JSON."""

from collections.abc import Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from bsmpc_gym.planning.plan import Plan
from bsmpc_gym.rendering.drawing import theme
from bsmpc_gym.rendering.frames import outlines, wording
from bsmpc_gym.rendering.frames.frame import DrawnBranch, Frame
from bsmpc_gym.rendering.frames.trail import Trail
from bsmpc_gym.rendering.options import ViewOptions
from bsmpc_gym.world.conventions import ACCELERATION, DT, SPEED, YAW, D, S, X, Y
from bsmpc_gym.world.recording import Snapshot
from bsmpc_gym.world.scenario import Scenario

Sketch: TypeAlias = dict[str, Any]

FORMAT_VERSION = 1
MOMENTS = 4  # unless the caller names them
RUN_UP = (2.0, 1.0, 0.0)  # s before an event, at which its moments are
BRANCHES, MODES = 4, 4  # of a moment, at most
VERGE = 1.0  # m in view beside the road


class Step(Protocol):
    """A moment of an episode, with the plan that was made at the moment before."""

    @property
    def snapshot(self) -> Snapshot: ...
    @property
    def obs(self) -> Any: ...
    @property
    def plan(self) -> Plan | None: ...


def sketch_drive(
    scenario: Scenario, steps: Sequence[Step], times: Sequence[float] | None = None, until: float | None = None
) -> Sketch:
    """The drive at ``times``, or in the seconds up to ``until``, or else at its `telling_times`.

    A time after the drive's end gives its last moment.
    """
    if times is None:
        times = telling_times([steps]) if until is None else [until - lead for lead in RUN_UP]
    indices = sorted({min(max(round(time / DT), 0), len(steps) - 1) for time in times})
    ego = np.array([step.snapshot.ego for step in steps])
    return {
        "format_version": FORMAT_VERSION,
        "speed": _plain(ego[:, SPEED]),
        "acceleration": _plain(ego[:, ACCELERATION]),
        "moments": [_moment(scenario, steps, index) for index in indices],
    }


def telling_times(drives: Sequence[Sequence[Step]]) -> list[float]:
    """In each of `MOMENTS` equal parts of the episode: a crash, or else a time when branches lie far apart."""
    scores = np.ones(max(map(len, drives)))
    for steps in drives:
        scores[: len(steps) - 1] += [_fan(step.plan) for step in steps[1:]]
        if steps[-1].snapshot.collision or steps[-1].snapshot.off_road:
            scores[len(steps) - 1] = np.inf
    parts = [part for part in np.array_split(np.arange(len(scores)), MOMENTS) if len(part)]
    return [DT * part[np.argmax(scores[part] * np.hanning(len(part) + 2)[1:-1])] for part in parts]


def _fan(plan: Plan | None) -> float:
    """Metres between the branches' ends, with a metre across counting as three."""
    if plan is None or not plan.branches:
        return 0.0
    return float(np.ptp([np.asarray(branch.states)[-1, [S, D]] for branch in plan.branches], axis=0) @ (1, 3))


def _moment(scenario: Scenario, steps: Sequence[Step], index: int) -> dict[str, Any]:
    snapshot, trail, lanes = steps[index].snapshot, Trail(scenario, ""), scenario.roadway.lanes
    trail.record(snapshot, steps[index].obs, steps[index + 1].plan if index + 1 < len(steps) else None)
    [frame], length = trail.until(0), outlines.length_in_view(scenario)
    start = snapshot.ego[S] - outlines.BEHIND
    paper = outlines.Projection(scenario.roadway, np.array([[start, 0], [start + length, 0]]))
    road = outlines.road_lines(lanes, start - 0.1 * length, min(start + 1.1 * length, scenario.roadway.end), 40)
    sides, dashes = map(paper.from_road, road)
    posts = outlines.posts(start + 0.03 * length, start + 0.97 * length, length / 10)
    near = snapshot.present & (np.abs(snapshot.states[:, S] - start - length / 2) < length / 2 + snapshot.sizes[:, 0])
    past = np.array([step.snapshot.ego_pose[:YAW] for step in steps[max(index - round(5 / DT), 0) : index + 1]])
    return {
        "time": round(index * DT, 3),
        "event": event[0] if (event := wording.event(frame)) else "",
        "box": _plain([0, length, sides[..., Y].min() - VERGE, sides[..., Y].max() + VERGE]),
        "posts": _plain(np.column_stack([paper.from_road(np.outer(posts, (1, 0)))[:, X], posts])),
        "sides": _plain(sides),
        "dashes": _plain(dashes),
        "goals": [_plain(paper.from_map(outline)) for outline in outlines.goal_areas(scenario, start, start + length)],
        "ego": list(map(_plain, paper.road_user(snapshot.ego_pose, snapshot.ego_size))),
        "past": _plain(paper.from_map(past)),
        "cars": [
            {
                "id": int(snapshot.ids[slot]),
                "parts": list(map(_plain, paper.road_user(snapshot.poses[slot], snapshot.sizes[slot]))),
                "asked": slot in frame.asked,
                "wrecked": int(snapshot.ids[slot]) in frame.wrecks,
            }
            for slot in np.flatnonzero(near).tolist()
        ],
        "modes": [
            {
                "path": _plain(paper.from_road(mode.path[::2])),
                "spreads": [_plain(paper.from_road(ellipse[::2])) for ellipse in outlines.spreads(mode)],
                "colour": _hex(frame.colour_of(mode, ViewOptions())),
                "hedged": frame.is_hedged(mode),
            }
            for mode in frame.deciding_modes()[:MODES]
        ],
        "branches": [_branch(paper, frame, shown) for shown in frame.foremost(ViewOptions(), BRANCHES)],
        "left_out": max(len(frame.branches) - BRANCHES, 0),
        "fork": frame.fork,
    }


def _branch(paper: outlines.Projection, frame: Frame, shown: DrawnBranch) -> dict[str, Any]:
    label, states = wording.aim(shown), shown.branch.states
    if len(frame.branches) > 1:
        label = wording.listed(f"{wording.percent(shown.branch.probability)}  {label}", wording.condition(shown, frame))
    return {
        "label": label,
        "colour": _hex(shown.colour),
        "way_out": bool(shown.branch.way_out),
        "path": _plain(paper.from_road(shown.path)),
        "speed": _plain(states[:, SPEED]),
        "acceleration": _plain(states[:, ACCELERATION]),
    }


def _plain(numbers: ArrayLike) -> Any:
    return np.round(np.asarray(numbers, float), 2).tolist()


def _hex(colour: theme.Colour) -> str:
    return "#" + bytes(colour).hex()
