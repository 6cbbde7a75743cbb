"""Sketches on a Matplotlib figure. The layout is in inches, so that each road keeps one scale for both axes."""

import itertools
import textwrap
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure

from bsmpc_gym.rendering.still.sketch import Sketch
from bsmpc_gym.support.paths import replacing
from bsmpc_gym.world.conventions import DT

WIDTH = 7.16  # inches, both columns of an IEEE page
MARGIN, TITLE, LINE, TICKS, CHARTS = 0.06, 0.2, 0.14, 0.2, 1.55  # inches
TEXT, SMALL = 8, 7  # points
LEAST_SPAN = 2.0  # m/s or m/s^2 on a chart, so that a steady drive looks steady
ODDS_SIZE = (5.5, 2.2)  # m that a probability takes in a town
LONGEST_TITLE, LONGEST_LABEL = 90, 58  # characters

INK, ASPHALT, MARKING, GOAL = "#1b222c", "#eef0f3", "#a3abb7", "#cdeedd"
CAR, ASKED, ALARM = "#b3bcc9", "#f0e442", "#d5401c"
FOOTWAY, STREET, ROUTE = "#f4f1ea", "#e4e7ec", "#cfdff2"
KIND_COLOURS = {"cyclist": "#5c9e1e", "person": "#d9692b"}
STOP_LINES: dict[str, dict[str, Any]] = {
    "red": {"color": "#e02b20", "linewidth": 2.5},
    "amber": {"color": "#f2a900", "linewidth": 2.5},
    "green": {"color": "#12a866", "linewidth": 1.2},
    "stop": {"color": "#666666", "linewidth": 1.8},
    "give way": {"color": "#666666", "linewidth": 1.2, "dashes": (1.2, 1)},
}
DRIVEN_STYLES = ("-", "--", ":", "-.")  # of each drive's line in the charts
WAY_OUT_STYLE = (0, (3, 1.5))
_FILE_STYLE: Any = {"pdf.fonttype": 42}  # publishers refuse the default, Type 3


def save_still(sketches: Mapping[str, Sketch], path: Path) -> None:
    """Write a .pdf, .svg or .png."""
    with matplotlib.style.context(["default", _FILE_STYLE]), warnings.catch_warnings(), replacing(path) as draft:
        warnings.filterwarnings("ignore", "Glyph .* missing")  # it is drawn as a box
        figure = Figure()
        draw_still(sketches, figure)
        figure.savefig(draft, format=path.suffix[1:].lower(), dpi=200)


def draw_still(sketches: Mapping[str, Sketch], figure: Figure) -> None:
    """Under each title, its drive's moments; beneath them all, speed and acceleration. This sets the figure's size."""
    rows = {title: _rows(sketch["moments"]) for title, sketch in sketches.items()}
    roads = sum(_row_height(row) + TICKS for own in rows.values() for row in own)
    top = CHARTS + roads + TITLE * len(sketches) + MARGIN
    figure.set_layout_engine("none")
    figure.set_size_inches(WIDTH, top)
    for title in sketches:
        top -= TITLE
        place: Any = {"transform": figure.dpi_scale_trans, "parse_math": False}
        figure.text(MARGIN, top + 0.04, _short(title, LONGEST_TITLE), size=TEXT + 1, weight="bold", **place)
        for row in rows[title]:
            for column, moment in enumerate(row):
                bottom = top - max(map(_caption_height, row)) - _road_height(moment)
                axes = _axes(figure, MARGIN + column * WIDTH / 2, bottom, _road_width(moment), _road_height(moment))
                for draw in (_draw_town if "town" in moment else _draw_road, _draw_frame, _draw_traffic, _draw_plan):
                    draw(axes, moment)
            top -= _row_height(row) + TICKS
    for left, key, label in ((0.5, "speed", "Speed, m/s"), (WIDTH / 2 + 0.5, "acceleration", "Acceleration, m/s²")):
        axes = _axes(figure, left, 0.38, WIDTH / 2 - 0.6, CHARTS - 0.48)
        _draw_chart(axes, sketches, key)
        axes.set_xlabel("Time, s", size=TEXT, labelpad=2)
        axes.set_ylabel(label, size=TEXT)


def _draw_road(axes: Axes, moment: dict[str, Any]) -> None:
    right, left = np.array(moment["sides"])
    axes.fill(*np.concatenate([right, left[::-1]]).T, color=ASPHALT, linewidth=0, zorder=0)
    axes.add_collection(LineCollection([right, left, *moment["dashes"]], colors=MARKING, linewidths=0.6, zorder=0.5))


