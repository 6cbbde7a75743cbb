"""A window that plays trails in real time, and lets the watcher pause, go back and look closer."""

import itertools
import math
import re
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pygame

from bsmpc_gym.rendering import picture
from bsmpc_gym.rendering.frames.trail import Trail
from bsmpc_gym.rendering.options import GREATEST_WIDTH, LEAST_WIDTH, WIDTH, ViewOptions
from bsmpc_gym.rendering.player import display, driving
from bsmpc_gym.rendering.player.playback import HINT, STATUS_HEIGHT, Playback, draw_help
from bsmpc_gym.world.conventions import DT

POLL = 0.01  # s between looks at the keyboard
LINGER = 5.0  # s that the end of a run stays on show if nobody presses a key
DIMMED = (70, 70, 70)  # what the picture is multiplied by behind the help
REDRAWING = (pygame.WINDOWEXPOSED, pygame.WINDOWSIZECHANGED)


class Window:
    """Opens with the first frame. Once the watcher has closed it, ``dismissed`` is true and it stays closed."""

    def __init__(self, view: ViewOptions | None = None, width: int = WIDTH) -> None:
        self.playback, self.dismissed = Playback(view or ViewOptions()), False
        self._width = width
        self._native: Any = None  # the pygame.Window, once it is open
        self._trails: list[Trail] = []
        self._due = 0.0  # when the next step is to be shown
        self._stale = False  # whether the window shows something out of date
        self._touched = False  # whether a key was pressed
        self._over = False  # whether the run has ended
        self._message = ""

    def show(self, trails: Sequence[Trail]) -> None:
        """Play on to the trails' latest frame, and return when the watcher is ready for the next."""
        if not self._trails and driving.drivers:
            self.playback.paused, self._message = True, "You drive, with the arrow keys. Space starts."
        if list(trails) != self._trails:
            while self._trails and self._attend() and self.playback.step < self._kept.stop:
                self._wait()  # the last frame of the episode before gets its time too
            self._trails, self._stale, self.playback.step = list(trails), True, 0
            self._due = time.monotonic() + DT
        while self._attend():
            if self.playback.step >= self._kept.stop - self.playback.is_playing:
                return
            self._wait()

    def linger(self) -> None:
        """Keep the finished run on show: for a moment, or until the window is closed if a key was ever pressed."""
        deadline, self._over = time.monotonic() + LINGER, True
        self._say("The run is over. R replays it, and Q closes the window.")
        while self._touched or time.monotonic() < deadline:
            left = math.ceil(deadline - time.monotonic())
            if not self._touched:
                self._say(f"The run is over. The window closes in {left} s unless you press a key; R replays.")
            if self.playback.step >= self._kept[-1]:
                self._stale |= not self.playback.paused
                self.playback.step, self.playback.paused = self._kept[-1], True
            if not self._attend():
                return
            self._wait()

    def close(self) -> None:
        display.close_window(self._native)

    @property
    def _kept(self) -> range:
        return range(max(trail.first for trail in self._trails), max(trail.last for trail in self._trails) + 1)

    @property
    def _is_driven(self) -> bool:
        return bool(driving.drivers) and self.playback.is_playing and not self._over

    def _attend(self) -> bool:
        """Take the watcher's input, and bring the window up to date. Returns whether it is still open."""
        if self.dismissed:
            return False
        if not display.is_open(self._native):
            width, height = picture.natural_size(self._trails, self.playback.view, self._width)
            title = f"bsmpc-gym: {self._trails[0].scenario.name}"
            self._native, self._stale = display.open_window(title, (width, height + STATUS_HEIGHT)), True
        for event in display.take_events(self._native):
            self._handle(event)
        if self.dismissed:
            self.close()
        elif self._stale and self.playback.step < self._kept.stop:
            self._present()
        return not self.dismissed

    def _wait(self) -> None:
        """Sleep a little, and move on by a step if one is due. Lost time is made up for within one step only."""
        time.sleep(min(max(self._due - time.monotonic(), 0), POLL) if self.playback.is_playing else POLL)
        now, period = time.monotonic(), DT / self.playback.speed
        if not self.playback.is_playing:
            self._due = now
        elif now >= self._due:
            self._due = max(self._due + period, now + period / 2)
            self.playback.step, self._stale = max(self.playback.step + 1, self._kept.start), True

    def _handle(self, event: pygame.Event) -> None:
        if event.type in (pygame.QUIT, pygame.WINDOWCLOSE):
            self.dismissed = True
        elif event.type == pygame.KEYUP:
            for driver in driving.drivers:
                driver.release(pygame.key.name(event.key))
        elif event.type == pygame.KEYDOWN and self._is_driven and _key_name(event) in driving.ARROWS:
            for driver in driving.drivers:
                driver.press(_key_name(event))
        elif event.type == pygame.KEYDOWN:
            self._press(_key_name(event))
        elif event.type == pygame.MOUSEWHEEL and event.y:
            self._press("+" if event.y > 0 else "-")
        elif event.type in (pygame.MOUSEMOTION, pygame.WINDOWLEAVE):
            self._point(event.dict.get("pos"))
        elif event.type in REDRAWING:
            self._stale = True

    def _press(self, key: str) -> None:
        self._stale, self._touched, self._message = True, True, ""
        if key == "escape" and self.playback.help:
            self.playback.help = False
        elif key in ("q", "escape"):
            self.dismissed = True
        elif key == "s":
            self._save_screenshot()
        else:
            self.playback.press(key, [trail.until(self.playback.step)[0] for trail in self._trails], self._kept)

    def _point(self, place: tuple[int, int] | None) -> None:
        """While it plays, the next frame shows what the mouse points at: drawing sooner would slow it."""
        scale = self._picture_size()[0] / self._native.size[0]
        pointer = place and (round(scale * place[0]), round(scale * place[1]))
        self.playback.view = replace(self.playback.view, pointer=pointer)
        self._stale |= not self.playback.is_playing

    def _say(self, message: str) -> None:
        self._stale |= message != self._message
        self._message = message

    def _present(self) -> None:
        screen, (width, height) = self._native.get_surface(), self._picture_size()
        whole = pygame.Surface((width, height + STATUS_HEIGHT), depth=32)
        whole.blit(self._picture())
        hint = driving.HINT if self._is_driven else HINT
        whole.blit(self.playback.draw_status(width, self._kept, self._message, hint).finish(), (0, height))
        if self.playback.help:
            whole.fill(DIMMED, special_flags=pygame.BLEND_RGB_MULT)
            sheet = draw_help().finish()
            whole.blit(sheet, sheet.get_rect(center=whole.get_rect().center))
        screen.blit(whole if whole.size == screen.size else pygame.transform.smoothscale(whole, screen.size))
        self._native.flip()
        self._stale = False

    def _picture(self) -> pygame.Surface:
        return picture.draw(self._trails, self.playback.step, self.playback.view, self._picture_size()).finish()

    def _picture_size(self) -> tuple[int, int]:
        """What the window has room for. Where that is too little, a larger picture is drawn and scaled down."""
        width, height = self._native.size
        least_height = picture.height_around(self._trails, self.playback.view, LEAST_WIDTH) + STATUS_HEIGHT
        grow = max(1, LEAST_WIDTH / width, least_height / height)
        width, height = (min(round(side * grow), max(side, GREATEST_WIDTH)) for side in self._native.size)
        return width, height - STATUS_HEIGHT

    def _save_screenshot(self) -> None:
        stem = re.sub(r"[^\w-]+", "_", self._trails[0].scenario.name)[:80] + f"-step{self.playback.step}"
        names = itertools.chain([f"{stem}.png"], (f"{stem}-{number}.png" for number in itertools.count(2)))
        try:
            path = next(Path(name) for name in names if not Path(name).exists())
            pygame.image.save(self._picture(), path)
            self._say(f"Saved {path.resolve()}")
        except (OSError, pygame.error) as error:
            self._say(f"Could not save a screenshot: {error}")


def _key_name(event: pygame.Event) -> str:
    """The character that the key types in the watcher's layout, or else its name."""
    if event.unicode.strip() and event.unicode.isprintable():
        return event.unicode.lower()
    shifted = event.mod & pygame.KMOD_SHIFT and event.key in (pygame.K_LEFT, pygame.K_RIGHT)
    return "shift+" * bool(shifted) + pygame.key.name(event.key)
