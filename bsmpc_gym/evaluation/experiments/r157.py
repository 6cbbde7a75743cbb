"""The critical situations of UN Regulation 157, with its fuzzy safety model as the reference driver."""

from functools import partial
from typing import Any

from bsmpc_gym.envs.cases.r157 import EGO_LANE, LANE_WIDTH, WIDTH, CutIn, CutOut, Deceleration, grids
from bsmpc_gym.evaluation.experiments import cases
from bsmpc_gym.evaluation.experiments.experiment import Experiment
from bsmpc_gym.evaluation.report import plots, usual
from bsmpc_gym.evaluation.report.columns import COLUMNS, columns, count, share
from bsmpc_gym.evaluation.report.document import Plot, Sheet
from bsmpc_gym.evaluation.report.sample import AGENT, Column, Key, Part, Sample, on, table
from bsmpc_gym.evaluation.study.request import Request
from bsmpc_gym.evaluation.study.study import Study
from bsmpc_gym.evaluation.study.trial import PlainData, Trial, score_driving
from bsmpc_gym.world.conventions import D

REFERENCE = "fsm"
SITUATIONS = {CutIn.kind: "Cut-in", CutOut.kind: "Cut-out", Deceleration.kind: "Deceleration"}
_AXES = {
    "gap": "Gap, m",
    "lateral_speed": "Lateral speed, m/s",
    "g": "The leader's braking, g",
    "ego_kmh": "Speed, km/h",
}
_MARKS: dict[str, dict[str, Any]] = {  # for each verdict, in the order of drawing
    "no collision": {"marker": "o", "color": "#b8bec7", "s": 8},
    "never near": {"marker": "o", "facecolor": "none", "edgecolor": "#0072B2", "s": 16, "linewidth": 0.7},
    "off the road, or an error": {"marker": "s", "color": "#CC79A7", "s": 20},
    "collision": {"marker": "x", "color": "#333333", "s": 20},
    f"collision that {REFERENCE} avoids": {"marker": "X", "color": "#D55E00", "s": 40},
}
_COLLISIONS: dict[str, Column] = {
    "Cases": COLUMNS["Episodes"],
    "Never near": count(lambda row: not row["near"]),
    **columns("Collisions"),
    "Collision %": share(lambda row: row["collision"] if row["near"] else None),
    **columns("Off road", "Errors"),
    f"Avoided by {REFERENCE}": count("avoidable"),
    **columns("Fail-safe", "Hard braking"),
}
_AGREEMENT: dict[str, Column] = {
    "Cases": COLUMNS["Episodes"],
    "Both collide": count(lambda row: row["collision"] and row["theirs"]),
    "Only the agent": count(lambda row: row["collision"] and not row["theirs"]),
    "Only the column": count(lambda row: row["theirs"] and not row["collision"]),
    "Agree %": share(lambda row: row["collision"] == row["theirs"]),
}
_NOTE = (
    "Counts of cases. Never near: the ego held back, so that the car had not reached its lane when the time was up. "
    "The rate leaves those out."
)


def _design(request: Request) -> Study:
    """A seeded sample of each grid, or the cases of the user's tables."""
    if request.scenarios is None:
        drawn = [kind(*numbers) for kind, grid in grids().items() for numbers in cases.drawn(grid, request)]
        return cases.study_of(drawn, request, verdicts={})
    rows = [
        row for own in cases.read_tables(request, [CutIn, CutOut, Deceleration]) for row in cases.drawn(own, request)
    ]
    verdicts = {row.case.name: row.collisions for row in rows if row.collisions}
    return cases.study_of([row.case for row in rows], request, verdicts=verdicts)


def score_r157(trial: Trial) -> PlainData:
    """The driving, and whether the first SV was ever in the lane in which the ego began."""
    steps = list(trial)
    nearest = min(abs(step.snapshot.states[0, D] - EGO_LANE * LANE_WIDTH) for step in steps)
    return score_driving(trial, steps) | {"near": bool(nearest < (LANE_WIDTH + WIDTH) / 2)}


def _prepare(sample: Sample) -> Sample:
    avoided = {row["scenario"]: row["completed"] for row in sample.by("agent")[REFERENCE].rows}
    return sample.having(
        case=cases.case_of,
        situation=lambda row: row["case"].kind,
        near=lambda row: row["near"] or not row["completed"],
        avoidable=lambda row: avoided[row["scenario"]] and not row["completed"],
    )


def _each_verdict(sample: Sample) -> Sample:
    verdicts = sample.outline.details["verdicts"]
    return sample.each(lambda row: [{"column": c, "theirs": v} for c, v in verdicts.get(row["scenario"], {}).items()])


def _verdict(row: PlainData) -> str:
    safe, never_near, other, collision, avoidable = _MARKS
    if row["collision"]:
        return avoidable if row["avoidable"] else collision
    return other if not row["completed"] else safe if row["near"] else never_near


def _rows(sample: Sample) -> list[PlainData]:
    blank = dict.fromkeys(["agent", "situation", *(name for case in sample["case"] for name in vars(case))])
    names = ("agent", "situation", "near", "collision", "avoidable", "replay")
    return [blank | vars(row["case"]) | {name: row[name] for name in names} for row in sample.rows]


def _mark(x: str, y: str, axes: plots.Axes, sample: Sample, style: dict[str, Any]) -> None:
    for verdict, mark in _MARKS.items():
        marked = [vars(row["case"]) for row in sample.rows if _verdict(row) == verdict]
        axes.scatter([case[x] for case in marked], [case[y] for case in marked], label=verdict, **mark)
    axes.set_title(f"{style['label']}: {sum(sample['collision'])} of {len(sample)}")


def _maps(sample: Sample) -> list[Plot]:
    maps = []
    for kind, own in sample.by("situation").items():
        x, y = ("ego_kmh", "g") if kind == Deceleration.kind else ("gap", "lateral_speed")
        panel, caption = plots.Panel(partial(_mark, x, y), _AXES[x], _AXES[y]), f"{SITUATIONS[kind]}: each case."
        maps.append(plots.chart(kind, caption, [panel], facet="agent", across=3, sharey=True)(own))
    return maps


_BY_CASE: dict[str, Key] = {**AGENT, "Cause": lambda row: row["episode"].cause, "Replay": "replay"}
_AVOIDABLE = table(f"Cases that {REFERENCE} avoids, and the agent does not", _BY_CASE, {})
_PARTS: list[Part] = [
    table("Collisions", {"Situation": lambda row: SITUATIONS[row["situation"]], **AGENT}, _COLLISIONS, _NOTE),
    on(_each_verdict, table("Against the table's reference drivers", AGENT | {"Column": "column"}, _AGREEMENT)),
    on(lambda sample: sample.where("avoidable"), _AVOIDABLE),
    lambda sample: Sheet("cases", partial(_rows, sample)),
]
R157 = Experiment(
    "The critical situations of UN Regulation 157",
    [*_PARTS, _maps, *usual.ENDING],
    ["bsmpc", "nmpc"],
    baselines=[REFERENCE],
    design=_design,
    score=score_r157,
    prepare=_prepare,
)