def _draw_town(axes: Axes, moment: dict[str, Any]) -> None:
    town = moment["town"]
    for name, colour, order in (("footways", FOOTWAY, 0), ("roads", STREET, 0), ("stripes", "white", 0.4)):
        axes.add_collection(PolyCollection(town[name], color=colour, linewidths=0.3, zorder=order))
    axes.add_collection(LineCollection(town["route"], colors=ROUTE, linewidths=7, zorder=0.3))
    axes.add_collection(LineCollection(town["lines"], colors=MARKING, linewidths=0.5, zorder=0.5))
    for line in town["stop_lines"]:
        if look := STOP_LINES.get(line["state"]):
            axes.plot(*np.transpose(line["ends"]), solid_capstyle="butt", zorder=0.6, **look)


def _draw_frame(axes: Axes, moment: dict[str, Any]) -> None:
    """The goal, the scale and the captions."""
    for goal in moment["goals"]:
        axes.fill(*np.transpose(goal), color=GOAL, linewidth=0, zorder=0.2)
    axes.set_xticks([x for x, _ in moment["posts"]], [f"{s:.0f} m" for _, s in moment["posts"]], color="#666666")
    axes.set(xlim=moment["box"][:2], ylim=moment["box"][2:], yticks=[], frame_on=False)
    axes.tick_params(length=0, pad=0)
    axes.set_title(f"{moment['time']:.1f} s", loc="left", size=TEXT, pad=2)
    if moment["event"] or moment["left_out"]:
        notes = filter(None, [moment["event"], f"{moment['left_out']} more branches" * bool(moment["left_out"])])
        axes.set_title(", ".join(notes), loc="right", size=SMALL, pad=2 + 72 * LINE * _legend_rows(moment), color=ALARM)


def _write_odds(axes: Axes, moment: dict[str, Any]) -> None:
    """Each mode's probability, at the last place of its path that is in view and free."""
    left, right, bottom, top = moment["box"]
    taken = [np.mean(parts[0], axis=0) for parts in (moment["ego"], *(car["parts"] for car in moment["cars"]))]
    for mode in (mode for mode in moment["modes"] if mode.get("odds")):
        path = np.array(mode["path"])
        is_free = (np.abs(path[:, None] - taken) > ODDS_SIZE).any(axis=2).all(axis=1)
        is_inside = ((path > (left, bottom)) & (path < np.subtract((right, top), ODDS_SIZE))).all(axis=1)
        for place in path[is_free & is_inside][-1:]:
            axes.annotate(mode["odds"], place, (2, 1), textcoords="offset points", size=SMALL - 1, zorder=5)
            taken.append(place)


def _draw_traffic(axes: Axes, moment: dict[str, Any]) -> None:
    for mode in moment["modes"]:
        axes.plot(*np.transpose(mode["path"]), color=mode["colour"], linewidth=0.6, linestyle="--", zorder=1)
        for ellipse in mode["spreads"]:
            look: Any = {"fill": False, "linewidth": 0.6} if mode["hedged"] else {"alpha": 0.3, "linewidth": 0}
            axes.fill(*np.transpose(ellipse), color=mode["colour"], zorder=1, **look)
    _write_odds(axes, moment)
    for car in moment["cars"]:
        colour = ALARM if car["wrecked"] else ASKED if car["asked"] else KIND_COLOURS.get(car.get("kind"), CAR)
        _draw_road_user(axes, car["parts"], colour)
        low, high = np.min(car["parts"][0], axis=0), np.max(car["parts"][0], axis=0)
        (x, y), inches = (low + high) / 2, max(high - low) * _road_width(moment) / np.ptp(moment["box"][:2])
        if car.get("kind") in KIND_COLOURS:  # too small to be seen, or to carry a number
            axes.plot(x, y, "o", markersize=6, markerfacecolor="none", markeredgewidth=0.6, color=colour, zorder=3)
            axes.annotate(str(car["id"]), (x, y), (4, 2), textcoords="offset points", size=5.5, color=colour)
        elif inches > 0.06 * len(str(car["id"])):  # it fits on the roof
            axes.text(x - 0.3, y, str(car["id"]), size=5.5, ha="center", va="center_baseline", clip_on=True, zorder=5)
    axes.plot(*np.transpose(moment["past"]), color=INK, linewidth=0.6, linestyle=":", zorder=2)
    _draw_road_user(axes, moment["ego"], INK)


def _draw_road_user(axes: Axes, parts: list[Any], colour: str) -> None:
    axes.fill(*np.transpose(parts[0]), facecolor=colour, edgecolor=INK, linewidth=0.3, zorder=3)
    for window in parts[1:]:
        axes.fill(*np.transpose(window), color="white", alpha=0.6, linewidth=0, zorder=3)


