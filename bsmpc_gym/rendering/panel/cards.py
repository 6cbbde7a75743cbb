"""The cards under the road: the branches in words, speeds, mode probabilities and planning time."""

import numpy as np
import pygame

from bsmpc_gym.rendering.drawing import symbols, theme
from bsmpc_gym.rendering.drawing.canvas import Canvas
from bsmpc_gym.rendering.drawing.text import SMALL, fit, write
from bsmpc_gym.rendering.frames import wording
from bsmpc_gym.rendering.frames.frame import DrawnBranch, Frame
from bsmpc_gym.rendering.options import ViewOptions
from bsmpc_gym.rendering.panel.chart import Chart, draw_card, draw_note, round_ticks
from bsmpc_gym.world.conventions import DT, HORIZON, SPEED, Floats
from bsmpc_gym.world.lanes import Lanes

PAST = 4  # s that the charts look back
PAST_FRAMES = round(PAST / DT) + 1
AHEAD = round(HORIZON * DT)  # s
GUTTER = 8  # px
SHARES = (0.29, 0.24, 0.25, 0.22)  # of the width, by card
LINE = 16  # px of one line of text


def draw_panel(canvas: Canvas, rect: pygame.Rect, lanes: Lanes, frames: list[Frame], view: ViewOptions) -> None:
    """``frames`` are the latest ones, and end with that which is shown."""
    borders = (rect.left + GUTTER + np.cumsum([0, *SHARES]) * (rect.width - GUTTER)).round()
    cards = [
        pygame.Rect(left, rect.top + GUTTER, width - GUTTER, rect.height - GUTTER)
        for left, width in zip(borders, np.diff(borders), strict=False)
    ]
    _draw_branches(canvas, cards[0], lanes, frames[-1], view)
    _draw_speeds(canvas, cards[1], frames, view)
    _draw_probabilities(canvas, cards[2], frames, view)
    _draw_timings(canvas, cards[3], frames)


