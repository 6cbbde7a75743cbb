"""All that a still shows of a drive, as plain data that can be stored as JSON."""

from collections.abc import Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from bsmpc_gym.planning.plan import Plan
from bsmpc_gym.rendering.drawing import theme
from bsmpc_gym.rendering.frames import outlines, wording
from bsmpc_gym.rendering.frames.frame import DrawnBranch, Frame
from bsmpc_gym.rendering.frames.streets import route_ahead, streets_around
from bsmpc_gym.rendering.frames.trail import Trail
from bsmpc_gym.rendering.options import ViewOptions
from bsmpc_gym.world.conventions import ACCELERATION, DT, SPEED, YAW, D, Floats, S, X, Y
from bsmpc_gym.world.recording import Snapshot
from bsmpc_gym.world.roadway import Roadway
from bsmpc_gym.world.scenario import Scenario
from bsmpc_gym.world.town.observation import KINDS, STATES

Sketch: TypeAlias = dict[str, Any]

FORMAT_VERSION = 1
MOMENTS = 4  # unless the caller names them
RUN_UP = (2.0, 1.0, 0.0)  # s before an event, at which its moments are
BRANCHES, MODES = 4, 4  # of a moment, at most
VERGE, TOWN_VERGE = 1.0, 5.0  # m in view beside the road
TOWN_VIEW = np.array([72.0, 44.0])  # m that a moment in a town is wide and high
TOWN_AHEAD = 40.0  # m of the route that it centres on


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
    snapshot, trail = steps[index].snapshot, Trail(scenario, "")
    trail.record(snapshot, steps[index].obs, steps[index + 1].plan if index + 1 < len(steps) else None)
    [frame], roadway, s = trail.until(0), scenario.roadway_of(snapshot), snapshot.ego[S]
    paper, ground = _road(scenario, s) if snapshot.town is None else _town(roadway, snapshot)
    low, high = np.reshape(ground["box"], (2, 2)).T
    places, margins = paper.from_map(snapshot.poses[:, :YAW]), snapshot.sizes[:, :1]
    near = snapshot.present & ((places > low - margins) & (places < high + margins)).all(axis=1)
    modes, stretch = frame.deciding_modes()[:MODES], s + np.array([-1, 1]) * (high - low)[X]
    past = np.array([step.snapshot.ego_pose[:YAW] for step in steps[max(index - round(5 / DT), 0) : index + 1]])
    return ground | {
        "time": round(index * DT, 3),
        "event": event[0] if (event := wording.event(frame)) else "",
        "goals": [_plain(paper.from_map(outline)) for outline in outlines.goal_areas(scenario, roadway, *stretch)],
        "ego": list(map(_plain, paper.road_user(snapshot.ego_pose, snapshot.ego_size))),
        "past": _plain(paper.from_map(past)),
        "cars": [
            {
                "id": int(snapshot.ids[slot]),
                "parts": list(
                    map(_plain, paper.road_user(snapshot.poses[slot], snapshot.sizes[slot], frame.kind_of(slot)))
                ),
                "kind": KINDS[frame.kind_of(slot) or 0],
                "asked": slot in frame.asked,
                "wrecked": int(snapshot.ids[slot]) in frame.wrecks,
            }
            for slot in np.flatnonzero(near).tolist()
        ],
        "modes": [
            {
                "path": _plain(paper.from_map(mode.track[::2])),
                "spreads": [_plain(paper.from_map(ellipse[::2])) for ellipse in outlines.spreads(mode)],
                "colour": _hex(frame.colour_of(mode, ViewOptions())),
                "hedged": frame.is_hedged(mode),
                "odds": wording.percent(mode.probability) * (mode.lane is None and len(frame.modes[mode.slot]) > 1),
            }
            for mode in modes
        ],
        "branches": [_branch(paper, frame, shown) for shown in frame.foremost(ViewOptions(), BRANCHES)],
        "left_out": max(len(frame.branches) - BRANCHES, 0),
        "fork": frame.fork,
    }


def _road(scenario: Scenario, s: float) -> tuple[outlines.Projection, dict[str, Any]]:
    roadway, start, length = scenario.roadway, s - outlines.BEHIND, outlines.length_in_view(scenario)
    paper = outlines.Projection(roadway, np.array([[start, 0], [start + length, 0]]))
    road = outlines.road_lines(roadway.lanes, start - 0.1 * length, min(start + 1.1 * length, roadway.end), 40)
    sides, dashes = map(paper.from_road, road)
    posts = outlines.posts(start + 0.03 * length, start + 0.97 * length, length / 10)
    return paper, {
        "box": _plain([0, length, sides[..., Y].min() - VERGE, sides[..., Y].max() + VERGE]),
        "posts": _plain(np.column_stack([paper.from_road(np.outer(posts, (1, 0)))[:, X], posts])),
        "sides": _plain(sides),
        "dashes": _plain(dashes),
    }


def _town(roadway: Roadway, snapshot: Snapshot) -> tuple[outlines.Projection, dict[str, Any]]:
    assert snapshot.town is not None
    paper = outlines.Projection(roadway, outlines.LEVEL + np.array([snapshot.ego[S], 0]))
    centre = outlines.town_centre(roadway, snapshot.ego[S], TOWN_AHEAD)
    streets = streets_around(snapshot.town.network, centre, np.hypot(*TOWN_VIEW) / 2)._asdict()
    low, high = paper.from_map(centre) + np.outer((-0.5, 0.5), TOWN_VIEW)

    def seen(shapes: list[Floats]) -> list[Any]:
        placed = map(paper.from_map, shapes)
        return [_plain(own) for own in placed if (own.max(axis=0) > low).all() and (own.min(axis=0) < high).all()]

    del streets["middles"]
    stop_lines = [
        {"ends": ends, "state": STATES[line.state(snapshot.town.lights)]}
        for line in streets.pop("stop_lines")
        for ends in seen([line.ends])
    ]
    town = {name: seen(shapes) for name, shapes in streets.items()} | {"stop_lines": stop_lines}
    town["route"] = seen([route_ahead(snapshot, 2 * TOWN_VIEW[X])])
    heights = [y for outline in town["roads"] + town["footways"] for _, y in outline] or [low[Y], high[Y]]
    low[Y], high[Y] = max(low[Y], min(heights) - TOWN_VERGE), min(high[Y], max(heights) + TOWN_VERGE)
    return paper, {"box": _plain([low[X], high[X], low[Y], high[Y]]), "posts": [], "town": town}


def _branch(paper: outlines.Projection, frame: Frame, shown: DrawnBranch) -> dict[str, Any]:
    label, states = wording.aim(shown, frame), shown.branch.states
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
