"""The marks of several strokes that the road and the legend share."""

import numpy as np

from bsmpc_gym.rendering.drawing import theme
from bsmpc_gym.rendering.drawing.canvas import CIRCLE, Canvas
from bsmpc_gym.world.conventions import Floats
from bsmpc_gym.world.town.observation import AMBER, GIVE_WAY, GREEN, RED, STOP

CORNERS = np.array([(1, 1), (-1, 1), (-1, -1), (1, -1)])
_ARROWHEAD = np.array([(5, 0), (-6, 5), (-6, -5)])  # px
SMALLEST_BODY = 10  # px
_LIGHTS = {RED: theme.RED_LIGHT, AMBER: theme.AMBER_LIGHT, GREEN: theme.GREEN_LIGHT}


def road_user(canvas: Canvas, parts: list[Floats], colour: theme.Colour) -> None:
    """A body with its windows. One that is too small to see gets a ring around it."""
    body, *windows = parts
    canvas.shape(body, colour)
    for window in windows:
        canvas.shape(window, theme.GLASS, theme.Look(fill=0.62))
    if np.ptp(body, axis=0).max() < SMALLEST_BODY:
        canvas.shape(body.mean(axis=0) + 0.7 * SMALLEST_BODY * CIRCLE, colour, theme.Look(width=1.6))


def stop_line(canvas: Canvas, ends: Floats, state: int) -> None:
    """A light glows in its colour, and is thin when it is green. A stop sign is solid, and giving way is dashed."""
    if state in _LIGHTS:
        canvas.line(ends, _LIGHTS[state], 10, ink=0.22)
        canvas.line(ends, _LIGHTS[state], 2 if state == GREEN else 5)
    elif state in (STOP, GIVE_WAY):
        canvas.line(ends, theme.CRITICAL, 4 if state == STOP else 3, dashes=(4, 3) if state == GIVE_WAY else None)


def brackets(canvas: Canvas, corners: Floats) -> None:
    """The mark of a critical SV, on the four corners of a rectangle."""
    for corner, before, after in zip(corners, np.roll(corners, 1, 0), np.roll(corners, -1, 0), strict=True):
        arms = [(end - corner) * min(6 / max(np.hypot(*(end - corner)), 1), 0.3) for end in (before, after)]
        canvas.line([corner + arms[0], corner, corner + arms[1]], theme.TEXT, 1.8)


def fork(canvas: Canvas, point: Floats) -> None:
    """The branching point."""
    canvas.shape(point + 8.5 * CIRCLE[::12], theme.PAGE)
    canvas.shape(point + 6 * CIRCLE[::12], theme.TRUNK)


def arrow(canvas: Canvas, path: Floats, colour: theme.Colour, dashes: tuple[int, int] = (7, 8)) -> None:
    """A dark edge sets it off from a branch beneath. The head points the way of its last pixels, or along the road."""
    offsets = path[-1] - path
    far = offsets[np.hypot(*offsets.T) > 4]
    x, y = far[-1] / np.hypot(*far[-1]) if len(far) else (1, 0)
    for ink, width, size in ((theme.GLASS, 4.5, 1.35), (colour, 2.5, 1)):
        canvas.line(path, ink, width, dashes=dashes)
        canvas.shape(path[-1] + size * _ARROWHEAD @ np.array([[x, y], [-y, x]]), ink)
