"""The marks that the road and the legend share."""

from collections.abc import Callable

import numpy as np

from bsmpc_gym.rendering.drawing import theme
from bsmpc_gym.rendering.drawing.canvas import CIRCLE, DIAMOND, Canvas
from bsmpc_gym.world.conventions import Floats

CORNERS = np.array([(1, 1), (-1, 1), (-1, -1), (1, -1)])


def _mirrored(*left_half: tuple[float, float]) -> Floats:
    half = np.array(left_half)
    return np.concatenate([half, half[::-1] * (1, -1)])


# In halves of the car's length and width, with the nose at +1.
_BODY = _mirrored((1, 0.45), (0.96, 0.75), (0.86, 0.94), (0.7, 1), (-0.84, 1), (-0.95, 0.9), (-1, 0.65))
_WINDSCREEN = _mirrored((0.58, 0.3), (0.5, 0.78), (0.28, 0.66), (0.32, 0.25))
_REAR_WINDOW = _mirrored((-0.62, 0.62), (-0.76, 0.7), (-0.8, 0.3))
_ARROWHEAD = np.array([(5, 0), (-6, 5), (-6, -5)])  # px


def car(canvas: Canvas, place: Callable[[Floats], Floats], colour: theme.Colour) -> None:
    """A car from above. ``place`` turns points in halves of its length and width into pixels."""
    canvas.fill(place(_BODY), colour)
    for window in (_WINDSCREEN, _REAR_WINDOW):
        canvas.fill(place(window), theme.mix(theme.GLASS, colour, 0.62))


def brackets(canvas: Canvas, corners: Floats, colour: theme.Colour) -> None:
    """The mark of a critical SV, on the four corners of a rectangle."""
    for corner, before, after in zip(corners, np.roll(corners, 1, 0), np.roll(corners, -1, 0), strict=True):
        arms = [(end - corner) * min(6 / max(np.hypot(*(end - corner)), 1), 0.3) for end in (before, after)]
        canvas.line([corner + arms[0], corner, corner + arms[1]], colour, 1.6)


def fork(canvas: Canvas, point: Floats) -> None:
    """The branching point."""
    canvas.fill(point + 8.5 * DIAMOND, theme.PAGE)
    canvas.fill(point + 6 * DIAMOND, theme.TRUNK)


def spread(canvas: Canvas, outline: Floats, colour: theme.Colour, strength: float = 1.0) -> None:
    """Where a mode puts an SV's centre."""
    canvas.fill(outline, colour, 0.16 + 0.3 * strength)


def hedged_spread(canvas: Canvas, outline: Floats, colour: theme.Colour) -> None:
    """The same for a hedged mode, which the ego does not keep clear of."""
    canvas.dashes(np.concatenate([outline, outline[:1]]), theme.mix(colour, theme.ASPHALT, 0.8), dash=3, gap=3)


def way_out(canvas: Canvas, path: Floats, colour: theme.Colour) -> None:
    """Long dashes that end in an arrowhead."""
    canvas.dashes(path, colour, 2.5, dash=9, gap=5)
    _arrowhead(canvas, path, colour)


def proposal(canvas: Canvas, path: Floats, colour: theme.Colour) -> None:
    """What a shield was asked to drive."""
    canvas.dashes(path, colour, 2, dash=2, gap=4)
    _arrowhead(canvas, path, colour)


def ghost(canvas: Canvas, place: Callable[[Floats], Floats], colour: theme.Colour) -> None:
    """The outline of a `car` that is not there."""
    canvas.fill(place(_BODY), colour, 0.15)
    canvas.line(place(_BODY), colour, 1.4, closed=True)


def keep_out_ellipse(canvas: Canvas, outline: Floats, colour: theme.Colour) -> None:
    canvas.fill(outline, colour, 0.08)
    canvas.line(outline, theme.mix(colour, theme.ASPHALT, 0.8), 1.2, closed=True)


def ring(canvas: Canvas, centre: Floats, colour: theme.Colour) -> None:
    """Where the ego is at the moment for which a keep-out ellipse is drawn."""
    canvas.line(centre + 7 * CIRCLE[::2], colour, 1.2, closed=True)


def occupancy_rectangle(canvas: Canvas, outline: Floats, colour: theme.Colour) -> None:
    canvas.fill(outline, colour, 0.05)
    canvas.dashes(np.concatenate([outline, outline[:1]]), theme.mix(colour, theme.ASPHALT, 0.6), dash=2, gap=3)


def goal(canvas: Canvas, outline: Floats) -> None:
    canvas.fill(outline, theme.GOAL, 0.16)
    canvas.line(outline, theme.mix(theme.GOAL, theme.ASPHALT, 0.7), 1.2, closed=True)


def _arrowhead(canvas: Canvas, path: Floats, colour: theme.Colour) -> None:
    """At the end of a path, in the direction of its last few pixels."""
    offsets = path[-1] - path
    if len(far := offsets[np.hypot(*offsets.T) > 4]):
        x, y = far[-1] / np.hypot(*far[-1])
        canvas.fill(path[-1] + _ARROWHEAD @ np.array([[x, y], [-y, x]]), colour)
