"""One episode as plain data, and the picture of several side by side: paths, plans, speeds and accelerations."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from bsmpc_gym.evaluation.report import plots
from bsmpc_gym.evaluation.rollout import Step
from bsmpc_gym.evaluation.study.trial import PlainData
from bsmpc_gym.world.conventions import (
    ACCELERATION,
    DT,
    EGO_LENGTH,
    EGO_WIDTH,
    HEADING,
    SPEED,
    SV_HEADING,
    D,
    Floats,
    S,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

PLAN_TIME = 1.0  # s; in both of the paper's scenes an SV begins its lane change then
MOMENTS = 4  # at which the cars are drawn
SV_COLOUR = "#777777"
CAPTION = (
    "Seed {seed}. Above: the ego in colour and the SVs in grey, labelled with the time in seconds; the width of the "
    f"road is stretched. Dashed: the branches planned at {PLAN_TIME:g} s, from the diamond on where there are several."
)


def trace_of(steps: Sequence[Step]) -> PlainData:
    """The true states at each step, and the plan made at `PLAN_TIME`."""
    index = round(PLAN_TIME / DT) + 1  # a step carries the plan that was made at the step before
    plan = steps[index].plan if index < len(steps) else None
    arrays = {
        "ego": [step.snapshot.ego for step in steps],
        "vehicles": [step.snapshot.states for step in steps],
        "sizes": steps[0].snapshot.sizes,
        "lane_edges": steps[0].obs["lane_edges"][0],
    }
    return {name: np.round(array, 3).tolist() for name, array in arrays.items()} | {
        "branches": [np.round(branch.states, 3).tolist() for branch in plan.branches] if plan else [],
        "branching_step": int(plan.branching_step) if plan else 0,
    }


def draw(records: Sequence[PlainData], figure: "Figure") -> None:
    """One road for each record, which has a ``trace``."""
    figure.set_size_inches(plots.WIDTH, 1.7 * len(records) + 2.4)
    above, below = figure.subfigures(2, 1, squeeze=False, height_ratios=[1.7 * len(records), 2.4])[:, 0]
    roads = above.subplots(len(records), 1, sharex=True, squeeze=False)[:, 0]
    speed, acceleration = below.subplots(1, 2, sharex=True)
    traces = [record["trace"] for record in records]
    stride = max(round(max(len(trace["ego"]) for trace in traces) * DT / MOMENTS), 1) * round(1 / DT)
    for record, trace, road, colour in zip(records, traces, roads, plots.colours(), strict=False):
        _draw_road(road, trace, stride, colour)
        road.set_title(plots.short(record["agent"]) + _ending(record), loc="left")
        ego = np.array(trace["ego"])
        for axes, column in ((speed, SPEED), (acceleration, ACCELERATION)):
            axes.plot(DT * np.arange(len(ego)), ego[:, column], color=colour)
            axes.grid(alpha=0.3)
    roads[-1].set_xlabel("Along the road, m")
    speed.legend(speed.lines, [plots.short(record["agent"]) for record in records])
    for trace, road, colour in zip(traces, roads, plots.colours(), strict=False):
        _draw_plan(trace, road, speed, colour)
    speed.set(xlabel="Time, s", ylabel="Speed, m/s")
    acceleration.set(xlabel="Time, s", ylabel="Acceleration, m/s²")


def _ending(record: PlainData) -> str:
    metrics = record["metrics"]
    causes = {"collision": metrics["collision"], "off the road": metrics["off_road"], "error": record["error"]}
    return next((f": {cause} at {metrics['steps'] * DT:g} s" for cause, applies in causes.items() if applies), "")


def _draw_road(axes: "Axes", trace: PlainData, stride: int, colour: str) -> None:
    edges, ego, others, sizes = (np.array(trace[name]) for name in ("lane_edges", "ego", "vehicles", "sizes"))
    axes.axhspan(edges[0], edges[-1], color="#f0f1f3", zorder=0)
    for edge in edges[1:-1]:
        axes.axhline(edge, color="white", linewidth=2, linestyle=(0, (6, 4)), zorder=0.5)
    axes.set(ylim=(edges[0], edges[-1] + 0.3), yticks=[])
    axes.spines["left"].set_visible(False)
    axes.plot(others[..., S], others[..., D], color=SV_COLOUR, linewidth=0.7)
    axes.plot(ego[:, S], ego[:, D], color=colour)
    steps = range(len(ego))
    for step in [*steps[: -stride // 2 : stride], steps[-1]]:
        for state, size in zip(others[step], sizes, strict=True):
            _draw_car(axes, state[[S, D, SV_HEADING]], size, step * DT, SV_COLOUR)
        _draw_car(axes, ego[step, [S, D, HEADING]], np.array([EGO_LENGTH, EGO_WIDTH]), step * DT, colour)


def _draw_car(axes: "Axes", pose: Floats, size: Floats, time: float, colour: str) -> None:
    corners = np.array([1 + 1j, 1 - 1j, -1 - 1j, -1 + 1j]) / 2
    outline = (corners.real * size[0] + 1j * corners.imag * size[1]) * np.exp(1j * pose[2])
    axes.fill(pose[0] + outline.real, pose[1] + outline.imag, facecolor=colour, edgecolor="white", lw=0.5, zorder=3)
    axes.text(pose[0], pose[1] + outline.imag.max(), f"{time:g}", color=colour, fontsize=7, ha="center", va="bottom")


def _draw_plan(trace: PlainData, road: "Axes", speed: "Axes", colour: str) -> None:
    for states in map(np.array, trace["branches"]):
        times = PLAN_TIME + DT * np.arange(len(states))
        fork = [min(trace["branching_step"] + 1, len(states) - 1)] if len(trace["branches"]) > 1 else []
        for axes, x, y in ((road, states[:, S], states[:, D]), (speed, times, states[:, SPEED])):
            axes.plot(x, y, "D--", markevery=fork, markersize=4, color=colour, linewidth=1)