def _draw_branches(canvas: Canvas, card: pygame.Rect, lanes: Lanes, frame: Frame, view: ViewOptions) -> None:
    branches = frame.visible_branches(view)
    lines = (card.height - 36) // LINE
    listed = sorted(branches[:lines], key=lambda shown: shown.badge)
    remarks = wording.provenance(frame.plan) if frame.plan else []
    if len(listed) < len(frame.branches):
        count = f"{len(listed)} of {len(frame.branches)} shown"
        remarks = [*(f"{count}; {remark}" for remark in remarks), count]
    room = draw_card(canvas, card, "Branches", *remarks)
    if not listed:
        draw_note(canvas, room, "this branch is not in the plan" if frame.branches else "the agent shows no plan")
        return
    height = min(room.height // len(listed), 2 * LINE + 7)
    for index, shown in enumerate(listed):
        row = pygame.Rect(room.left, room.top + index * height, room.width, height - 1 - 3 * (height > 2 * LINE + 2))
        _draw_branch(canvas, row, shown, wording.aim(shown, lanes), wording.condition(shown, frame, lanes))


def _draw_branch(canvas: Canvas, row: pygame.Rect, shown: DrawnBranch, aim: str, condition: str) -> None:
    """A row that is underlined as far as the branch is probable. The condition gets a line of its own if it can."""
    canvas.box(row, theme.mix(shown.colour, theme.CARD, 0.09), radius=4)
    filled = round((row.width - 24) * min(max(shown.branch.probability, 0), 1))
    canvas.box(pygame.Rect(row.left + 20, row.bottom - 2, filled + 4, 2), theme.mix(shown.colour, theme.CARD, 0.7))
    canvas.box(row.move_to(width=24), shown.colour, radius=4)
    canvas.text(write(shown.letter, theme.PAGE, bold=True), center=(row.left + 12, row.centery))
    two_lines = bool(condition) and row.height >= 2 * LINE - 3
    y = row.centery - 1 - 7 * two_lines
    share = write(wording.percent(shown.branch.probability), shown.colour, bold=True)
    end = canvas.text(share, midright=(row.right - 4, y)).left - 6
    start = canvas.text(fit(aim, end - row.left - 32), midleft=(row.left + 32, y)).right + 8
    if two_lines:
        start, end, y = row.left + 32, row.right - 4, y + 14
    if write(condition, theme.MUTED, SMALL).width > end - start:
        condition = wording.abridge(condition)
    if end - start > 60:
        canvas.text(fit(condition, end - start, theme.MUTED, SMALL), midleft=(start, y))


def _draw_speeds(canvas: Canvas, card: pygame.Rect, frames: list[Frame], view: ViewOptions) -> None:
    frame, frames = frames[-1], frames[-HORIZON - 1 :]
    driven = np.array([past.snapshot.ego[SPEED] for past in frames])
    planned = [
        shown.branch.states[: frame.age + HORIZON + 1, SPEED] for past in frames[-10:] for shown in past.branches
    ]
    speeds = np.concatenate([driven, *planned]).clip(0, 1000)  # earlier plans count too, which steadies the axis
    ticks = round_ticks(max(speeds.min() - 0.5, 0), max(speeds.max() + 0.5, speeds.min() + 4))
    chart = Chart(canvas, draw_card(canvas, card, "Speed", "m/s, driven and planned", "m/s"), (-AHEAD, AHEAD), ticks)
    chart.curve(_seconds(frames), driven, theme.MUTED)
    for shown in reversed(frame.visible_branches(view)):
        profile = shown.branch.states[frame.age : frame.age + HORIZON + 1, SPEED]
        chart.curve(DT * np.arange(len(profile)), profile, shown.colour, dashed=shown.branch.way_out)
    if frame.fork is not None:
        trunk = frame.branches[0].branch.states[frame.age : frame.fork + 1, SPEED]
        chart.curve(DT * np.arange(len(trunk)), trunk, theme.TRUNK, 2.6)
        symbols.fork(canvas, chart.at(DT * (len(trunk) - 1), trunk[-1]))
    canvas.dot(chart.at(0, driven[-1]), theme.EGO, 3.5)


def _draw_probabilities(canvas: Canvas, card: pygame.Rect, frames: list[Frame], view: ViewOptions) -> None:
    frame = frames[-1]
    vehicle = frame.subject if frame.slot_of(view.vehicle) is None else view.vehicle
    slot = frame.slot_of(vehicle)
    if slot is None or slot not in frame.modes:
        reason = "no car is near" if slot is None or frame.modes else "they need PredictorWrapper"
        draw_note(canvas, draw_card(canvas, card, "Mode probabilities"), reason)
        return
    hedges = any(map(frame.is_hedged, frame.modes[slot]))
    room = draw_card(canvas, card, f"Modes of car {vehicle}", "dashed: hedged" if hedges else "probability")
    chart = Chart(canvas, room.move_to(width=room.width - 52), (-PAST, 0), np.array([0, 50, 100]), "%")
    known = [past for past in frames if past.slot_of(vehicle) == slot and slot in past.modes]
    modes = sorted(frame.modes[slot], key=lambda mode: -mode.probability)[: chart.rect.height // LINE + 1]
    heights = _apart(chart.at(0, [100 * mode.probability for mode in modes])[:, 1], chart.rect.bottom)
    for rank, (mode, height) in reversed(list(enumerate(zip(modes, heights, strict=True)))):
        colour = frame.colour_of(mode, view)
        if any(frame.colour_of(likelier, view) == colour for likelier in modes[:rank]):
            colour = theme.mix(colour, theme.CARD, 0.7)
        history = [sum(100 * m.probability for m in past.modes[slot] if m.name == mode.name) for past in known]
        chart.curve(_seconds(known), history, colour, dashed=frame.is_hedged(mode))
        canvas.dot(chart.at(0, history[-1]), colour, 3)
        canvas.text(fit(mode.name, 48, colour, SMALL), midleft=(chart.rect.right + 8, round(height)))


def _draw_timings(canvas: Canvas, card: pygame.Rect, frames: list[Frame]) -> None:
    timed = [frame for frame in frames if frame.timings]
    if not timed:
        draw_note(canvas, draw_card(canvas, card, "Planning time"), "the agent reports none")
        return
    totals = np.array([1000 * sum(frame.timings.values()) for frame in timed])
    solves = [1000 * frame.timings.get("solve", 0) for frame in timed]
    whole = f"{totals[-1]:.{2 if totals[-1] < 1 else 1}f} ms"
    room = draw_card(canvas, card, "Planning time", f"{whole}, solve {solves[-1]:.2f}" if solves[-1] else whole, whole)
    ticks = round_ticks(0, max(min(totals.max(), 5 * np.median(totals)), 0.1))
    chart = Chart(canvas, room, (-PAST, 0), ticks)
    for frame, total, solve in zip(timed, totals, solves, strict=True):
        second = frame.snapshot.time - frames[-1].snapshot.time
        if second > DT / 2 - PAST:
            chart.bar(second, DT, total, theme.ALARM if frame.plan and frame.plan.fallback else theme.MARKING)
            chart.bar(second, DT, solve, theme.CRITICAL)
            if total > ticks[-1]:  # a bar that the chart cuts off
                canvas.fill(chart.at(second - DT / 2, total) + np.array([(-4, -1), (3, -1), (-0.5, -7)]), theme.TEXT)


def _seconds(frames: list[Frame]) -> Floats:
    return np.array([frame.snapshot.time for frame in frames]) - frames[-1].snapshot.time


def _apart(heights: Floats, bottom: float) -> Floats:
    """Rising heights, moved so that a line of text fits between each two and none passes the bottom."""
    stairs = (LINE - 2) * np.arange(len(heights))
    return np.minimum(np.maximum.accumulate(heights - stairs), bottom - stairs[-1]) + stairs
