"""One follower behind a leader that brakes: on a grid, or as the leaders of real rear-end crashes did."""

import itertools
from functools import partial
from typing import Any

import numpy as np

from bsmpc_gym.envs.cases.following import LEAD_IN, LeadBraking
from bsmpc_gym.evaluation.experiments import cases
from bsmpc_gym.evaluation.experiments.experiment import Experiment
from bsmpc_gym.evaluation.metrics import HARD_BRAKING
from bsmpc_gym.evaluation.report import plots, usual
from bsmpc_gym.evaluation.report.columns import SAFETY, Measure, columns, count, number, overall
from bsmpc_gym.evaluation.report.document import BLANK, Table
from bsmpc_gym.evaluation.report.sample import AGENT, Column, Sample, sheet
from bsmpc_gym.evaluation.study.request import Request
from bsmpc_gym.evaluation.study.study import Study
from bsmpc_gym.evaluation.study.trial import PlainData, Trial, score_driving
from bsmpc_gym.support.checks import InputError
from bsmpc_gym.world.conventions import DT, SPEED, S

SLOWEST = 3.0  # m/s; a leader that starts slower cannot be followed first, and is left out
# The grid spans QUADRIS's leaders: the speed at the start, each phase's acceleration, and the share of the speed left.
GRID = (range(6, 31, 2), (0, -0.5, -1, -2), (-1, -2, -3, -4, -5.5, -7), (0, 0.25, 0.5))
FIRST_PHASE = 2.0  # s, QUADRIS's median


def _weighted(name: str, sample: Sample) -> str:
    """The share of the cases by the table's weights, if each has one."""
    if len(sample["weight"]) < len(sample) or not any(sample["weight"]):
        return BLANK
    return number(100 * np.average(np.array(sample[name], bool), weights=sample["weight"]), ".1f")


OUTCOME: dict[str, Column] = {
    **columns(*SAFETY),
    "Leader brakes hard": count("hard_leader"),
    "Weighted: collision %": partial(_weighted, "collision"),
    "Weighted: hard braking %": partial(_weighted, "hard_braking_steps"),
    "Time gap s": Measure("time_gap"),
    "Least gap m": overall("least_gap", min),
}
_NOTE = (
    f"Counts of cases. Hard braking is beyond {HARD_BRAKING:g} m/s². The time gap is the one that the agent had chosen "
    "when the leader began: read the rest beside it, since an agent that hangs back needs to brake less."
)


def _design(request: Request) -> Study:
    if request.scenarios is None:
        return cases.study_of(cases.drawn(_grid(), request), request, weights={}, left_out=0)
    tabled: list[Any] = [row for table in cases.read_tables(request, [LeadBraking]) for row in table]
    slow = [row for row in tabled if row.case.speeds[0] <= SLOWEST]
    if not (rows := cases.drawn([row for row in tabled if row.case.speeds[0] > SLOWEST], request)):
        raise InputError(f"no leader of the table starts above {SLOWEST:g} m/s, so there is none to follow")
    weights = {row.case.name: row.weight for row in rows if row.weight is not None}
    totals = {name: sum(row.weight or 0 for row in own) for name, own in (("weight", tabled), ("slow_weight", slow))}
    return cases.study_of([row.case for row in rows], request, weights=weights, left_out=len(slow), **totals)


def score_following(trial: Trial) -> PlainData:
    """The driving, and the time gap between the bumpers when the leader begins."""
    steps = list(trial)
    then = steps[min(round(LEAD_IN / DT), len(steps) - 1)].snapshot
    gap = then.states[0, S] - then.ego[S] - (then.sizes[0, 0] + then.ego_size.length) / 2
    return score_driving(trial, steps) | {"time_gap": float(gap / then.ego[SPEED]) if then.ego[SPEED] > 0 else None}


def followers(sample: Sample) -> Sample:
    """With each case's weight, and how hard its leader brakes."""
    return sample.having(
        weight=lambda row: sample.outline.details["weights"].get(row["scenario"]),
        leaders_braking=lambda row: cases.case_of(row).braking,
        hard_leader=lambda row: row["leaders_braking"] > HARD_BRAKING,
    )


def coverage(sample: Sample) -> str:
    """What the figures leave out of the user's table, and why. Earlier releases did not store the whole weight."""
    details, weights = sample.outline.details, next(iter(sample.by("agent").values()))["weight"]
    slow = f"{details['left_out']} different leaders that start at {SLOWEST:g} m/s or less, and so cannot be followed"
    text = f" Left out of the table: {slow}." * bool(details["left_out"])
    if total := details.get("weight"):
        text += f" They have {100 * details['slow_weight'] / total:.0f} % of its weight." * bool(text)
        text += f" The weighted rates are of the cases that were driven, which have {100 * sum(weights) / total:.0f} %"
        return f"{text} of the table's weight."
    return text + " The share of the table's weight that the weighted rates cover is unknown." * any(weights)


def _outcome(sample: Sample) -> Table:
    return sample.table("Outcome", AGENT, OUTCOME, _NOTE + coverage(sample))


def _grid() -> list[LeadBraking]:
    return [
        LeadBraking(left * between, a_1, round((left - 1) * between / a_1, 2), a_2, FIRST_PHASE)
        for speed, a_2, a_1, left in itertools.product(*GRID)
        for between in [speed + a_2 * FIRST_PHASE]
    ]


_panel = partial(plots.Panel, xlabel="The leader's braking, m/s²", xlim=plots.FROM_ZERO, ylim=plots.FROM_ZERO)
_CHART = plots.chart(
    "lead-braking",
    "The hardest braking of the follower against the leader's. Above the dotted line it brakes harder.",
    [
        _panel(plots.points("leaders_braking", "hardest_braking", diagonal=True), ylabel="The follower's, m/s²"),
        _panel(plots.points("leaders_braking", "least_gap"), ylabel="Least gap, m"),
    ],
)
_SHEET = sheet("cases", "leaders_braking", "hardest_braking", "time_gap", "least_gap", "collision", "weight", "replay")
LEAD_BRAKING = Experiment(
    "Following a leader that brakes",
    [_outcome, _CHART, _SHEET, *usual.ENDING],
    ["bsmpc", "idm"],
    design=_design,
    score=score_following,
    prepare=followers,
)
