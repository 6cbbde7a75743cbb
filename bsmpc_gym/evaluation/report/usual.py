"""The parts of a plain comparison's report. Experiments take some or all of them."""

import os
from collections.abc import Iterable
from dataclasses import replace

from bsmpc_gym.evaluation.metrics import HARD_BRAKING
from bsmpc_gym.evaluation.report import columns as c
from bsmpc_gym.evaluation.report import plots
from bsmpc_gym.evaluation.report.columns import FIGURES, Number, columns, count, or_unknown, share, timing
from bsmpc_gym.evaluation.report.document import Sheet, Table
from bsmpc_gym.evaluation.report.sample import AGENT, Column, Part, Sample, table
from bsmpc_gym.evaluation.report.verdict import Difference, judge
from bsmpc_gym.evaluation.report.worst import worst_episodes
from bsmpc_gym.evaluation.study.trial import PlainData

_SAFETY: dict[str, Column] = {
    **columns("Episodes", "Failed %"),
    "Collision %": FIGURES["collision"],
    "From behind %": FIGURES["hit_from_behind"],
    "Off road %": FIGURES["off_road"],
    **columns("Fail-safe %"),
    "Error %": FIGURES["error"],
    "Red light %": FIGURES["red_light"],
    "Goal reached %": FIGURES["goal_reached"],
    "Arrived %": share(lambda row: row["arrived"] if row["goal_reached"] is None else None),
    "Others collided %": FIGURES["other_collision"],
    **columns("Hard braking %"),
    "Shield %": Number(lambda sample: c.interventions(sample).value, ".1f", 100),
}
_RARE = {"From behind %": "hit_from_behind", "Error %": "error"}  # columns that are shown only where that happened
_SAFETY_NOTES = {
    "Failed %": "An episode fails by a collision, by leaving the road, by any fail-safe step, or by an error.",
    "Red light %": "So does running a red light or a stop sign.",
    "Hard braking %": f"Hard braking, beyond {HARD_BRAKING:g} m/s², is no failure.",
    "From behind %": "Collisions from behind, where the ego had not cut in, count among the collisions.",
    "Others collided %": "A collision between two other cars, of which an agent drove one, is no failure of the ego.",
    "Shield %": "Shield is the share of steps at which it drove another maneuver than the policy proposed.",
}
_DRIVING: dict[str, Column] = {
    **columns("Completed", "Cost", "Distance m"),
    "Speed m/s": FIGURES["mean_speed"].plain,
    **columns("Passed %"),
    "Overtakes": FIGURES["overtakes"].plain,
    "Least gap m": FIGURES["least_gap"].plain,
    "Accel. m/s²": FIGURES["rms_acceleration"].plain,
    "Jerk m/s³": FIGURES["rms_jerk"].plain,
}
_DRIVING_NOTE = (
    "Means over completed episodes: a collision, leaving the road or an error would cut the cost short. "
    "Passed is the share of all episodes that were completed with an overtake."
)
_CONDUCT: dict[str, Column] = {
    "Comfortable %": or_unknown(FIGURES["comfortable"]),
    "Hardest braking m/s²": FIGURES["hardest_braking"],
    "Least TTC s": FIGURES["least_ttc"].plain,
    f"TTC ≤ {c.CLOSE_CALL:g} s, %": FIGURES["close_call"],
    "Caused braking m/s²": FIGURES["caused_braking"],
    "Passes on the right": FIGURES["passes_on_right"].plain,
}
_CONDUCT_NOTE = (
    "Comfortable is the share of all episodes that were completed within nuPlan's bounds. The least time to collision "
    "(TTC) is a median, and the rest are means, over completed episodes. It is inf if half of them were never on "
    "course for one. Caused braking is that of cars which the ego asked for room or moved in front of, "
    "and in town of those with the right of way."
)
_PLANNING: dict[str, Column] = {
    **columns("Branches", "Step median", "Step p99"),
    "Step longest": Number(lambda sample: timing(sample).longest),
    **columns("Solve median"),
    "Solve p99": Number(lambda sample: timing(sample, "solve").p99),
    "Clustering": Number(lambda sample: timing(sample, "clustering").median, ".3f"),
    "DTW": Number(lambda sample: timing(sample, "branching").median, ".3f"),
}
_BY_SCENARIO: dict[str, Column] = {
    **columns("Episodes", "Failed"),
    "Collision": count("collision"),
    "From behind": count(lambda row: row["hit_from_behind"] if row["collision"] else None),
    **columns("Off road", "Fail-safe"),
    "Hard braking": or_unknown(count("hard_braking_steps")),
    **columns("Red lights run"),
    "Goal reached": count("goal_reached"),
    "Arrived": count(lambda row: row["arrived"] if row["goal_reached"] is None else None),
    "Cost": FIGURES["cost"].plain,
    "Distance m": FIGURES["progress"].plain,
}


