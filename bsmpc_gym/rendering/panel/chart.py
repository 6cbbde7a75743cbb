"""A card with a title, and a small chart on one."""

from collections.abc import Callable, Sequence

import numpy as np
import pygame
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from bsmpc_gym.rendering.drawing import theme
from bsmpc_gym.rendering.drawing.canvas import NORMAL, Canvas, write
from bsmpc_gym.world.conventions import DT, Floats

INSET, TEXT_HEIGHT, HEADING = 12, 13, 36  # px; the last is the height of a card without its content
round_ticks = MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values  # round values that enclose a range
Card = Callable[[Canvas, pygame.Rect], None]  # draws itself into a rectangle


def draw_card(canvas: Canvas, rect: pygame.Rect, title: str, *remarks: str, note: str = "") -> pygame.Rect:
    """The first remark that fits stands beside the title. The ``note`` says why the room under them is empty."""
    canvas.box(rect, theme.CARD, radius=7)
    inner = rect.inflate(-2 * INSET, -16)
    heading = canvas.text(write(title, theme.TEXT, NORMAL, True, inner.width), topleft=inner.topleft)
    for words in map(write, remarks):
        if words.width < inner.right - heading.right - 8:
            canvas.text(words, bottomright=(inner.right, heading.bottom))
            break
    canvas.text(write(note, room=inner.width), center=(inner.centerx, inner.centery + 10))
    return pygame.Rect(inner.left, heading.bottom + 6, inner.width, inner.bottom - heading.bottom - 6)


class Chart:
    """Values over the seconds before and after now."""

    def __init__(
        self, canvas: Canvas, room: pygame.Rect, seconds: tuple[int, int], ticks: Sequence[float], unit: str = ""
    ) -> None:
        self._canvas, self._low, self._high = canvas, (seconds[0], ticks[0]), (seconds[1], ticks[-1])
        numbers = [write(f"{round(tick, 6) + 0:g}{unit}".replace("-", "\N{MINUS SIGN}")) for tick in ticks]
        indent = max(20, *(number.width for number in numbers)) + 6
        self.rect = pygame.Rect(room.left + indent, room.top + 6, room.width - indent, room.height - 27)
        crowded = self.rect.height < TEXT_HEIGHT * (len(ticks) - 1)  # then every other tick has no number
        for tick, number in zip(ticks, numbers, strict=True):
            y = round(self.at(0, tick)[1])
            canvas.box(pygame.Rect(self.rect.left, y, self.rect.width, 1), theme.GRID)
            if not (crowded and round(tick / (ticks[1] - ticks[0])) % 2):
                canvas.text(number, midright=(self.rect.left - 6, y))
        middle = 0 if seconds[1] else seconds[0] // 2
        for second in (seconds[0], middle, seconds[1]) if self.rect.width > 110 else seconds:
            words = write(f"{second:+d} s".replace("-", "\N{MINUS SIGN}") if second else "now")
            place = words.get_rect(midbottom=(round(self.at(second, 0)[0]), room.bottom + 1))
            canvas.text(words, topleft=(min(max(place.left, self.rect.left), self.rect.right - place.width), place.top))

    def at(self, seconds: ArrayLike, values: ArrayLike) -> Floats:
        """(..., 2) pixels. Values beyond the chart are put on its border."""
        points = np.stack(np.broadcast_arrays(seconds, values), axis=-1)
        shares = ((points - self._low) / np.subtract(self._high, self._low)).clip(0, 1)
        return self.rect.bottomleft + shares * (self.rect.width, -self.rect.height)

    def curve(self, seconds: ArrayLike, values: ArrayLike, colour: theme.Colour, dashed: bool = False) -> None:
        self._canvas.line(self.at(seconds, values), colour, 2.2, dashes=(6, 4) if dashed else None)

    def area(self, seconds: Floats, values: list[float], colour: theme.Colour) -> None:
        outline = self.at([seconds[0], *seconds, seconds[-1]], [0, *values, 0])
        self._canvas.shape(outline, colour, theme.Look(fill=0.12))

    def bars(self, seconds: Floats, values: ArrayLike, colour: theme.Colour) -> None:
        """For the steps that end at these seconds."""
        for left, bottom, right, top in np.hstack([self.at(seconds - DT, 0), self.at(seconds, values)]).round():
            self._canvas.box(pygame.Rect(left, top, max(right - left - 1, 1), bottom - top), colour)
