"""What each mark means."""

from collections.abc import Callable

import numpy as np
import pygame

from bsmpc_gym.rendering.drawing import symbols, theme
from bsmpc_gym.rendering.drawing.canvas import CIRCLE, Canvas, write
from bsmpc_gym.rendering.frames import outlines
from bsmpc_gym.rendering.frames.trail import Trail
from bsmpc_gym.world.conventions import Floats
from bsmpc_gym.world.town.observation import CYCLIST, GIVE_WAY, GREEN, PERSON, RED, STOP, TRUCK

ROW, MARK, GAP, MARGIN = 22, 32, 13, 12  # px
_STROKE, _BOX = np.array([(-12, 0), (12, 0)]), symbols.CORNERS * (12, 6)
_CAR = [4.9 * part for part in outlines.road_user(4.5, 1.85)]

Stroke = Callable[[Canvas, Floats], None]  # draws around a point


def _car(colour: theme.Colour, parts: list[Floats] = _CAR) -> Stroke:
    return lambda canvas, at: symbols.road_user(canvas, [at + part for part in parts], colour)


def _line(state: int, shift: float = 0) -> Stroke:
    return lambda canvas, at: symbols.stop_line(canvas, at + np.array([(shift, -8), (shift, 8)]), state)


def _shape(outline: Floats, colour: theme.Colour, look: theme.Look) -> Stroke:
    return lambda canvas, at: canvas.shape(at + outline, colour, look)


_TRAFFIC = {"ego": [_car(theme.EGO)], "car": [_car(theme.VEHICLE)]}
_TOWN = {
    "truck": [_car(theme.VEHICLE, [3.2 * part for part in outlines.road_user(8, 2.8, TRUCK)])],
    "cyclist": [_car(theme.CYCLIST, outlines.road_user(20, 8, CYCLIST))],
    "person": [_car(theme.PERSON, outlines.road_user(5, 6, PERSON))],
    "route": [_shape(_BOX, theme.ROUTE, theme.SOLID)],
    "lights": [_line(RED, -6), _line(GREEN, 8)],
    "stop": [_line(STOP, 8)],
    "give way": [_line(GIVE_WAY, 8)],
}
_PLAN: dict[str, list[Stroke]] = {
    "critical": [_car(theme.CRITICAL), lambda canvas, at: symbols.brackets(canvas, at + _BOX * (1.17, 1.27))],
    "trunk": [_shape(_STROKE, theme.TRUNK, theme.Look(width=4))],
    "branching point": [symbols.fork],
    "branches": [
        _shape(_STROKE * 0.9 + [(0, 0), (0, 10 * n - 5)], theme.BRANCHES[n], theme.Look(width=2.4)) for n in (0, 1)
    ],
    "way out": [lambda canvas, at: symbols.arrow(canvas, at + _STROKE * 0.8, theme.WAY_OUT)],
    "mode, 90%": [
        lambda canvas, at: canvas.line(at + _STROKE * 0.6 - (6, 0), theme.SHARED, 1.5, dashes=(4, 3)),
        _shape(CIRCLE * (8, 4) + (6, 0), theme.SHARED, theme.Look(fill=0.46)),
    ],
    "hedged mode": [_shape(CIRCLE * (10, 5), theme.WAY_OUT, theme.HEDGED)],
    "keep-out": [_shape(_BOX, theme.BRANCHES[1], theme.KEEP_OUT)],
    "ego then": [_shape(7 * CIRCLE, theme.BRANCHES[1], theme.RING)],
    "occupancy": [_shape(_BOX, theme.TEXT, theme.OCCUPANCY)],
}


def legend_height(trail: Trail, width: int) -> int:
    return _lay_out(trail, width)[-1][-1] + ROW // 2 + 6


def draw_legend(canvas: Canvas, rect: pygame.Rect, trail: Trail) -> None:
    for words, strokes, x, y in _lay_out(trail, rect.width):
        for stroke in strokes:
            stroke(canvas, np.array([rect.left + x + MARK / 2 - 2, rect.top + y]))
        canvas.text(words, midleft=(rect.left + x + MARK, rect.top + y))


def _lay_out(trail: Trail, width: int) -> list[tuple[pygame.Surface, list[Stroke], int, int]]:
    """The entries that this episode needs, set like words in lines."""
    scenario, entries, x, y = trail.scenario, [], MARGIN, ROW // 2 + 6
    marks = _TRAFFIC | ({"car with an agent": [_car(theme.DRIVEN)]} if scenario.has_agents else {})
    marks |= {"recorded driver": [_shape(_CAR[0], theme.HUMAN, theme.GHOST)]} if scenario.human else {}
    marks |= _TOWN if scenario.is_town else {}
    marks |= _PLAN if trail.annotated else {}
    marks |= {"goal": [_shape(_BOX, theme.GOAL, theme.AREA)]} if scenario.goal else {}
    for name, strokes in marks.items():
        if x + MARK + write(name).width > width - MARGIN:
            x, y = MARGIN, y + ROW
        entries.append((write(name), strokes, x, y))
        x += MARK + write(name).width + GAP
    return entries
