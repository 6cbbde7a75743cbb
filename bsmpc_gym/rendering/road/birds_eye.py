"""The road from above, layer by layer, and in words what the mouse points at there."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bsmpc_gym.rendering.drawing import symbols, theme
from bsmpc_gym.rendering.drawing.canvas import NORMAL, Canvas, write
from bsmpc_gym.rendering.frames import wording
from bsmpc_gym.rendering.road import plan, scene, town
from bsmpc_gym.rendering.road.viewport import Viewport

REACH = 8  # px from the pointer
LINE, PADDING, OFFSET = 15, 7, 14  # px


def _draw_sign(port: Viewport) -> None:
    """Say it plainly when something has gone wrong, a shield steps in, or the goal is reached."""
    if event := wording.event(port.frame):
        words, colour = write(event[0], theme.PAGE, NORMAL, bold=True), event[1]
        port.texts.append(plate := words.get_rect().inflate(24, 12).move_to(topleft=port.rect.topleft))
        port.canvas.shape(port.rect.center + symbols.CORNERS * port.rect.size / 2, colour, theme.Look(width=4))
        port.canvas.box(plate, colour)
        port.canvas.text(words, center=plate.center)


Draw = Callable[[Viewport], None]
_LAYERS: tuple[tuple[str, list[Draw]], ...] = (  # from the bottom up; those without a name cannot be hidden
    ("", [scene.draw_road, scene.draw_goals, scene.draw_human]),
    ("regions", [plan.draw_regions]),
    ("modes", [plan.draw_modes]),
    ("branches", [plan.draw_branches, plan.draw_proposal]),
    ("", [_draw_sign]),
    ("text", [scene.label_cars, Viewport.place_labels, scene.inscribe_road]),
    ("", [scene.draw_cars]),
    ("branches", [plan.draw_on_top]),
)
_IN_TOWN: dict[Draw, Draw] = {
    scene.draw_road: town.draw_streets,
    plan.draw_modes: town.draw_paths,
    scene.inscribe_road: town.inscribe_route,
}


def draw_birds_eye(port: Viewport) -> None:
    pointer = port.view.pointer if port.view.pointer and port.rect.collidepoint(port.view.pointer) else None
    if (pointed := _car_at(port, pointer) if pointer else None) is not None:
        port.view = replace(port.view, vehicle=int(port.frame.snapshot.ids[pointed]))
    port.canvas.clip(port.rect)
    port.canvas.box(port.rect, theme.VERGE)
    for draw in (draw for layer, parts in _LAYERS if port.view.shows(layer) for draw in parts):
        (_IN_TOWN.get(draw, draw) if port.in_town else draw)(port)
    port.canvas.clip(port.canvas.rect)
    if pointer:
        _draw_tooltip(port, pointer, pointed)


def _car_at(port: Viewport, pointer: tuple[int, int]) -> int | None:
    """The slot of the SV under the pointer, or just beside it."""
    snapshot, gaps = port.frame.snapshot, {}
    for slot in scene.in_sight(port):
        centre, ahead, left = port.from_body(snapshot.poses[slot], np.array([(0, 0), (1, 0), (0, 1)]))
        offset = np.array([ahead - centre, left - centre]) @ (pointer - centre) / port.scale
        gaps[slot] = float((np.abs(offset) - snapshot.sizes[slot] / 2 * port.scale).max())
    return min((slot for slot in gaps if gaps[slot] < REACH / 2), key=gaps.__getitem__, default=None)


def _draw_tooltip(port: Viewport, pointer: tuple[int, int], slot: int | None) -> None:
    """About the SV in ``slot``, or else about the nearest path that was drawn."""
    gaps = [np.hypot(*(np.linspace(p[:-1], p[1:], 9) - pointer).T).min(initial=REACH) for p, _ in port.paths]
    about_path = port.paths[int(np.argmin(gaps))][1] if min(gaps, default=REACH) < REACH else []
    lines = filter(None, about_path if slot is None else wording.about_car(port.frame, slot))
    if words := [write(line, theme.TEXT, bold=not n, room=port.rect.width / 2) for n, line in enumerate(lines)]:
        tip = Canvas((max(line.width for line in words) + 2 * PADDING, LINE * len(words) + 2 * PADDING), theme.GRID)
        for index, line in enumerate(words):
            tip.text(line, topleft=(PADDING, PADDING + LINE * index))
        place = tip.rect.move_to(topright=(pointer[0] - OFFSET, pointer[1] + OFFSET))  # behind a car, off its modes
        port.canvas.tooltips.append((tip.finish(), place.clamp(port.canvas.rect)))
