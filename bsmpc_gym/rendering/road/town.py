"""A town's streets, lights and route, and the paths of its road users."""

import math

import numpy as np

from bsmpc_gym.rendering.drawing import symbols, theme
from bsmpc_gym.rendering.drawing.canvas import write
from bsmpc_gym.rendering.frames import outlines, wording
from bsmpc_gym.rendering.frames.frame import DrawnMode
from bsmpc_gym.rendering.frames.streets import route_ahead, streets_around
from bsmpc_gym.rendering.road.viewport import MODE_RANK, ODDS_RANK, Viewport, bounds
from bsmpc_gym.world.conventions import Floats
from bsmpc_gym.world.polyline import distances

NAMED_MODES = 3  # that get a label in words
ROUTE_WIDTH = 2.2  # m
SEAMLESS = theme.Look(fill=1, width=1.5)
APART = 5.0  # m from a road user's other paths, at which a path's probability is written


def draw_streets(port: Viewport) -> None:
    snapshot, canvas = port.frame.snapshot, port.canvas
    assert snapshot.town is not None
    radius = math.hypot(*port.rect.size) / 2 / port.scale
    streets = streets_around(snapshot.town.network, port.to_map(port.rect.center), radius)
    for shapes, colour in ((streets.footways, theme.FOOTWAY), (streets.roads, theme.ASPHALT)):
        for outline in shapes:
            canvas.shape(port.from_map(outline), colour, SEAMLESS)
    route = port.from_map(route_ahead(snapshot, 3 * radius))
    canvas.line(route, theme.ROUTE, ROUTE_WIDTH * port.scale)
    middles = port.from_map(streets.middles)
    port.road += bounds(middles[port.in_view(middles), None] + symbols.CORNERS * ROUTE_WIDTH * port.scale / 1.5)
    for stripe in streets.stripes:
        canvas.shape(port.from_map(stripe), theme.MARKING)
    for line in streets.lines:
        canvas.line(port.from_map(line), theme.MARKING, 1.3)
    for stop_line in streets.stop_lines:
        symbols.stop_line(canvas, ends := port.from_map(stop_line.ends), stop_line.state(snapshot.town.lights))
        port.cars += bounds(ends[None])


def inscribe_route(port: Viewport) -> None:
    port.inscribe(write("end of the route"), port.from_road((port.roadway.end + 50 / port.scale, 0)))


def draw_paths(port: Viewport) -> None:
    """Each mode of everybody in view, with its probability. Those that explain the plan are drawn and named in full."""
    frame, picked = port.frame, port.frame.slot_of(port.view.vehicle)
    modes = frame.visible_modes(port.view)
    named = [mode for mode in (frame.deciding_modes() if picked is None else modes) if mode in modes][:NAMED_MODES]
    for mode in sorted(modes, key=lambda mode: (mode in named, mode.probability)):
        colour, path = frame.colour_of(mode, port.view), port.from_map(mode.track)
        if mode not in named and picked is None and not len(port.in_view(path[:1])):
            continue
        strength = math.sqrt(min(mode.probability, 1)) * (1 if mode in named or picked is not None else 0.6)
        port.canvas.line(path, colour, 1 + strength, 0.25 + 0.75 * strength, (6, 4))
        port.canvas.dot(path[-1], colour, 1.5 + 1.5 * strength)
        port.paths.append((path, [wording.cars(frame, mode.slot), wording.odds(mode, frame)]))
        lead = _until_apart(mode, frame.modes[mode.slot])
        if mode in named:
            look = theme.HEDGED if frame.is_hedged(mode) else theme.Look(fill=0.1 + 0.25 * strength)
            for outline in outlines.spreads(mode):
                port.canvas.shape(port.from_map(outline), colour, look)
            port.label_track(wording.about_mode(mode, frame), lead, colour, MODE_RANK)
        elif len(ways := [own for own in frame.modes[mode.slot] if _moves(own)]) > 1 and mode in ways:
            port.label_track(wording.percent(mode.probability), lead, colour, ODDS_RANK)


def _moves(mode: DrawnMode) -> bool:
    return bool(math.dist(*mode.track[[0, -1]]) > APART)


def _until_apart(mode: DrawnMode, siblings: list[DrawnMode]) -> Floats:
    """A mode's track up to where it is clearly none of the others."""
    gaps = distances(mode.track) / 2
    for other in (other for other in siblings if other is not mode):
        gaps = np.minimum(gaps, np.linalg.norm(mode.track[:, None] - other.track, axis=-1).min(axis=1))
    return mode.track[: np.append(gaps > APART, True).argmax() + 1]
