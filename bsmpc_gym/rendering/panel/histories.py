"""The cards with a chart over time: the ego's motion, an SV's modes, who makes room, and the planning time."""

from functools import partial
from typing import NamedTuple

import numpy as np
import pygame

from bsmpc_gym.rendering.drawing import symbols, theme
from bsmpc_gym.rendering.drawing.canvas import Canvas, write
from bsmpc_gym.rendering.frames import wording
from bsmpc_gym.rendering.frames.frame import Frame
from bsmpc_gym.rendering.options import ViewOptions
from bsmpc_gym.rendering.panel.chart import TEXT_HEIGHT, Card, Chart, draw_card, round_ticks
from bsmpc_gym.world.conventions import ACCELERATION, DT, HORIZON, SPEED, Floats

PAST = 4  # s that the charts look back
PAST_FRAMES = round(PAST / DT) + 1
MOST_SERIES = 3  # in one chart: the first
DRIVEN, AHEAD = 2, round(HORIZON * DT)  # s of the ego's motion before and after now
LETTERS = 16  # px beside the speed's chart, for each branch's letter
AXES = {SPEED: (0, 4), ACCELERATION: (-100, 2)}  # the lowest value on the chart, and the least that it spans


class Series(NamedTuple):
    """A probability over time."""

    name: str
    colour: theme.Colour
    seconds: Floats
    percent: list[float]
    dashed: bool


def draw_motion(canvas: Canvas, room: pygame.Rect, frames: list[Frame], view: ViewOptions, column: int) -> None:
    """One ``column`` of the ego's state, as driven and as planned."""
    frame, frames, (least, span) = frames[-1], frames[-round(DRIVEN / DT) - 1 :], AXES[column]
    driven, end = np.array([past.snapshot.ego[column] for past in frames]), frame.age + HORIZON + 1
    planned = [shown.branch.states[:end, column] for past in frames[-10:] for shown in past.branches]
    values = np.concatenate([driven, *planned]).clip(least, 1000)  # earlier plans count too, to steady the axis
    low = max(values.min() - max(span - np.ptp(values), 0) / 2, least)
    lettered = frame.foremost(view, MOST_SERIES + 1) if column == SPEED and len(frame.branches) > 1 else []
    room = room.move_to(width=room.width - LETTERS * (column == SPEED))
    chart = Chart(canvas, room, (-DRIVEN, AHEAD), round_ticks(low, max(values.max(), low + span)))
    chart.curve(_seconds(frames, frame), driven, theme.MUTED)
    for shown in frame.in_drawing_order(view):
        profile = shown.branch.states[frame.age : end, column]
        chart.curve(DT * np.arange(len(profile)), profile, shown.colour, dashed=shown.branch.way_out)
    if frame.fork is not None:
        trunk = frame.branches[0].branch.states[frame.age : frame.fork + 1, column]
        chart.curve(DT * np.arange(len(trunk)), trunk, theme.TRUNK)
        symbols.fork(canvas, chart.at(DT * (len(trunk) - 1), trunk[-1]))
    canvas.dot(chart.at(0, driven[-1]), theme.EGO, 3.5)
    ends = [(own.branch.states[:end, column][-1], wording.letter(own.badge), own.colour) for own in lettered]
    _name_ends(canvas, chart, ends, LETTERS)


def modes_card(frames: list[Frame], view: ViewOptions) -> Card | None:
    frame = frames[-1]
    vehicle = frame.subject if frame.slot_of(view.vehicle) is None else view.vehicle
    slot = frame.slot_of(vehicle)
    if slot is None or slot not in frame.modes:
        return None
    known = [past for past in frames if past.slot_of(vehicle) == slot and slot in past.modes]
    series: list[Series] = []
    for mode in frame.modes[slot]:
        colour = frame.colour_of(mode, view)
        if any(likelier.colour == colour for likelier in series):
            colour = theme.mix(colour, theme.CARD, 0.7)
        history = [sum(100 * m.probability for m in past.modes[slot] if m.name == mode.name) for past in known]
        name = wording.destination(mode, frame)
        series.append(Series(name, colour, _seconds(known, frame), history, frame.is_hedged(mode)))
    title = f"Modes of {wording.cars(frame, slot)}"
    return partial(_draw_series, series=series, title=title, unit="probability", dashed="hedged")


