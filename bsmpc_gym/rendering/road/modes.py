"""The predicted modes of the SVs, and whether the plan answers or hedges each."""

import math

import numpy as np

from bsmpc_gym.rendering.drawing import symbols, theme
from bsmpc_gym.rendering.drawing.canvas import CIRCLE
from bsmpc_gym.rendering.frames import wording
from bsmpc_gym.rendering.frames.frame import MARK_EVERY, DrawnMode
from bsmpc_gym.rendering.road.viewport import MODE_RANK, Viewport
from bsmpc_gym.world.conventions import D

SPREAD = math.sqrt(-2 * math.log(1 - 0.9))  # sigmas of the ellipse that holds 90 % of a Gaussian in the plane
LIKELY = 0.25  # of the SVs that are not drawn in full, only the modes from this probability up are
LANE_CHANGE = 1.5  # m sideways


def draw_modes(port: Viewport) -> None:
    frame, view, detailed = port.frame, port.view, port.detailed()
    alone = [shown for shown in frame.branches if shown.badge == view.branch and shown.branch.modes is not None]
    for slot in reversed(frame.by_interest()):
        for mode in sorted(frame.notable_modes(slot), key=lambda mode: mode.probability):
            if not all(shown.answers(mode) for shown in alone):
                continue
            if slot in detailed or (frame.is_hedged(mode) and view.vehicle is None):
                _draw_mode(port, mode)
            elif mode.probability >= LIKELY and view.vehicle is None:
                _draw_faintly(port, mode)


def _draw_faintly(port: Viewport, mode: DrawnMode) -> None:
    """A faint line: all of a lane change, but only the first second of keeping the lane."""
    if not port.in_view(port.camera.from_road(mode.path[0])):
        return
    keeps_lane = abs(mode.path[-1, D] - mode.path[0, D]) < LANE_CHANGE
    path = port.camera.from_road(mode.path[: MARK_EVERY + 1] if keeps_lane else mode.path)
    colour = theme.mix(port.frame.colour_of(mode, port.view), theme.ASPHALT, 0.3 if keeps_lane else 0.4)
    port.canvas.dashes(path, colour)


def _draw_mode(port: Viewport, mode: DrawnMode) -> None:
    colour, hedged = port.frame.colour_of(mode, port.view), port.frame.is_hedged(mode)
    strength = math.sqrt(min(mode.probability, 1))
    path = port.camera.from_road(mode.path)
    port.canvas.dashes(path, theme.mix(colour, theme.ASPHALT, 0.45 + 0.55 * strength), 1 + 0.7 * strength)
    for centre, covariance in zip(mode.path[MARK_EVERY::MARK_EVERY], mode.covariances, strict=True):
        variances, axes = np.linalg.eigh(covariance)
        outline = port.camera.from_road(centre + (CIRCLE * SPREAD * np.sqrt(variances.clip(0))) @ axes.T)
        if hedged:
            symbols.hedged_spread(port.canvas, outline, colour)
        else:
            symbols.spread(port.canvas, outline, colour, strength)
    if (last := port.last_in_view(path)) is not None:
        text = f"car {port.frame.snapshot.ids[mode.slot]} in {mode.name}: {wording.percent(mode.probability)}"
        port.label(", ".join(filter(None, (text, port.frame.treatment(mode)))), mode.path[last], colour, MODE_RANK)
