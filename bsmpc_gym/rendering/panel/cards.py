"""The panel under the road, and its first card: the branches in words."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pygame

from bsmpc_gym.rendering.drawing import theme
from bsmpc_gym.rendering.drawing.canvas import NORMAL, Canvas, write
from bsmpc_gym.rendering.frames import wording
from bsmpc_gym.rendering.frames.frame import DrawnBranch, Frame
from bsmpc_gym.rendering.options import ViewOptions
from bsmpc_gym.rendering.panel import histories
from bsmpc_gym.rendering.panel.chart import Card, draw_card
from bsmpc_gym.rendering.panel.costs import draw_costs
from bsmpc_gym.world.conventions import ACCELERATION, SPEED

GUTTER = 8  # px
SHARES = (0.3, 0.24, 0.23, 0.23)  # of the width, by column
SPEED_REMARKS = ("m/s, driven and planned", "m/s")
LINE, HEADING, LEAST_CHART = 16, 36, 84  # px of one line of text, of a card without its content, and of a chart's card


def draw_panel(canvas: Canvas, rect: pygame.Rect, frames: list[Frame], view: ViewOptions) -> None:
    """``frames`` end with that which is shown. A card that has nothing to show leaves its room to the others."""

    def draw_speed(canvas: Canvas, card: pygame.Rect) -> None:
        histories.draw_motion(canvas, draw_card(canvas, card, "Speed", *SPEED_REMARKS), frames, view, SPEED)

    costs = [partial(draw_costs, frames=frames)] if any(frame.plan.costs for frame in frames) else []
    timings = [partial(histories.draw_timings, frames=frames)] if any(frame.timings for frame in frames[-2:]) else []
    odds = (view.vehicle is None and histories.beliefs_card(frames)) or histories.modes_card(frames, view)
    columns: list[Sequence[Card]] = [
        [partial(_draw_branches_and_acceleration, frames=frames, view=view)],
        [draw_speed],
        costs,
        [*filter(None, [odds]), *timings],
    ]
    shares = np.cumsum([0, *(share * bool(cards) for share, cards in zip(SHARES, columns, strict=True))])
    borders = (rect.left + GUTTER + shares / shares[-1] * (rect.width - GUTTER)).round()
    for left, width, cards in zip(borders, np.diff(borders), columns, strict=False):
        for index, draw in enumerate(cards):
            height = rect.height // len(cards)
            draw(canvas, pygame.Rect(left, rect.top + GUTTER + index * height, width - GUTTER, height - GUTTER))


def _draw_branches_and_acceleration(
    canvas: Canvas, column: pygame.Rect, frames: list[Frame], view: ViewOptions
) -> None:
    """The branches take the height that they need, and the chart has the rest if that is enough."""
    frame, rest = frames[-1], column
    if frame.branches:
        count, spare = max(len(frame.visible_branches(view)), 1), column.height - GUTTER - LEAST_CHART
        fits = HEADING + count * (2 * LINE - 2) <= spare
        card = column.move_to(height=min(HEADING + count * (2 * LINE + 7), spare) if fits else column.height)
        _draw_branches(canvas, card, frame, view)
        rest = column.move_to(top=card.bottom + GUTTER, height=column.height - card.height - GUTTER)
    if rest.height >= LEAST_CHART:
        histories.draw_motion(canvas, draw_card(canvas, rest, "Acceleration", "m/s²"), frames, view, ACCELERATION)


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
