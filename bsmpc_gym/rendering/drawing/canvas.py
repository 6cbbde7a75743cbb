"""A picture in the making. Matplotlib's Agg draws its shapes, and pygame sets its text on top of them."""

import math
from functools import cache, lru_cache
from typing import Any

import numpy as np
import pygame
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.font_manager import FontProperties, findfont
from matplotlib.path import Path
from matplotlib.transforms import Affine2D, Bbox
from numpy.typing import ArrayLike

from bsmpc_gym.rendering.drawing.theme import MUTED, SOLID, Colour, Look

SMALL, NORMAL, LARGE = 11, 12, 15  # px
LONGEST = 300  # characters that are worth measuring
CIRCLE = np.array(Path.unit_regular_polygon(48).vertices)[:-1]


class Canvas:
    """All coordinates and widths are in pixels, and may be fractions."""

    def __init__(self, size: tuple[int, int], ground: Colour) -> None:
        self.rect = pygame.Rect((0, 0), size)
        self.texts: list[tuple[pygame.Surface, pygame.Rect]] = []
        self.tooltips: list[tuple[pygame.Surface, pygame.Rect]] = []  # these cover all else
        self._agg, self._y_down = RendererAgg(*size, dpi=72), Affine2D().scale(1, -1).translate(0, size[1])
        self._pen, self._surface = self._agg.new_gc(), pygame.image.frombuffer(self._agg.buffer_rgba(), size, "RGBA")
        self._pen.set_snap(False)
        self.box(self.rect, ground)

    def clip(self, rect: pygame.Rect) -> None:
        """Cut off the shapes that follow at this rectangle."""
        self._pen.set_clip_rectangle(Bbox(self._y_down.transform([rect.bottomleft, rect.topright])))

    def shape(self, outline: ArrayLike, colour: Colour, look: Look = SOLID) -> None:
        corners = np.asarray(outline, float)
        self._draw(Path(np.concatenate([corners, corners[:1]]), closed=True), colour, look)

    def line(self, path: ArrayLike, colour: Colour, width: float = 1, ink: float = 1, dashes: Any = None) -> None:
        self._draw(Path(path), colour, Look(0, width, ink, dashes))

    def box(self, rect: pygame.Rect, colour: Colour, radius: int = 0) -> None:
        self._surface.fill(colour, core := rect.inflate(-2 * radius, -2 * radius))  # far quicker than Agg
        if radius:
            self.shape([core.topleft, core.topright, core.bottomright, core.bottomleft], colour, Look(0, 2 * radius))

    def dot(self, centre: ArrayLike, colour: Colour, radius: float) -> None:
        self.shape(centre + radius * CIRCLE[::2], colour)

    def text(self, words: pygame.Surface, **anchor: Any) -> pygame.Rect:
        """Put text where one attribute of its rectangle says, as in ``midleft=(x, y)``."""
        self.texts.append((words, words.get_rect(**anchor)))
        return self.texts[-1][1]

    def finish(self) -> pygame.Surface:
        picture = self._surface.copy()
        picture.blits(self.texts + self.tooltips)
        return picture

    def _draw(self, path: Path, colour: Colour, look: Look) -> None:
        red, green, blue = (part / 255 for part in colour)
        self._pen.set_foreground((red, green, blue, look.ink), isRGBA=True)
        self._pen.set_linewidth(look.width)
        self._pen.set_dashes(0, look.dashes)
        self._agg.draw_path(self._pen, path, self._y_down, (red, green, blue, look.fill) if look.fill else None)


@lru_cache(maxsize=2048)
def write(
    text: str, colour: Colour = MUTED, size: int = SMALL, bold: bool = False, room: float = math.inf
) -> pygame.Surface:
    """One line of text, with an ellipsis where it is wider than ``room``. The surface is shared: do not change it."""
    line, font = "".join(char if char.isprintable() else " " for char in text[:LONGEST]), _font(size, bold)
    shown, kept = line, len(line)
    while kept and (width := font.size(shown)[0]) > room:
        kept = max(min(kept - 1, int(kept * room / max(width, 1))), 0)
        shown = line[:kept].rstrip(" ,") + "…" * bool(kept)
    return font.render(shown, True, colour)


@cache
def _font(size: int, bold: bool) -> pygame.font.Font:
    pygame.font.init()
    pygame.register_quit(_font.cache_clear)  # other code in this process may call pygame.quit(), which voids fonts
    face = FontProperties(family="DejaVu Sans", style="normal", weight="bold" if bold else "normal")
    return pygame.font.Font(str(findfont(face)), size)
