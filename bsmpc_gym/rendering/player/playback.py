"""The state of a window's player, the keys that change it, and the status bar and help that show both."""

from dataclasses import dataclass, field, replace

import pygame

from bsmpc_gym.rendering.drawing import theme
from bsmpc_gym.rendering.drawing.canvas import LARGE, NORMAL, Canvas, write
from bsmpc_gym.rendering.frames.frame import Frame
from bsmpc_gym.rendering.frames.wording import letter
from bsmpc_gym.rendering.options import LAYERS, ViewOptions

SPEEDS = (0.1, 0.25, 0.5, 1.0, 2.0, 4.0)
ZOOM_STEP, LEAST_ZOOM, GREATEST_ZOOM = 1.25, 0.3, 4.0
LEAP = 10  # steps
STATUS_HEIGHT, HELP_SIZE, HELP_ROW, HELP_INDENT = 28, (760, 229), 21, 104  # px

HINT = "Space: pause     ← →: step     H: help"
KEYS = {
    "Space": "pause, go on",
    "→  ←": "one step on, one step back",
    "Shift + → ←": "one second on or back",
    "Home  End": "the first frame, the latest",
    "R": "replay from the start",
    "↑  ↓": "faster, slower",
    "+  -  0": "zoom in, out, back (or the wheel)",
    "B": "show one branch alone, in turn",
    "V": "show one car's modes, in turn",
    "1  2  3": "hide or show " + ", ".join(LAYERS[:3]),
    "4  5  6": "hide or show " + ", ".join(LAYERS[3:]),
    "Mouse": "point at a car, a mode or a branch",
    "S": "save a screenshot",
    "H": "this help",
    "Q  Esc": "close the window and end the run",
}


@dataclass
class Playback:
    view: ViewOptions = field(default_factory=ViewOptions)
    step: int = 0  # the step to show; past the latest one, it asks for more of the episode
    paused: bool = False
    speed: float = 1.0
    help: bool = False

    @property
    def is_playing(self) -> bool:
        return not (self.paused or self.help)

    def press(self, key: str, frames: list[Frame], kept: range) -> None:
        """React to a key. ``frames`` are on show, one for each agent, and ``kept`` are the steps that exist."""
        jumps = {"right": 1, "left": -1, "shift+right": LEAP, "shift+left": -LEAP}
        if key in jumps:
            self.paused, self.step = True, max(self.step + jumps[key], kept[0])
        elif key in ("home", "end", "r"):
            self.paused, self.step = key != "r", kept[-1 if key == "end" else 0]
        elif key == "space":
            self.paused, self.help = not self.paused, False
        elif key in ("up", "down"):
            index = SPEEDS.index(self.speed) + (1 if key == "up" else -1)
            self.speed = SPEEDS[min(max(index, 0), len(SPEEDS) - 1)]
        elif key in ("h", "?", "f1"):
            self.help = not self.help
        else:
            self.view = _changed(self.view, key, frames)

    def draw_status(self, width: int, kept: range, message: str, hint: str = HINT) -> Canvas:
        """With the message, or else with whatever differs from plain playing."""
        view, canvas, step = self.view, Canvas((width, STATUS_HEIGHT), theme.CARD), min(self.step, kept[-1])
        notes = (
            (self.speed != 1, f"speed {self.speed:g}\N{MULTIPLICATION SIGN}"),
            (abs(view.zoom - 1) > 0.01, f"zoom {view.zoom:.0%}"),
            (view.branch is not None, f"branch {letter(view.branch or 0)} alone"),
            (view.vehicle is not None, f"car {view.vehicle} alone"),
            (view.hidden, "hidden: " + ", ".join(layer for layer in LAYERS if layer in view.hidden)),
        )
        said = [f"step {step} of {kept[-1]}", *([message] if message else (note for holds, note in notes if holds))]
        canvas.box(pygame.Rect(0, 0, width, 2), theme.GRID)
        canvas.box(pygame.Rect(0, 0, width * (step - kept[0] + 1) / len(kept), 2), theme.MUTED)
        middle = canvas.rect.centery + 1
        canvas.text(write("playing" if self.is_playing else "paused", theme.TEXT, bold=True), midleft=(14, middle))
        room = canvas.text(write(hint), midright=(width - 14, middle)).left - 100
        canvas.text(write("     ".join(said), theme.TEXT if message else theme.MUTED, room=room), midleft=(80, middle))
        return canvas


def draw_help() -> Canvas:
    canvas = Canvas(HELP_SIZE, theme.MUTED)
    canvas.box(canvas.rect.inflate(-2, -2), theme.CARD)
    canvas.text(write("Keys", theme.TEXT, LARGE, bold=True), topleft=(20, 14))
    for index, (keys, effect) in enumerate(KEYS.items()):
        column, row = divmod(index, (len(KEYS) + 1) // 2)
        x, y = 20 + column * (HELP_SIZE[0] // 2 - 10), 46 + row * HELP_ROW
        canvas.text(write(keys, theme.BRANCHES[0], NORMAL, bold=True), topleft=(x, y))
        canvas.text(write(effect, theme.TEXT, NORMAL), topleft=(x + HELP_INDENT, y))
    return canvas


def _changed(view: ViewOptions, key: str, frames: list[Frame]) -> ViewOptions:
    layers = {str(number): layer for number, layer in enumerate(LAYERS, start=1)}
    zooms = {"+": view.zoom * ZOOM_STEP, "=": view.zoom * ZOOM_STEP, "-": view.zoom / ZOOM_STEP, "0": 1.0}
    if key in layers:
        return replace(view, hidden=view.hidden ^ {layers[key]})
    if key in zooms and LEAST_ZOOM <= zooms[key] <= GREATEST_ZOOM:
        return replace(view, zoom=zooms[key])
    if key == "b":
        badges = sorted({shown.badge for frame in frames for shown in frame.branches})
        return replace(view, branch=_next(badges, view.branch))
    ids = [int(frames[0].snapshot.ids[slot]) for slot in frames[0].by_interest()]
    return replace(view, vehicle=_next(ids, view.vehicle)) if key == "v" else view


def _next(options: list[int], current: int | None) -> int | None:
    """Each option in turn, and then none of them."""
    following = options[options.index(current) + 1 :] if current in options else options * (current is None)
    return following[0] if following else None
