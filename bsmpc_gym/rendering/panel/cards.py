"""The panel under the road, and its first card: the branches in words."""

import numpy as np
import pygame

from bsmpc_gym.rendering.drawing import theme
from bsmpc_gym.rendering.drawing.canvas import NORMAL, Canvas, write
from bsmpc_gym.rendering.frames import wording
from bsmpc_gym.rendering.frames.frame import DrawnBranch, Frame
from bsmpc_gym.rendering.options import ViewOptions
from bsmpc_gym.rendering.panel import histories
from bsmpc_gym.rendering.panel.chart import draw_card
from bsmpc_gym.rendering.panel.costs import draw_costs
from bsmpc_gym.world.conventions import ACCELERATION, SPEED

GUTTER = 8  # px
SHARES = (0.28, 0.26, 0.21, 0.25)  # of the width, by column
SPEED_REMARKS = ("m/s, driven and planned", "m/s")
LINE = 16  # px of one line of text


def draw_panel(canvas: Canvas, rect: pygame.Rect, frames: list[Frame], view: ViewOptions) -> None:
    """``frames`` are the latest ones, and end with that which is shown."""
    borders = (rect.left + GUTTER + np.cumsum([0, *SHARES]) * (rect.width - GUTTER)).round()
    branches, costs, motion, traffic = (
        pygame.Rect(left, rect.top + GUTTER, width - GUTTER, rect.height - GUTTER)
        for left, width in zip(borders, np.diff(borders), strict=False)
    )
    _draw_branches(canvas, branches, frames[-1], view)
    draw_costs(canvas, costs, frames)
    upper, lower = _halves(motion)
    histories.draw_motion(canvas, draw_card(canvas, upper, "Speed", *SPEED_REMARKS), frames, view, SPEED)
    histories.draw_motion(canvas, draw_card(canvas, lower, "Acceleration", "m/s²"), frames, view, ACCELERATION)
    upper, lower = _halves(traffic)
    if view.vehicle is not None or not histories.draw_beliefs(canvas, upper, frames):
        histories.draw_modes(canvas, upper, frames, view)
    histories.draw_timings(canvas, lower, frames)


def _halves(column: pygame.Rect) -> tuple[pygame.Rect, pygame.Rect]:
    upper = column.move_to(height=(column.height - GUTTER) // 2)
    return upper, upper.move_to(bottom=column.bottom)


def _draw_branches(canvas: Canvas, card: pygame.Rect, frame: Frame, view: ViewOptions) -> None:
    listed = sorted(frame.foremost(view, (card.height - 36) // (2 * LINE - 2)), key=lambda shown: shown.badge)
    remarks = wording.provenance(frame.plan)
    if len(listed) < len(frame.branches):
        count = f"{len(listed)} of {len(frame.branches)} shown"
        remarks = [*(f"{count}; {remark}" for remark in remarks), count]
    note = "this branch is not in the plan" if frame.branches else "the agent shows no plan"
    room = draw_card(canvas, card, "Branches", *remarks, note="" if listed else note)
    height = min(room.height // max(len(listed), 1), 2 * LINE + 7)
    for index, shown in enumerate(listed):
        row = pygame.Rect(room.left, room.top + index * height, room.width, height - 1 - 3 * (height > 2 * LINE + 2))
        _draw_branch(canvas, row, shown, wording.condition(shown, frame))


def _draw_branch(canvas: Canvas, row: pygame.Rect, shown: DrawnBranch, condition: str) -> None:
    """A row that is underlined as far as the branch is probable."""
    canvas.box(row, theme.mix(shown.colour, theme.CARD, 0.09), radius=4)
    filled = round((row.width - 24) * min(max(shown.branch.probability, 0), 1))
    canvas.box(pygame.Rect(row.left + 20, row.bottom - 2, filled + 4, 2), theme.mix(shown.colour, theme.CARD, 0.7))
    canvas.box(row.move_to(width=24), shown.colour, radius=4)
    canvas.text(write(wording.letter(shown.badge), theme.PAGE, NORMAL, bold=True), center=(row.left + 12, row.centery))
    y, left = row.centery - 1 - 7 * bool(condition), row.left + 32
    share = write(wording.percent(shown.branch.probability), shown.colour, NORMAL, bold=True)
    end = canvas.text(share, midright=(row.right - 4, y)).left - 6
    canvas.text(write(wording.aim(shown), theme.TEXT, NORMAL, room=end - left), midleft=(left, y))
    if write(condition).width > row.right - left - 4:
        condition = wording.abridge(condition)
    canvas.text(write(condition, room=row.right - left - 4), midleft=(left, y + 14))
