"""What branches are worth: a left turn, by how likely the oncoming car is to turn too, and how late that shows."""

import itertools
from dataclasses import replace
from functools import partial
from typing import Any

from bsmpc_gym.envs.cases.turn import LeftTurn
from bsmpc_gym.evaluation.experiments import town
from bsmpc_gym.evaluation.experiments.cases import case_of
from bsmpc_gym.evaluation.experiments.experiment import Experiment
from bsmpc_gym.evaluation.report import plots, usual
from bsmpc_gym.evaluation.report.columns import FIGURES, Measure
from bsmpc_gym.evaluation.report.document import Verdict
from bsmpc_gym.evaluation.report.sample import AGENT, Key, Part, Sample, table
from bsmpc_gym.evaluation.report.statistics import LEVEL
from bsmpc_gym.evaluation.report.verdict import CRASHES, adjusted, figures, judge, paired_test
from bsmpc_gym.evaluation.study.request import Request
from bsmpc_gym.evaluation.study.study import Study

CHANCES = (0.2, 0.5, 0.8)
CUES = {1.0: "early", 2.0: "midway", 4.0: "late"}  # m/s^2 of slowing: it loses 1 m/s about 6, 3 or 2 s before the line
BRANCHING, UNBRANCHED = "bsmpc", "smpc"  # they differ in nothing else
BY_CELL: dict[str, Key] = {"The turn shows": "cue", "Its chance %": "chance"}
_MARKERS = "os^vDPX"


def _design(request: Request) -> Study:
    """Each cell has seeds of its own, or a test over all cells would count an episode several times."""
    made = Study.of(request)
    first, count = made.scenarios[0].seeds[0], len(made.scenarios[0].seeds)
    cells = zip(made.scenarios, itertools.count(first, count))
    return replace(made, scenarios=[replace(cell, seeds=range(seed, seed + count)) for cell, seed in cells])


def cells(sample: Sample) -> Sample:
    return sample.having(cue=lambda row: CUES[case_of(row).slowing], chance=lambda row: round(100 * case_of(row).turns))


def worth_of_branches(sample: Sample) -> str:
    """Every difference between the planner with branches and without that a test finds, over all cells or in one."""
    places = {"over all cells": sample} | {
        f"where the turn shows {cue} and its chance is {chance} %": own
        for (cue, chance), own in sample.by(lambda row: (row["cue"], row["chance"])).items()
    }
    tests = {
        (by, place): paired_test(by.measure, *(own.by("agent")[agent] for agent in (BRANCHING, UNBRANCHED)))
        for by in (CRASHES, town.SOONER, town.KINDER)
        for place, own in places.items()
    }
    found = [
        f"{by.less if test.first < test.other else by.more} {place} ({figures(by, test)})"
        for (by, place), test in adjusted(tests).items()
        if test.p <= LEVEL
    ]
    opening = (
        f"Against {UNBRANCHED}, which has none, {BRANCHING} {'; '.join(found)}. Otherwise, this" if found else "This"
    )
    pair = "them apart" if found else f"{BRANCHING} from {UNBRANCHED}, which has none,"
    return f"{opening} sample cannot tell {pair} in crashes, time or forced braking, over all cells or in any one."


def _verdict(sample: Sample) -> Verdict | None:
    verdict = judge(sample, (town.SOONER, town.KINDER))
    if verdict and {BRANCHING, UNBRANCHED} <= sample.by("agent").keys():
        verdict.answers["Do branches help"] = worth_of_branches(sample)
    return verdict


def _mark(risk: Measure, axes: plots.Axes, sample: Sample, style: dict[str, Any]) -> None:
    (least, rate, most), (soonest, time, latest) = (plots.interval(own)(sample) for own in (risk, town.TIME))
    marker = _MARKERS[plots.COLOURS.index(style["color"])]  # hollow and unlike, as agents are often in one place
    axes.plot([soonest, latest], [rate, rate], [time, time], [least, most], color=style["color"], alpha=0.3)
    axes.plot(time, rate, marker, markersize=8, markeredgewidth=1.5, fillstyle="none", **style)
    axes.set_title(f"The turn shows {sample['cue'][0]}")


CHART = plots.chart(
    "left-turn",
    "The time to arrive against collisions and forced braking, over all chances of a turn, with 95 % intervals. "
    "Down and to the left is better.",
    [
        plots.Panel(partial(_mark, risk), "Time to arrive, s", label)
        for label, risk in (("Collisions, %", FIGURES["collision"]), ("Forced braking, %", town.FORCED))
    ],
    facet="cue",
    height=2.1,
    sharex=True,
    sharey="row",
)
_BY_CHANCE = plots.chart(
    "left-turn-chances",
    "The time to arrive against the chance that the oncoming car turns, shaded over the 95 % interval.",
    [plots.Panel(plots.curve("chance", plots.interval(town.TIME)), "Chance of a turn, %", "Time to arrive, s")],
    facet=lambda row: f"The turn shows {row['cue']}",
    sharey=True,
)
_PARTS: list[Part] = [
    _verdict,
    table("Over all cells", AGENT, town.OUTCOME, town.NOTE),
    table("Each cell", BY_CELL | AGENT, town.OUTCOME),
    CHART,
    _BY_CHANCE,
]
LEFT_TURN = Experiment(
    "A left turn across a car that may turn too",
    [*_PARTS, *usual.EPISODES],
    [BRANCHING, UNBRANCHED, "nmpc", "bmpc", "idm"],
    [LeftTurn(chance, slowing).name for slowing in CUES for chance in CHANCES],
    refuses=["scenarios"],
    design=_design,
    prepare=cells,
)
