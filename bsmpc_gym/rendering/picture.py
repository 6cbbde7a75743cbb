"""The whole picture: for each agent a header, the road and the panel, and the legend under them all."""

from collections.abc import Sequence

import numpy as np
import pygame

from bsmpc_gym.rendering.drawing import theme
from bsmpc_gym.rendering.drawing.canvas import LARGE, NORMAL, Canvas, write
from bsmpc_gym.rendering.frames.trail import Trail
from bsmpc_gym.rendering.options import WIDTH, ViewOptions
from bsmpc_gym.rendering.panel.cards import draw_panel
from bsmpc_gym.rendering.panel.histories import PAST_FRAMES
from bsmpc_gym.rendering.panel.legend import draw_legend, legend_height
from bsmpc_gym.rendering.road.birds_eye import draw_birds_eye
from bsmpc_gym.rendering.road.camera import road_height
from bsmpc_gym.rendering.road.viewport import Viewport
from bsmpc_gym.world.conventions import ACCELERATION, SPEED, Array, S
from bsmpc_gym.world.recording import Snapshot

HEADER = 38  # px
PANEL = 248  # px
LEAST_ROAD = 150  # px
READING = 118  # px for each number in the header


def draw(trails: Sequence[Trail], step: int, view: ViewOptions, size: tuple[int, int]) -> Canvas:
    """One step of each trail, one above the other. The roads take the height that the rest leaves."""
    canvas, (width, height) = Canvas(size, theme.PAGE), size
    panel, legend = _under_road(trails, view, width)
    band = (height - legend) // len(trails)
    for index, trail in enumerate(trails):
        frames = trail.until(step, PAST_FRAMES)
        road = pygame.Rect(0, index * band + HEADER, width, band - HEADER - panel)
        _draw_header(canvas, pygame.Rect(0, index * band, width, HEADER), trail, frames[-1].snapshot)
        draw_birds_eye(Viewport(canvas, road, trail.scenario, frames[-1], view))
        if panel:
            draw_panel(canvas, pygame.Rect(0, road.bottom, width, panel), frames, view)
    if view.shows("legend"):
        draw_legend(canvas, pygame.Rect(0, height - legend, width, legend), trails[0])
    return canvas


def draw_array(trails: Sequence[Trail], view: ViewOptions, width: int = WIDTH) -> Array:
    """(height, width, 3) RGB bytes of the latest step."""
    size = natural_size(trails, view, width)
    picture = draw(trails, max(trail.last for trail in trails), view, size).finish()
    return np.frombuffer(bytearray(pygame.image.tobytes(picture, "RGB")), np.uint8).reshape(size[1], size[0], 3)


def natural_size(trails: Sequence[Trail], view: ViewOptions, width: int = WIDTH) -> tuple[int, int]:
    """The size that suits the road. Both sides are even, as video codecs want them."""
    height = height_around(trails, view, width, road_height(trails[0].scenario, width, len(trails)))
    return width + width % 2, height + height % 2


def height_around(trails: Sequence[Trail], view: ViewOptions, width: int, road: int = LEAST_ROAD) -> int:
    """The height of a picture whose roads have this one."""
    panel, legend = _under_road(trails, view, width)
    return len(trails) * (HEADER + road + panel) + legend


def _under_road(trails: Sequence[Trail], view: ViewOptions, width: int) -> tuple[int, int]:
    """The heights of each panel and of the legend."""
    panel = PANEL * (trails[0].annotated and view.shows("panel"))
    return panel, legend_height(trails[0], width) if view.shows("legend") else 8


def _draw_header(canvas: Canvas, rect: pygame.Rect, trail: Trail, snapshot: Snapshot) -> None:
    readings = (
        (f"{snapshot.time:.1f}", "s"),
        (f"{round(snapshot.ego[S])}", "m"),
        (f"{snapshot.ego[SPEED]:.1f}", "m/s"),
        (f"{round(snapshot.ego[ACCELERATION], 1) + 0:+.1f}".replace("-", "\N{MINUS SIGN}"), "m/s²"),
    )
    start = rect.right - len(readings) * READING
    for index, (number, unit) in enumerate(readings):
        x = start + (index + 1) * READING - 44
        canvas.text(write(number, theme.TEXT, LARGE), midright=(x, rect.centery))
        canvas.text(write(unit), midleft=(x + 4, rect.centery + 2))
    title = canvas.text(write(trail.title, theme.TEXT, LARGE, True, 0.55 * start), midleft=(14, rect.centery))
    setting = trail.scenario.name + ("" if trail.seed is None else f", seed {trail.seed}")
    canvas.text(
        write(setting, size=NORMAL, room=start - title.right - 14), midleft=(title.right + 14, rect.centery + 1)
    )
