"""Text as small surfaces."""

from functools import cache, lru_cache
from importlib.util import find_spec
from pathlib import Path

import pygame

from bsmpc_gym.rendering.drawing import theme

SMALL, NORMAL, LARGE = 11, 12, 15  # px
LONGEST = 300  # characters that are worth measuring


@lru_cache(maxsize=2048)
def write(text: str, colour: theme.Colour = theme.TEXT, size: int = NORMAL, bold: bool = False) -> pygame.Surface:
    """One line of text. The surface is shared, and must not be changed."""
    return _font(size, bold).render("".join(char if char.isprintable() else " " for char in text), True, colour)


def fit(
    text: str, room: float, colour: theme.Colour = theme.TEXT, size: int = NORMAL, bold: bool = False
) -> pygame.Surface:
    """As `write`, shortened with an ellipsis where it is wider than ``room``."""
    words, kept = write(text[:LONGEST], colour, size, bold), min(len(text), LONGEST)
    while words.width > room and kept > 0:
        kept = max(min(kept - 1, int(kept * room / words.width)), 0)
        words = write(text[:kept].rstrip(" ,") + "…" if kept else "", colour, size, bold)
    return words


@cache
def _font(size: int, bold: bool) -> pygame.font.Font:
    pygame.font.init()
    pygame.register_quit(_font.cache_clear)  # other code in this process may call pygame.quit(), which voids fonts
    return pygame.font.Font(_font_file("DejaVuSans-Bold.ttf" if bold else "DejaVuSans.ttf"), size)


def _font_file(name: str) -> Path | None:
    """Matplotlib brings DejaVu Sans to every machine. Where it is packaged without, pygame's own font serves."""
    spec = find_spec("matplotlib")
    path = Path(spec.origin).parent / "mpl-data" / "fonts" / "ttf" / name if spec and spec.origin else None
    return path if path and path.is_file() else None
