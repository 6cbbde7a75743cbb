"""The two forms of a plot: panels with a colour for each agent, and panels with a row for each."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from bsmpc_gym.evaluation.report.columns import Measure
from bsmpc_gym.evaluation.report.document import Plot, printable
from bsmpc_gym.evaluation.report.sample import Key, Sample
from bsmpc_gym.rendering.still.sketch import Sketch

if TYPE_CHECKING:  # Matplotlib is slow to import, and a report as text needs none of it
    import matplotlib.axes
    import matplotlib.figure

Axes: TypeAlias = "matplotlib.axes.Axes"
Figure: TypeAlias = "matplotlib.figure.Figure"
Mark: TypeAlias = Callable[[Axes, Sample, dict[str, Any]], object]  # draws one agent, with its color and label
Span: TypeAlias = Callable[[Sample], Sequence[float]]  # rising values, with the main one in the middle

WIDTH, LEGEND_HEIGHT = 10.0, 0.4  # inches
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555")  # colour-blind-safe
FROM_ZERO = (0, None)
DOTTED: dict[str, Any] = {"color": "black", "linestyle": ":", "linewidth": 1}
_LONGEST_LABEL = 32


class Panel:
    """``settings`` are those of Matplotlib's ``Axes.set``."""

    def __init__(self, mark: Mark, xlabel: str, ylabel: str = "", **settings: Any) -> None:
        self.mark, self.settings = mark, {"xlabel": xlabel, "ylabel": ylabel} | settings


def chart(
    name: str, caption: str, panels: Sequence[Panel], facet: Key | None = None, series: Key = "agent", **layout: Any
) -> Callable[[Sample], Plot]:
    """The panels side by side. With a ``facet``, each is a row, with a panel for each value. See `grid`."""

    def draw(sample: Sample, figure: Figure) -> None:
        facets = sample.by(facet) if facet else {"": sample}
        cells = list(itertools.product(panels, facets.items()))
        every = grid(figure, len(cells), **{"across": len(facets if facet else cells)} | layout)
        colours = dict(zip(sample.by(series), itertools.cycle(COLOURS)))
        for axes, (panel, (title, part)) in zip(every, cells, strict=True):
            axes.set(title=short(title), yscale=panel.settings.get("yscale", "linear"))  # the scale before any data
            for label, own in part.by(series).items():
                panel.mark(axes, own, {"color": colours[label], "label": short(label)})
            axes.set(**panel.settings)
            for line in axes.lines:
                line.set(clip_on=line.get_marker() == "None", in_layout=False)  # a mark on the border stays whole
            if axes.get_yscale() == "log":
                _plain_log_ticks(axes.yaxis)
        figure.legend(*every[0].get_legend_handles_labels(), loc="outside lower center", ncols=6)

    return lambda sample: Plot(name, caption, partial(draw, sample))


def points(x: str, y: str, diagonal: bool = False) -> Mark:
    """A dot for each episode that has both values."""

    def mark(axes: Axes, sample: Sample, style: dict[str, Any]) -> None:
        axes.plot(*np.array([(row[x], row[y]) for row in sample.rows], float).T, ".", alpha=0.7, **style)
        if diagonal:
            axes.axline((0, 0), slope=1, **DOTTED)

    return mark


def curve(x: Key, y: Callable[[Sample], Any]) -> Mark:
    """A figure of the episodes with each value of ``x``. If it is a `Span`, a band shows its ends."""

    def mark(axes: Axes, sample: Sample, style: dict[str, Any]) -> None:
        parts = sample.by(x)
        values = np.reshape([y(own) for own in parts.values()], (len(parts), -1)).T
        axes.plot(list(parts), values[len(values) // 2], "o-", **style)
        axes.fill_between(list(parts), values[0], values[-1], color=style["color"], alpha=0.15, linewidth=0)
        axes.set_xticks(list(parts))

    return mark


def spans(name: str, caption: str, panels: Mapping[str, Span], log: bool = False) -> Callable[[Sample], Plot]:
    """A panel for each label, in which each agent has a row."""

    def draw(agents: dict[str, Sample], figure: Figure) -> None:
        every = grid(figure, len(panels), height=0.6 + 0.36 * len(agents), sharey=True)
        for axes, (label, span) in zip(every, panels.items(), strict=True):
            axes.set(xlabel=label, xscale="log" if log else "linear")
            for row, (values, colour) in enumerate(zip(map(span, agents.values()), itertools.cycle(COLOURS))):
                axes.plot(values, [row] * len(values), color=colour)
                axes.plot(values[1:-1], [row] * len(values[1:-1]), color=colour, linewidth=10, solid_capstyle="butt")
                axes.plot(values[len(values) // 2], row, "o", color="white", markeredgecolor=colour)
            if log:
                _plain_log_ticks(axes.xaxis)
        every[0].set(yticks=range(len(agents)), yticklabels=list(map(short, agents)), ylim=(len(agents) - 0.5, -0.5))

    return lambda sample: Plot(name, caption, partial(draw, sample.by("agent")))


def interval(measure: Measure) -> Span:
    """A rate is in %."""
    return lambda sample: np.array(measure.of(sample))[[1, 0, 2]] * (100 if measure.is_rate else 1)


def box(values: Callable[[Sample], list[float]], tail: int) -> Span:
    """The quartiles, and the percentiles that leave out so much at either end."""
    return lambda sample: np.percentile(values(sample) or [np.nan], [tail, 25, 50, 75, 100 - tail]).tolist()


def stills(sketches: dict[str, Sketch], figure: Figure) -> None:
    from bsmpc_gym.rendering.still.figure import draw_still  # which imports Matplotlib

    draw_still(sketches, figure)


def grid(figure: Figure, count: int, height: float = 3.0, across: int = 0, **shared: Any) -> list[Axes]:
    """Axes in one row, or else so many ``across``. The height of a row is in inches."""
    across = min(across or count, count)
    down = -(-count // across)
    figure.set_size_inches(WIDTH, height * down + LEGEND_HEIGHT)
    every = list(figure.subplots(down, across, squeeze=False, **shared).ravel())
    for index, axes in enumerate(every):
        axes.grid(alpha=0.3)
        axes.set_visible(index < count)
    return every[:count]


def short(label: str) -> str:
    """A label that leaves room for the plot. Paths differ at their ends."""
    label = " " * label.startswith("_") + printable(label)  # or a legend may leave it out
    return label if len(label) <= _LONGEST_LABEL else "…" + label[1 - _LONGEST_LABEL :]


def _plain_log_ticks(axis: Any) -> None:
    """Label a logarithmic axis 0.1, 0.2, 0.5, 1 and so on, without formulas."""
    low, high = axis.get_view_interval()
    axis.get_major_locator().set_params(subs=(1,) if high > 1e4 * low else (1, 2, 5))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter("")
