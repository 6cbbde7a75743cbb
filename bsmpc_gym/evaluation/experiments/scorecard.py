"""One page on a new agent, beside B-SMPC and IDM: its safety, progress, comfort, merging and following."""

from dataclasses import replace
from functools import partial

from bsmpc_gym.envs.cases.following import Platoon
from bsmpc_gym.envs.cases.merge import DenseMerge
from bsmpc_gym.envs.catalog import ANY_TIME_SCENARIO
from bsmpc_gym.evaluation.experiments import lead_braking, merge, platoon, r157
from bsmpc_gym.evaluation.experiments.experiment import COMPARISON, Experiment
from bsmpc_gym.evaluation.report import plots, usual
from bsmpc_gym.evaluation.report.columns import SAFETY, Measure, columns, share
from bsmpc_gym.evaluation.report.document import Table
from bsmpc_gym.evaluation.report.sample import AGENT, Part, Sample, on, table
from bsmpc_gym.evaluation.study.request import Request, Scenarios
from bsmpc_gym.evaluation.study.study import Study
from bsmpc_gym.evaluation.study.trial import PlainData, Trial, score_driving

PASSING, DENSE, CRITICAL, LEADERS, MERGES, PLATOON = "passing", "dense", "R157", "braking leaders", "merges", "platoon"
# Whose each part is, its scenarios, and the episodes of each. An agent drives about 75,000 steps in all.
PARTS: dict[str, tuple[Experiment, Scenarios, int]] = {
    PASSING: (COMPARISON, ANY_TIME_SCENARIO, 120),
    DENSE: (COMPARISON, "dense", 15),
    CRITICAL: (r157.R157, None, 15),
    LEADERS: (lead_braking.LEAD_BRAKING, None, 30),
    MERGES: (merge.MERGE, [DenseMerge(speed).name for speed in merge.SPEEDS], 12),
    PLATOON: (platoon.PLATOON, Platoon("dip", cars=6).name, 7),
}
_SCORES = {DenseMerge.kind: merge.score_merge, Platoon.kind: platoon.score_platoon}
ASPECTS: dict[str, tuple[str, Measure, int]] = {  # the title, the measure, and the sign of what is better
    "Safety": ("Crashes and errors, %", share(lambda row: not row["completed"] or row.get("crashed_cars", 0)), -1),
    "Progress": ("Speed in traffic, m/s", Measure("speed_in_traffic", ".1f"), 1),
    "Comfort": ("Comfortable in traffic, %", share("calm_in_traffic", ".0f"), 1),
    "Merging": ("Merged into a queue, %", share(lambda row: row.get("merged"), ".0f"), 1),
    "Following": ("Growth of a wave", Measure(lambda row: row.get("growth")), -1),
}
_NOTE = (
    "Better or worse is said only where a test that pairs the episodes finds a difference, at the 5 % level for "
    "each row. A wave's growth is the widest speed range in the platoon over its leader's: below 1, the wave fades."
)


def _design(request: Request) -> Study:
    parts = {}
    for name, (experiment, scenarios, usual_count) in PARTS.items():
        episodes = usual_count if request.episodes is None else request.episodes
        parts[name] = experiment.design(replace(request, scenarios=scenarios, episodes=episodes))
    labels = {scenario.label: name for name, part in parts.items() for scenario in part.scenarios}
    every = [scenario for part in parts.values() for scenario in part.scenarios]
    return Study(parts[PASSING].agents, every, details={"parts": labels})


def score_part(trial: Trial) -> PlainData:
    """As the experiment from which the scenario comes."""
    return _SCORES.get(trial.scenario.label.partition(":")[0], score_driving)(trial)


def _prepare(sample: Sample) -> Sample:
    sample = sample.having(
        part=lambda row: sample.outline.details["parts"][row["scenario"]],
        speed_in_traffic=lambda row: row["mean_speed"] if row["part"] in (PASSING, DENSE) else None,
        calm_in_traffic=lambda row: (
            row["completed"] and row["comfortable"] if row["part"] in (PASSING, DENSE) else None
        ),
    )
    own = {MERGES: merge.merges, PLATOON: platoon.platoons}
    parts = (own[name](part) if name in own else part for name, part in sample.by("part").items())
    return replace(sample, rows=[row for part in parts for row in part.rows])


def _card(sample: Sample) -> Table:
    (_, first), *others = agents = sample.by("agent").items()
    words = {0: "cannot tell", 1: "better", -1: "worse"}
    rows = [
        {"Aspect": name, "Measure": title}
        | {agent: measure(own) for agent, own in agents}
        | {f"Against {other}": words[sign * better] for other, sign in measure.signs(first, dict(others)).items()}
        for name, (title, measure, better) in ASPECTS.items()
    ]
    return Table("Scorecard", rows, _NOTE, text_columns=2)


def _part(name: str, sample: Sample) -> Sample:
    return sample.where(lambda row: row["part"] == name)


_PANELS = {
    f"{title}\n{'more' if better > 0 else 'less'} is better": plots.interval(measure)
    for title, measure, better in ASPECTS.values()
}
_PARTS: list[Part] = [
    table("Each part", {"Part": "part"} | AGENT, columns(*SAFETY, "Comfortable %"), "Counts of episodes."),
    on(partial(_part, MERGES), table("Merges", AGENT, merge.OUTCOME)),
    on(partial(_part, PLATOON), table("The platoon", AGENT, platoon.OUTCOME)),
    plots.spans("scorecard", "Each row of the scorecard, with its 95 % interval.", _PANELS),
]
SCORECARD = Experiment(
    "Scorecard of {first}",
    [_card, *_PARTS, *usual.EPISODES],  # the card is the verdict
    ["bsmpc", "idm"],
    baselines=["bsmpc", "idm"],
    refuses=["scenarios", "keywords"],
    design=_design,
    score=score_part,
    prepare=_prepare,
)
