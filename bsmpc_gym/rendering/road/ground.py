"""The ground: asphalt, markings, distances and the goal."""

import numpy as np

from bsmpc_gym.rendering.drawing import symbols, theme
from bsmpc_gym.rendering.drawing.text import SMALL, write
from bsmpc_gym.rendering.road.viewport import GOAL_RANK, Viewport
from bsmpc_gym.world.conventions import SPEED, D, Floats, S
from bsmpc_gym.world.goal import ANY, GOAL_TIME, HIGH, LOW, UNBOUNDED, Goal
from bsmpc_gym.world.lanes import Lanes, centre_at, is_usable

DASH, DASH_PERIOD = 4.0, 12.0  # m
SHOULDER = 0.45  # m of asphalt outside the outer lines
POST_SPACINGS = (5, 10, 20, 50, 100, 200)  # m


def draw_road(port: Viewport) -> None:
    canvas, camera, lanes = port.canvas, port.camera, port.camera.roadway.lanes
    start, end = camera.stretch
    if end <= start:
        return
    edges = _edges(lanes, np.linspace(start, end, 140))
    right, left, shoulder = edges[:, 0], edges[:, -1], np.array([0, SHOULDER])
    for piece in np.array_split(np.arange(len(edges)), 4):  # a whole circle in one polygon would cancel itself out
        rows = slice(max(piece[0] - 1, 0), piece[-1] + 1)
        outline = np.concatenate([right[rows] - shoulder, left[rows][::-1] + shoulder])
        canvas.fill(camera.from_road(outline), theme.ASPHALT)
    for side in (right, left):
        canvas.line(camera.from_road(side), theme.MARKING, 1.5)

    starts = np.arange(np.ceil(start / DASH_PERIOD) * DASH_PERIOD, end - DASH, DASH_PERIOD)
    dashes = np.stack([_edges(lanes, starts), _edges(lanes, starts + DASH)], axis=2)  # (dashes, edges, 2 ends, 2)
    d = dashes[:, :, 0, D]
    inner = (d > d[:, :1] + 0.3) & (d < d[:, -1:] - 0.3)
    for dash in camera.from_road(dashes[inner]):
        canvas.line(dash, theme.MARKING, 1.3)


def inscribe_road(port: Viewport) -> None:
    """Lane numbers at the left border, the end of the map, and ``s`` along the right side of the road."""
    camera, lanes = port.camera, port.camera.roadway.lanes
    s = port.frame.snapshot.ego[S] - 0.12 * camera.reach
    for lane in range(lanes.speed_limits.shape[1]):
        if is_usable(lanes, lane, s):
            centre = camera.from_road((s, centre_at(lanes, lane, s)))
            port.labels.inscribe(write(f"lane {lane}", theme.MUTED, SMALL), centre)
    if (end := camera.roadway.end) <= camera.stretch[1]:
        beyond = camera.from_road((end + 55 / camera.scale, sum(camera.sides(end)) / 2))
        port.labels.inscribe(write("end of the map", theme.MUTED, SMALL), beyond)
    spacing = next((metres for metres in POST_SPACINGS if metres * camera.scale > 120), POST_SPACINGS[-1])
    for s in np.arange(np.ceil(camera.stretch[0] / spacing) * spacing, camera.stretch[1], spacing):
        post = camera.from_road((s, camera.sides(s)[0] - SHOULDER - 13 / camera.scale))
        port.labels.inscribe(write(f"{s + 0:.0f} m", theme.MARKING, SMALL), post)


def draw_goal(port: Viewport, goal: Goal) -> None:
    camera, ego_s = port.camera, port.frame.snapshot.ego[S]
    bounds = goal.bounds(camera.roadway.lanes)
    low, high = np.clip(bounds[S], *camera.stretch)
    right, left = np.clip(bounds[D], *camera.sides((low + high) / 2))
    if goal.region is not None:
        for outline in goal.region.outlines:
            symbols.goal(port.canvas, camera.from_map(outline))
    elif low < high and (goal.s != ANY or goal.d != ANY or goal.lane is not None):
        symbols.goal(port.canvas, port.rectangle(np.array([low, right]), np.array([high, left])))

    near = float(np.clip(ego_s + 0.5 * camera.reach, *bounds[S]))
    shown = float(np.clip(near, ego_s - 0.14 * camera.reach, ego_s + 0.84 * camera.reach))
    words = ["goal" if shown == near else f"goal {abs(near - ego_s):.0f} m {'ahead' if near > ego_s else 'behind'}"]
    words += [text for row, unit in ((GOAL_TIME, "s"), (SPEED, "m/s")) if (text := _range(bounds[row], unit))]
    port.label(", ".join(words), np.array([shown, (right + left) / 2]), theme.GOAL, GOAL_RANK)


def _range(bounds: Floats, unit: str) -> str:
    low, high = (f"{round(bound, 1):g}" for bound in bounds)
    if bounds[HIGH] >= UNBOUNDED:
        return f"from {low} {unit}" if bounds[LOW] > 0 else ""
    return f"{low} to {high} {unit}" if bounds[LOW] > 0 else f"up to {high} {unit}"


def _edges(lanes: Lanes, s: Floats) -> Floats:
    """(len(s), edges, 2) the s and d of every lane edge."""
    samples = lanes.start + lanes.spacing * np.arange(len(lanes.edges))
    return np.stack([np.column_stack([s, np.interp(s, samples, edge)]) for edge in lanes.edges.T], axis=1)
