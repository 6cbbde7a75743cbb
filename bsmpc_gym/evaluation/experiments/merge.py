"""Merging into a dense queue: at three speeds, among drivers who make room more or less often."""

from typing import Any

import numpy as np

from bsmpc_gym.envs.cases.merge import DenseMerge
from bsmpc_gym.evaluation.experiments.experiment import Experiment
from bsmpc_gym.evaluation.report import plots, usual
from bsmpc_gym.evaluation.report.columns import Measure, columns, count, share
from bsmpc_gym.evaluation.report.sample import AGENT, Column, Part, Sample, sheet, table
from bsmpc_gym.evaluation.study.request import Request
from bsmpc_gym.evaluation.study.study import Study
from bsmpc_gym.evaluation.study.trial import PlainData, Trial, score_driving
from bsmpc_gym.support.checks import InputError

SPEEDS = (3, 7, 12)  # m/s
# The published kinds draw each driver's level from 0 to 1, as their papers do. Every fickle driver begins to make room.
DRIVERS: dict[str, dict[str, Any]] = {
    "cooperation 0": {"cooperation": 0},
    "cooperation 0.5": {"cooperation": 0.5},
    "cooperation 1": {"cooperation": 1},
    "Bouton et al.": {"cooperation": 0.5, "drivers": "bouton"},
    "Saxena et al.": {"cooperation": 0.5, "drivers": "saxena"},
    "fickle": {"cooperation": 1, "drivers": "fickle"},
}
CELLS = {
    DenseMerge.from_mapping({"speed": speed, **options}).name: (drivers, speed)
    for drivers, options in DRIVERS.items()
    for speed in SPEEDS
}
AFTERMATH = 5.0  # s that are driven after the merge, in which the car behind has to settle
FORCED_BRAKING = 4.0  # m/s^2, the most that MOBIL lets a lane change ask of the new follower

OUTCOME: dict[str, Column] = {
    **columns("Episodes"),
    "Merged %": share("merged", ".0f"),
    "Stuck": count(lambda row: row["completed"] and not row["merged"]),
    "Crashed": count(lambda row: row["collision"] or row["off_road"]),
    **columns("Errors", "Fail-safe"),
    "Time to merge s": Measure("merged_at", ".1f"),
    "Comfortable %": share(lambda row: row["comfortable"] if row["merged"] else None, ".0f"),
    "Forced braking %": share(lambda row: row["caused_braking"] > FORCED_BRAKING if row["merged"] else None, ".0f"),
}
_NOTE = (
    f"Merged: the ego's whole width is in the queue's lane, and it has not crashed {AFTERMATH:g} s later, when the "
    "episode ends. The last three columns are of the merges. Forced braking is the share in which the ego made a car "
    f"brake beyond {FORCED_BRAKING:g} m/s²."
)


def _design(request: Request) -> Study:
    """Any scenario will do whose goal is to have merged."""
    made = Study.of(request)
    for scenario in made.scenarios:
        if scenario.definition.goal is None:
            raise InputError(f"{scenario.label} has no goal, so nothing says when the ego has merged")
    return made


def score_merge(trial: Trial) -> PlainData:
    """The driving until `AFTERMATH` after the merge, and the time of the merge."""
    steps, merged_at = [], None
    for step in trial:
        steps.append(step)
        if merged_at is None and step.snapshot.goal_reached:
            merged_at = step.snapshot.time
        if merged_at is not None and step.snapshot.time >= merged_at + AFTERMATH:
            break
    return score_driving(trial, steps) | {"merged_at": merged_at}


def merges(sample: Sample) -> Sample:
    """With the outcome and the cell of each episode. A scenario outside the grid is a kind of its own."""
    return sample.having(
        merged=lambda row: row["completed"] and row["merged_at"] is not None,
        drivers=lambda row: CELLS.get(row["scenario"], (row["scenario"], "-"))[0],
        speed=lambda row: CELLS.get(row["scenario"], (row["scenario"], "-"))[1],
    )


def _mark(axes: plots.Axes, sample: Sample, style: dict[str, Any]) -> None:
    dashes = "--" if any(line.get_color() == style["color"] for line in axes.lines) else "-"  # the colours have run out
    times = np.sort(sample.where("merged")["merged_at"])
    shares = 100 * np.arange(len(times) + 1) / len(sample)
    axes.step([0, *times, max(sample["seconds"])], [*shares, shares[-1]], dashes, where="post", **style)
    crashes = sample.where(lambda row: row["collision"] or row["off_road"])["seconds"]
    axes.plot(crashes, shares[np.searchsorted(times, crashes)], "x", color=style["color"])


CHART = plots.chart(
    "merges",
    "The share of the episodes in which the ego has merged by each time. Crosses are crashes.",
    [plots.Panel(_mark, "Time, s", "Merged, %", ylim=(-2, 102))],
    facet="drivers",
    height=2.4,
    across=3,
    sharex=True,
)
_PARTS: list[Part] = [
    table("Outcome", {"Drivers": "drivers", **AGENT}, OUTCOME, _NOTE),
    table("At each speed", {"Drivers": "drivers", "Speed m/s": "speed", **AGENT}, OUTCOME),
    sheet("merges", "merged", "merged_at", "collision", "comfortable", "caused_braking", "replay"),
]
MERGE = Experiment(
    "Merging into a dense queue",
    [*_PARTS, CHART, *usual.ENDING],
    ["bsmpc", "idm"],
    list(CELLS),
    episodes=10,
    design=_design,
    score=score_merge,
    prepare=merges,
)
