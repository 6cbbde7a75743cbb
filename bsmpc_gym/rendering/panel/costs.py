"""The card that says why this lane: the driven maneuver's costs, beside those of the best one in another lane."""

import math
from functools import partial

import pygame

from bsmpc_gym.rendering.drawing import theme
from bsmpc_gym.rendering.drawing.canvas import Canvas, write
from bsmpc_gym.rendering.frames import wording
from bsmpc_gym.rendering.frames.frame import Frame
from bsmpc_gym.rendering.panel.chart import HEADING, Card, draw_card

ROW, TALLEST_ROW = 14, 18  # px
COLUMNS, GAP = 0.66, 5  # the share of the card's width that the maneuvers have, and px between them
NEGLIGIBLE = 0.005  # a cost that rounds to 0.00


def costs_card(frames: list[Frame], tallest: int) -> tuple[Card | None, int]:
    """With the height that it needs."""
    plan = frames[-1].plan
    if not plan.costs:
        return None, 0
    rows = _rows([own.costs for own in (plan, plan.alternative) if own], frames, (tallest - HEADING) // ROW - 2)
    return partial(_draw_costs, frame=frames[-1], rows=rows), min(HEADING + TALLEST_ROW * (len(rows) + 2), tallest)


def _draw_costs(canvas: Canvas, card: pygame.Rect, frame: Frame, rows: list[tuple[str, list[float]]]) -> None:
    plan, driven = frame.plan, frame.branches[0]
    lane, speed, *_ = driven.branch.maneuver or (driven.lane, driven.speed)
    columns = [(wording.maneuver(lane, speed, frame), driven.colour, plan.costs)]
    if plan.alternative is not None:
        columns.append((wording.maneuver(*plan.alternative.maneuver[:2], frame), theme.MUTED, plan.alternative.costs))
    tables = [costs for *_, costs in columns]
    reason, remarks, totals = None, ["as driven"], [sum(costs.values()) for costs in tables]
    if totals[-1] < totals[0]:
        remarks = ["the other lane gains too little", "too little gain"]
    elif len(tables) > 1:
        remarks = ["driven, and the best other lane", "driven, other"]
    if totals[-1] > totals[0]:  # the term that counts most against the other lane
        reason = max(tables[0] | tables[1], key=lambda name: tables[1].get(name, 0) - tables[0].get(name, 0))
    room = draw_card(canvas, card, "Costs", *remarks)
    height, width = room.height // (len(rows) + 2), round(COLUMNS * room.width / len(columns))
    largest = max(
        (abs(value) for _, values in rows for value in values if NEGLIGIBLE <= abs(value) < math.inf), default=1
    )

    def cell(row: int, column: int) -> pygame.Rect:
        left = room.right - (len(columns) - column) * width + GAP
        return pygame.Rect(left, room.top + row * height, width - GAP, height - 1)

    for column, (aim, colour, _) in enumerate(columns):
        heading = aim if write(aim).width <= width - GAP else aim.partition(",")[0]
        canvas.text(write(heading, colour, room=width - GAP), midright=cell(0, column).midright)
    for row, (name, values) in enumerate([*rows, ("total", totals)], start=1):
        is_total = row > len(rows)
        ink, first = theme.TEXT if is_total or name == reason else theme.MUTED, cell(row, 0)
        words = write(str(name).replace("_", " "), ink, bold=name == reason, room=first.left - room.left - GAP)
        canvas.text(words, midleft=(room.left, first.centery))
        for column, value in enumerate(values):
            place, colour = cell(row, column), columns[column][1] if math.isfinite(value) else theme.ALARM
            length = round(place.width * min(abs(value) / largest, 1)) if not (is_total or math.isnan(value)) else 0
            canvas.box(place.move_to(width=length).move_to(right=place.right), theme.mix(colour, theme.CARD, 0.35))
            shade = theme.MARKING if abs(value) < NEGLIGIBLE else theme.TEXT
            number = write(_number(value), shade, bold=is_total, room=place.width)
            canvas.text(number, midright=(place.right - 2, place.centery))
    canvas.box(pygame.Rect(room.left, cell(len(rows) + 1, 0).top - 1, room.width, 1), theme.GRID)


def _rows(tables: list[dict[str, float]], frames: list[Frame], most: int) -> list[tuple[str, list[float]]]:
    """Each term's values, in the plan's order. If rows are short, the smallest share one.

    So do those that have cost nothing in all these frames; by the last frame alone, the rows would jump.
    """
    terms = {name: [costs.get(name, 0.0) for costs in tables] for own in tables for name in own}
    if len(terms) <= most:
        return list(terms.items())
    recent = [own.costs for frame in frames for own in (frame.plan, frame.plan.alternative) if own]
    active = {name for costs in recent for name, value in costs.items() if not abs(value) < NEGLIGIBLE}
    largest = sorted(filter(active.__contains__, terms), key=lambda name: -max(map(abs, terms[name])))[: most - 1]
    rest = [terms.pop(name) for name in list(terms) if name not in largest]
    return [
        *terms.items(),
        (f"{len(rest)} {'others' if largest else 'terms'}", [sum(values) for values in zip(*rest, strict=True)]),
    ]


def _number(value: float) -> str:
    if value == math.inf:
        return "forbidden"
    if (size := abs(value)) < NEGLIGIBLE:
        return "0"
    text = f"{value:.2g}" if size >= 1e5 else f"{value:.{0 if size >= 100 else 1 if size >= 1 else 2}f}"
    return text.replace("-", "\N{MINUS SIGN}")
