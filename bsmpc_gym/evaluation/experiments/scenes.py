"""The paper's two qualitative scenes: the figures of one episode, and a table over many."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from bsmpc_gym.evaluation import plots
from bsmpc_gym.evaluation.report import Plot, Report, Table
from bsmpc_gym.evaluation.rollout import Step
from bsmpc_gym.evaluation.study import Request, Study
from bsmpc_gym.evaluation.summary import Episode, Summary
from bsmpc_gym.evaluation.tables import count, plus_minus
from bsmpc_gym.evaluation.trial import Record, Trial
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
from bsmpc_gym.world.recording import Snapshot

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

PLAN_TIME = 1.0  # s; in both scenes an SV begins its lane change then
MOMENTS = 4  # at which the cars are drawn
SV_COLOUR = "#777777"
_CAPTION = (
    "Seed {seed}. Above: the ego in colour and the SVs in grey, labelled with the time in seconds; the width of the "
    f"road is stretched. Dashed: the branches planned at {PLAN_TIME:g} s, from the diamond on where there are several."
)


def cut_in(request: Request) -> Study:
    return request.on("cut-in", usual_agents=["bsmpc", "nmpc"]).study()


def clearing_lane(request: Request) -> Study:
    return request.on("clearing-lane", usual_agents=["bsmpc", "smpc"]).study()


def report(study: Study, records: list[Record]) -> Report:
    (course,), results = study.courses, study.results(records)
    usual, seed = results.report(), course.seeds[0]
    trials = {entrant.label: Trial(entrant, course, seed) for entrant in study.entrants}
    drives = {agent: list(trial) for agent, trial in trials.items()}
    titles = [plots.short(agent) + _ending(trials[agent], steps[-1].snapshot) for agent, steps in drives.items()]
    rows = [_row(agent, summary, results.episodes) for agent, summary in results.summary.items()]
    table = Table("Outcome", rows, "Counts of episodes. The time is the mean over the completed ones with a pass.")
    plot = Plot(course.label, _CAPTION.format(seed=seed), partial(_draw, drives, titles))
    return replace(usual, title=f"The scene {course.label}", tables=[table, *usual.tables], plots=[plot, *usual.plots])


def _row(agent: str, summary: Summary, episodes: list[Episode]) -> dict[str, str]:
    passes = sum(e.agent == agent and e.completed and e.metrics.first_overtake is not None for e in episodes)
    return {
        "Agent": agent,
        "Episodes": str(summary.episodes),
        "Collision": count(summary.collision, summary),
        "Fail-safe": count(summary.fallback, summary),
        "Passed an SV": str(passes),
        "First pass at s": plus_minus(summary.first_overtake, ".1f"),
    }


def _draw(drives: dict[str, list[Step]], titles: list[str], figure: "Figure") -> None:
    figure.set_size_inches(plots.WIDTH, 1.7 * len(drives) + 2.4)
    above, below = figure.subfigures(2, 1, squeeze=False, height_ratios=[1.7 * len(drives), 2.4])[:, 0]
    roads = above.subplots(len(drives), 1, sharex=True, squeeze=False)[:, 0]
    speed, acceleration = below.subplots(1, 2, sharex=True)
    stride = max(round(max(map(len, drives.values())) * DT / MOMENTS), 1) * round(1 / DT)
    for steps, title, road, colour in zip(drives.values(), titles, roads, plots.colours(), strict=False):
        _draw_road(road, steps, stride, colour)
        road.set_title(title, loc="left")
        times, ego = [step.snapshot.time for step in steps], np.array([step.snapshot.ego for step in steps])
        for axes, column in ((speed, SPEED), (acceleration, ACCELERATION)):
            axes.plot(times, ego[:, column], color=colour)
            axes.grid(alpha=0.3)
    roads[-1].set_xlabel("Along the road, m")
    speed.legend(speed.lines, map(plots.short, drives))
    _draw_plans(drives, list(roads), speed)
    speed.set(xlabel="Time, s", ylabel="Speed, m/s")
    acceleration.set(xlabel="Time, s", ylabel="Acceleration, m/s²")


def _ending(trial: Trial, last: Snapshot) -> str:
    causes = {"collision": last.collision, "off the road": last.off_road, "error": trial.error}
    return next((f": {cause} at {last.time:g} s" for cause, applies in causes.items() if applies), "")


def _draw_road(axes: "Axes", steps: list[Step], stride: int, colour: str) -> None:
    edges, snapshots = steps[0].obs["lane_edges"][0], [step.snapshot for step in steps]
    axes.axhspan(edges[0], edges[-1], color="#f0f1f3", zorder=0)
    for edge in edges[1:-1]:
        axes.axhline(edge, color="white", linewidth=2, linestyle=(0, (6, 4)), zorder=0.5)
    axes.set(ylim=(edges[0], edges[-1] + 0.3), yticks=[])
    axes.spines["left"].set_visible(False)
    others = np.array([snapshot.states for snapshot in snapshots])
    axes.plot(others[..., S], others[..., D], color=SV_COLOUR, linewidth=0.7)
    axes.plot(*np.array([snapshot.ego[[S, D]] for snapshot in snapshots]).T, color=colour)
    for now in [*snapshots[: -stride // 2 : stride], snapshots[-1]]:
        for state, size in zip(now.states, now.sizes, strict=True):
            _draw_car(axes, state[[S, D, SV_HEADING]], size, now.time, SV_COLOUR)
        _draw_car(axes, now.ego[[S, D, HEADING]], np.array([EGO_LENGTH, EGO_WIDTH]), now.time, colour)


def _draw_car(axes: "Axes", pose: Floats, size: Floats, time: float, colour: str) -> None:
    corners = np.array([1 + 1j, 1 - 1j, -1 - 1j, -1 + 1j]) / 2
    outline = (corners.real * size[0] + 1j * corners.imag * size[1]) * np.exp(1j * pose[2])
    axes.fill(pose[0] + outline.real, pose[1] + outline.imag, facecolor=colour, edgecolor="white", lw=0.5, zorder=3)
    axes.text(pose[0], pose[1] + outline.imag.max(), f"{time:g}", color=colour, fontsize=7, ha="center", va="bottom")


def _draw_plans(drives: dict[str, list[Step]], roads: list["Axes"], speed: "Axes") -> None:
    index = round(PLAN_TIME / DT) + 1  # a step carries the plan that was made at the step before
    for steps, road, colour in zip(drives.values(), roads, plots.colours(), strict=False):
        if len(steps) <= index or (plan := steps[index].plan) is None:
            continue
        for branch in plan.branches:
            times, states = PLAN_TIME + DT * np.arange(len(branch.states)), branch.states
            fork = [min(plan.branching_step + 1, len(states) - 1)] if len(plan.branches) > 1 else []
            for axes, x, y in ((road, states[:, S], states[:, D]), (speed, times, states[:, SPEED])):
                axes.plot(x, y, "D--", markevery=fork, markersize=4, color=colour, linewidth=1)