def _draw_plan(axes: Axes, moment: dict[str, Any]) -> None:
    branches, fork, lines = moment["branches"], moment["fork"], []
    for rank, branch in enumerate(branches):
        style = {"color": branch["colour"], "linestyle": WAY_OUT_STYLE if branch["way_out"] else "-"}
        order = 2.55 if branch["way_out"] else 2.5 - rank / 10
        path = np.transpose(branch["path"][fork:])
        lines += axes.plot(*path, marker="o", markevery=[-1], markersize=3.5, linewidth=1.5, zorder=order, **style)
    if fork is not None:
        trunk = np.transpose(branches[0]["path"][: fork + 1])
        axes.plot(*trunk, "D-", markevery=[-1], markersize=3.5, color=INK, linewidth=1.5, zorder=2.6)
    if branches:
        labels = [_short(branch["label"], LONGEST_LABEL) for branch in branches]
        spacing: Any = {"borderpad": 0, "borderaxespad": 0.1, "labelspacing": 0.3, "columnspacing": 1.2}
        place: Any = {"loc": "lower left", "bbox_to_anchor": (0.07 * _across(moment), 1), "ncols": 2 // _across(moment)}
        axes.legend(lines, labels, fontsize=SMALL, frameon=False, **spacing, **place)


def _draw_chart(axes: Axes, sketches: Mapping[str, Sketch], key: str) -> None:
    """What was driven, with each moment's branches in their colours."""
    lines = []
    for sketch, style in zip(sketches.values(), itertools.cycle(DRIVEN_STYLES)):
        marks = [round(moment["time"] / DT) for moment in sketch["moments"]]
        look: Any = {"color": INK, "linestyle": style, "linewidth": 1, "marker": "o", "markersize": 2.5, "zorder": 3}
        lines += axes.plot(DT * np.arange(len(sketch[key])), sketch[key], markevery=marks, **look)
        for moment in sketch["moments"] if len(sketches) == 1 else ():
            for branch in moment["branches"]:
                times = moment["time"] + DT * np.arange(len(branch[key]))
                dashes = WAY_OUT_STYLE if branch["way_out"] else "-"
                axes.plot(times, branch[key], color=branch["colour"], linestyle=dashes, linewidth=0.8)
    low, high = axes.get_ylim()
    spare = max(LEAST_SPAN - (high - low), 0) / 2
    axes.set_ylim(low - spare, high + spare)
    axes.grid(alpha=0.3, linewidth=0.5)
    axes.spines[["top", "right"]].set_visible(False)
    if len(sketches) > 1 and key == "speed":
        names = [_short(title, LONGEST_LABEL // 2) for title in sketches]
        for text in axes.legend(lines, names, fontsize=SMALL, frameon=False).get_texts():
            text.set_parse_math(False)


def _axes(figure: Figure, left: float, bottom: float, width: float, height: float) -> Axes:
    page = np.tile(figure.get_size_inches(), 2)
    axes = figure.add_axes(tuple(np.array([left, bottom, width, height]) / page))
    axes.tick_params(labelsize=SMALL)
    return axes


def _across(moment: dict[str, Any]) -> int:
    """How many such moments stand side by side."""
    return 2 if "town" in moment else 1


def _rows(moments: list[dict[str, Any]]) -> list[list[dict[str, Any]]]:
    across = max(map(_across, moments), default=1)
    return [moments[first : first + across] for first in range(0, len(moments), across)]


def _row_height(row: list[dict[str, Any]]) -> float:
    return max(map(_caption_height, row)) + max(map(_road_height, row))


def _road_width(moment: dict[str, Any]) -> float:
    return WIDTH / _across(moment) - 2 * MARGIN


def _road_height(moment: dict[str, Any]) -> float:
    left, right, bottom, top = moment["box"]
    return _road_width(moment) * (top - bottom) / (right - left)


def _legend_rows(moment: dict[str, Any]) -> int:
    """Rows of branches that a note has to stand above. A single branch leaves it room in a row of the full width."""
    count = len(moment["branches"])
    return count if "town" in moment else (count + 1) // 2 if count > 1 else 0


def _caption_height(moment: dict[str, Any]) -> float:
    return LINE * max(_legend_rows(moment) + bool(moment["event"] or moment["left_out"]), 1) + 0.03


def _short(text: str, longest: int) -> str:
    line = "".join(char if char.isprintable() else " " for char in text)
    return "".join(textwrap.wrap(line, longest, max_lines=1, placeholder=" …"))