def safety(sample: Sample) -> Table:
    shown = {heading: own for heading, own in _SAFETY.items() if heading not in _RARE or any(sample[_RARE[heading]])}
    made = sample.table("Safety", AGENT, shown)
    return made._replace(note=" ".join(note for heading, note in _SAFETY_NOTES.items() if heading in made.columns))


def conduct(sample: Sample) -> Table:
    """Where recorded cars were taken over, their drivers have a row too, from the longest episode of each."""
    takeovers = sample.where(lambda row: "people" in row).by("scenario").values()
    longest = (max(own.rows, key=lambda row: row["steps"]) for own in takeovers)
    people = [row | row["people"] | {"agent": "the recorded drivers", "completed": True} for row in longest]
    note = _CONDUCT_NOTE + " The recorded paths are first smoothed over 2 s, which favours their comfort." * any(people)
    return replace(sample, rows=sample.rows + people).table("Comfort and courtesy", AGENT, _CONDUCT, note)


def paired(sample: Sample) -> Table:
    (first, own), *others = sample.by("agent").items()
    rows = [{"Against": agent} | Difference.between(own, other).cells() for agent, other in others]
    note = f"{first} minus the other agent, or over it, on the same seeds."
    return Table(f"Paired differences of {first}", rows, note, name="paired-differences")


def by_scenario(sample: Sample) -> Table | None:
    if len(names := _without_folder(sample.by("scenario"))) == 1:
        return None
    by = {"Scenario": lambda row: names[row["scenario"]], **AGENT}
    return sample.table("By scenario", by, _BY_SCENARIO, "Counts of episodes, and means over the completed ones.")


def refusals(sample: Sample, title: str = "Refused files") -> Table:
    refused = sample.outline.refused
    rows = [{"File": name, "Reason": refused[file]} for file, name in _without_folder(refused).items()]
    return Table(title, rows, text_columns=2)


def failures(sample: Sample) -> list[object]:
    return sample.where("failed")["episode"]


def episode_rows(sample: Sample) -> list[PlainData]:
    return [
        {"agent": own.agent, "scenario": own.scenario, "seed": own.seed, "failed": own.failed}
        | vars(own.metrics)
        | {"error": own.error, "replay": own.replay}
        for own in sample["episode"]
    ]


def sheets(sample: Sample) -> list[Sheet]:
    return [Sheet("episodes", lambda: episode_rows(sample)), Sheet("summary", lambda: _summary_rows(sample))]


def _summary_rows(sample: Sample) -> list[PlainData]:
    """Each agent over all scenarios, where the scenario is left empty; then on each of several."""
    rows, scenarios = [], sample.by("scenario")
    for where, part in ({"": sample} | (scenarios if len(scenarios) > 1 else {})).items():
        for agent, own in part.by("agent").items():
            rows.append(row := {"agent": agent, "scenario": where})
            for name, figure in vars(c.summarize(own)).items():
                parts = {"value": figure} if isinstance(figure, int) else figure._asdict()
                row |= {name if part == "value" else f"{name}_{part}": value for part, value in parts.items()}
    return rows


def _without_folder(paths: Iterable[str]) -> dict[str, str]:
    """Each path, without the folder that all begin with."""
    shared = os.path.commonprefix(list(paths))  # noqa: RUF071 (labels need not be paths)
    return {path: path[shared.rfind(os.sep) + 1 :] for path in paths}


OUTCOMES = plots.spans(
    "outcomes",
    "Failure rates with their 95 % intervals. Cost and distance of the completed episodes: the median, the middle "
    "half, and the 5th to 95th percentile.",
    {
        "Failed episodes, %": plots.interval(FIGURES["failure"]),
        "Cost": plots.box(lambda sample: sample.where("completed")["cost"], 5),
        "Distance, m": plots.box(lambda sample: sample.where("completed")["progress"], 5),
    },
)
STEP_TIMES = plots.spans(
    "step-times",
    "The wall time of a step: the median, the middle half, and the 1st to 99th percentile.",
    {"Time a step, ms": plots.box(c.step_times, 1)},
    log=True,
)
DRIVING = table("Driving", AGENT, _DRIVING, _DRIVING_NOTE)
PLANNING = table(
    "Planning", AGENT, _PLANNING, "Wall time in ms. A step is all of act(); clustering and DTW are medians."
)
EPISODES: tuple[Part, ...] = (conduct, worst_episodes, failures, sheets)  # what every report on driving ends with
ENDING = (judge, *EPISODES)  # the same with the verdict, where the episodes are all of a kind
EVERYTHING = (safety, DRIVING, *ENDING, PLANNING, paired, by_scenario, refusals, OUTCOMES, STEP_TIMES)