def beliefs_card(frames: list[Frame]) -> Card | None:
    """For each SV that was asked for room in these frames, the belief that it makes room."""
    frame, series = frames[-1], []
    for vehicle in dict.fromkeys(int(past.snapshot.ids[slot]) for past in reversed(frames) for slot in past.asked):
        slots, asked = {past: past.slot_of(vehicle) for past in frames}, frame.slot_of(vehicle) in frame.asked
        known = {past: 100 * past.plan.beliefs[slot] for past, slot in slots.items() if slot in past.plan.beliefs}
        if known:
            colour = theme.ASKED if asked else theme.MUTED
            series.append(Series(f"car {vehicle}", colour, _seconds(list(known), frame), [*known.values()], not asked))
    card = partial(_draw_series, series=series, title="Makes room?", unit="belief", dashed="asked before")
    return card if series else None


def draw_timings(canvas: Canvas, card: pygame.Rect, frames: list[Frame]) -> None:
    timed = [frame for frame in frames[1 - PAST_FRAMES :] if frame.timings]
    totals = np.array([1000 * sum(frame.timings.values()) for frame in timed])
    solves = [1000 * frame.timings.get("solve", 0) for frame in timed]
    whole = f"{totals[-1]:.{2 if totals[-1] < 1 else 1}f} ms"
    room = draw_card(canvas, card, "Planning time", f"{whole}, solve {solves[-1]:.2f}" if solves[-1] else whole, whole)
    ticks = round_ticks(0, max(min(totals.max(), 5 * np.median(totals)), 0.1))
    chart = Chart(canvas, room, (-PAST, 0), ticks)
    seconds, failed = _seconds(timed, frames[-1]), np.array([frame.plan.fallback for frame in timed], bool)
    chart.bars(seconds, totals, theme.MARKING)
    chart.bars(seconds[failed], totals[failed], theme.ALARM)
    chart.bars(seconds, solves, theme.CRITICAL)
    for tip in chart.at(seconds - DT / 2, totals)[totals > ticks[-1]]:  # of a bar that the chart cuts off
        canvas.shape(tip + np.array([(-4, -1), (3, -1), (-0.5, -7)]), theme.TEXT)


def _draw_series(canvas: Canvas, card: pygame.Rect, series: list[Series], title: str, unit: str, dashed: str) -> None:
    room = draw_card(canvas, card, title, f"dashed: {dashed}" if any(own.dashed for own in series) else unit)
    names = min(max(write(own.name).width for own in series), room.width // 3)
    past = PAST if min(own.seconds[0] for own in series) < -PAST / 2 else PAST // 2
    chart = Chart(canvas, room.move_to(width=room.width - names - 8), (-past, 0), (0, 50, 100), "%")
    for own in reversed(series[:MOST_SERIES]):
        chart.area(own.seconds, own.percent, own.colour)
        chart.curve(own.seconds, own.percent, own.colour, dashed=own.dashed)
        canvas.dot(chart.at(own.seconds[-1], own.percent[-1]), own.colour, 3)
    _name_ends(canvas, chart, [(own.percent[-1], own.name, own.colour) for own in series[:MOST_SERIES]], names)


def _name_ends(canvas: Canvas, chart: Chart, ends: list[tuple[float, str, theme.Colour]], room: int) -> None:
    """Beside the chart, each name at its value. They keep a line apart, and above the chart's bottom."""
    ends, stairs = sorted(ends, key=lambda end: -end[0]), TEXT_HEIGHT * np.arange(len(ends))
    heights = np.maximum.accumulate(chart.at(0, [value for value, *_ in ends])[:, 1] - stairs)
    heights = np.minimum(heights, chart.rect.bottom - stairs.max(initial=0)) + stairs
    for (_, name, colour), height in zip(ends, heights, strict=True):
        canvas.text(write(name, colour, room=room), midleft=(chart.rect.right + 8, round(height)))


def _seconds(frames: list[Frame], now: Frame) -> Floats:
    return np.array([frame.snapshot.time for frame in frames]) - now.snapshot.time
