"""The panel under the road, and its first card: the branches in words."""

from functools import partial

import numpy as np
import pygame

from bsmpc_gym.rendering.drawing import theme
from bsmpc_gym.rendering.drawing.canvas import NORMAL, Canvas, write
from bsmpc_gym.rendering.frames import wording
from bsmpc_gym.rendering.frames.frame import DrawnBranch, Frame
from bsmpc_gym.rendering.options import ViewOptions
from bsmpc_gym.rendering.panel import histories
from bsmpc_gym.rendering.panel.chart import HEADING, Card, draw_card
from bsmpc_gym.rendering.panel.costs import costs_card
from bsmpc_gym.world.conventions import ACCELERATION, SPEED

GUTTER = 8  # px
SHARES = (0.29, 0.22, 0.26, 0.23)  # of the width, by column
MOTIONS = {SPEED: ("Speed", "m/s, driven and planned", "m/s"), ACCELERATION: ("Acceleration", "m/s²")}
LINE, LEAST_CHART = 16, 84  # px of one line of text, and of a chart's card


def draw_panel(canvas: Canvas, rect: pygame.Rect, frames: list[Frame], view: ViewOptions) -> None:
    """``frames`` end with that which is shown. A card takes the height that it needs, or none, and a chart the rest."""
    frame, height = frames[-1], rect.height - GUTTER
    spare, count = height - GUTTER - LEAST_CHART, max(len(frame.visible_branches(view)), 1)
    branches = min(HEADING + count * (2 * LINE + 7), spare) if HEADING + count * (2 * LINE - 2) <= spare else height
    timed = any(past.timings for past in frames[-2:])
    odds = (view.vehicle is None and histories.beliefs_card(frames)) or histories.modes_card(frames, view)
    speed, acceleration = (partial(_draw_motion, frames=frames, view=view, column=own) for own in MOTIONS)
    columns: list[list[tuple[Card | None, int]]] = [
        [(partial(_draw_branches, frame=frame, view=view), branches * bool(frame.branches)), (acceleration, height)],
        [(speed, height)],
        [costs_card(frames, spare), (partial(histories.draw_timings, frames=frames), height * timed)],
        [(odds, height)],
    ]
    stacks = [[(draw, wanted) for draw, wanted in column if draw and wanted] for column in columns]
    shares = np.cumsum([0, *(share * bool(stack) for share, stack in zip(SHARES, stacks, strict=True))])
    borders = (rect.left + GUTTER + shares / shares[-1] * (rect.width - GUTTER)).round()
    for left, width, stack in zip(borders, np.diff(borders), stacks, strict=False):
        top = rect.top + GUTTER
        for draw, wanted in stack:
            if top < rect.bottom:
                draw(canvas, pygame.Rect(left, top, width - GUTTER, min(wanted, rect.bottom - top)))
            top += wanted + GUTTER


def _draw_motion(canvas: Canvas, card: pygame.Rect, frames: list[Frame], view: ViewOptions, column: int) -> None:
    histories.draw_motion(canvas, draw_card(canvas, card, *MOTIONS[column]), frames, view, column)


def _draw_branches(canvas: Canvas, card: pygame.Rect, frame: Frame, view: ViewOptions) -> None:
    listed = sorted(frame.foremost(view, (card.height - HEADING) // (2 * LINE - 2)), key=lambda shown: shown.badge)
    remarks = wording.provenance(frame.plan)
    if len(listed) < len(frame.branches):
        count = f"{len(listed)} of {len(frame.branches)} shown"
        remarks = [*(f"{count}; {remark}" for remark in remarks), count]
    room = draw_card(canvas, card, "Branches", *remarks, note="" if listed else "this branch is not in the plan")
    height = room.height // max(len(listed), 1)
    for index, shown in enumerate(listed):
        row = pygame.Rect(room.left, room.top + index * height, room.width, height - 1 - 3 * (height > 2 * LINE + 2))
        _draw_branch(canvas, row, shown, frame)


def _draw_branch(canvas: Canvas, row: pygame.Rect, shown: DrawnBranch, frame: Frame) -> None:
    """A row that is underlined as far as the branch is probable."""
    condition = wording.condition(shown, frame)
    canvas.box(row, theme.mix(shown.colour, theme.CARD, 0.09), radius=4)
    filled = round((row.width - 24) * min(max(shown.branch.probability, 0), 1))
    canvas.box(pygame.Rect(row.left + 20, row.bottom - 2, filled + 4, 2), theme.mix(shown.colour, theme.CARD, 0.7))
    canvas.box(row.move_to(width=24), shown.colour, radius=4)
    canvas.text(write(wording.letter(shown.badge), theme.PAGE, NORMAL, bold=True), center=(row.left + 12, row.centery))
    y, left = row.centery - 1 - 7 * bool(condition), row.left + 32
    share = write(wording.percent(shown.branch.probability), shown.colour, NORMAL, bold=True)
    end = canvas.text(share, midright=(row.right - 4, y)).left - 6
    canvas.text(write(wording.aim(shown, frame), theme.TEXT, NORMAL, room=end - left), midleft=(left, y))
    if write(condition).width > row.right - left - 4:
        condition = wording.abridge(condition)
    canvas.text(write(condition, room=row.right - left - 4), midleft=(left, y + 14))
