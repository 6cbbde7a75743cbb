"""The predictors' own report: error, calibration, and the delay in noticing a lane change."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bsmpc_gym.evaluation.experiments.experiment import Experiment
from bsmpc_gym.evaluation.experiments.lane_changes import expected_lanes, noticing
from bsmpc_gym.evaluation.experiments.town_forecasts import GROUPS, STRIDE, TURN, Outlook, town_forecasts, town_values
from bsmpc_gym.evaluation.forecasts import AHEAD, Forecasts, later_positions
from bsmpc_gym.evaluation.history import History
from bsmpc_gym.evaluation.oracle import look_ahead
from bsmpc_gym.evaluation.report import plots, usual
from bsmpc_gym.evaluation.report.columns import Number, overall
from bsmpc_gym.evaluation.report.document import Sheet, Table
from bsmpc_gym.evaluation.report.sample import Part, Sample, on, table
from bsmpc_gym.evaluation.study.request import Request
from bsmpc_gym.evaluation.study.study import Study
from bsmpc_gym.evaluation.study.trial import PlainData, Trial
from bsmpc_gym.prediction.base import read_prediction
from bsmpc_gym.support.checks import InputError
from bsmpc_gym.world.conventions import HORIZON, Array

LEVELS = (50, 90, 99)  # %


def _design(request: Request) -> Study:
    made = Study.of(request)
    if len({agent.make for agent in made.agents}) > 1:
        raise InputError("the predictor experiment takes at most one agent, which drives the ego")
    if made.agents[0].horizon != HORIZON:
        raise InputError(f"the predictor experiment scores {HORIZON} steps, so its agent must have that horizon")
    return replace(made, agents=[replace(agent, label=agent.predictor_label) for agent in made.agents])


def score_predictions(trial: Trial) -> PlainData:
    """Sums over all SVs and steps for each time ahead, and the timing of each lane change."""
    if trial.scenario.definition.is_town:
        return _score_in_town(trial)
    steps, lanes = list(trial), trial.scenario.definition.roadway.lanes
    snapshots = [*(step.snapshot for step in steps), *look_ahead(trial.world)]  # for the last predictions
    predictions = [read_prediction(step.obs) for step in steps if "mode_means" in step.obs]
    sums: list[PlainData] = [{} for _ in AHEAD]
    if predictions:
        found = Forecasts.of(zip(predictions, later_positions(snapshots), strict=False))
        sums = _sums(_values(found), found.ahead, len(AHEAD))
    expected = np.array([expected_lanes(lanes, prediction) for prediction in predictions], int)
    return trial.record(sums=sums, **noticing(lanes, History.of(snapshots), expected))


def _score_in_town(trial: Trial) -> PlainData:
    """The same sums, and those of the last time ahead for each group of road users."""
    outlooks, snapshots = [], []
    for moment, step in enumerate(trial):  # whose predictions are too large to keep
        snapshots.append(step.snapshot)
        if moment % STRIDE == 0 and "mode_means" in step.obs:
            outlooks.append(Outlook.of(moment, step.obs))
    if not outlooks:
        return trial.record(sums=[{} for _ in AHEAD])
    found, groups, speeds = town_forecasts(outlooks, [*snapshots, *look_ahead(trial.world)])
    values, groups = _values(found) | town_values(found, speeds), np.where(found.ahead == len(AHEAD) - 1, groups, -1)
    by_group = dict(zip(GROUPS, _sums(values, groups, len(GROUPS)), strict=True))
    return trial.record(sums=_sums(values, found.ahead, len(AHEAD)), groups=by_group)


def _values(found: Forecasts) -> dict[str, Array]:
    mixture, regions = (found.probabilities[..., None] * found.means).sum(axis=1) - found.truth, found.regions()
    values = dict(zip(("along", "across"), np.abs(found.misses()).T, strict=True))
    values |= {"count": np.ones(len(regions)), "error": found.distances(), "mixture_error": np.hypot(*mixture.T)}
    return values | {f"within_{level}": regions < level / 100 - 1e-9 for level in LEVELS}


def _sums(values: dict[str, Array], bins: Array, count: int) -> list[PlainData]:
    return [{name: float(own[bins == index].sum()) for name, own in values.items()} for index in range(count)]


def _total(name: str, sample: Sample) -> int:
    return sum(row.get(name, 0) for row in sample.rows)


def _pooled(name: str, among: str = "count", spec: str = ".2f", scale: int = 1) -> Number:
    """The mean over all SVs, steps and episodes."""
    return Number(lambda sample: _total(name, sample) / (_total(among, sample) or math.nan), spec, scale)


def _of_changes(name: str, reduce: Callable[[Any], Any], spec: str = ".1f") -> Number:
    """A lane change that was not noticed before the line was crossed counts as noticed then."""
    return overall(
        "lane_changes", lambda every: reduce([one[name] for own in every for one in own] or [math.nan]), spec
    )


def _each_time(sample: Sample) -> Sample:
    def times(row: PlainData) -> list[PlainData]:
        return [{"ahead": ahead, "error": 0} | sums for ahead, sums in zip(AHEAD, row["sums"], strict=True)]

    return sample.each(times)


def _on_highways(sample: Sample) -> Sample:
    return sample.where(lambda row: "lane_changes" in row)


def each_group(sample: Sample) -> Sample:
    """A row for each group of road users that an episode in town had."""
    rows = [row | {"group": name} | row.get("groups", {}).get(name, {}) for name in GROUPS for row in sample.rows]
    return replace(sample, rows=[row for row in rows if row.get("count")])


Figures = dict[tuple[str, str], Number]  # under their names in the CSV file and their headings
POSITIONS: Figures = {
    ("count", "Samples"): Number(lambda sample: int(_total("count", sample)), "d"),
    ("error", "Error m"): _pooled("error"),
    ("along", "Along m"): _pooled("along"),
    ("across", "Across m"): _pooled("across"),
    ("mixture_error", "Mixture's error m"): _pooled("mixture_error"),
    **{(f"within_{n}", f"In {n} % region"): _pooled(f"within_{n}", spec=".1f", scale=100) for n in LEVELS},
}
ROAD_USERS: Figures = {
    ("count", "Samples"): POSITIONS["count", "Samples"],
    ("error", "Error m"): _pooled("error"),
    ("straight_error", "Constant velocity's m"): _pooled("straight_error"),
    ("ratio", "Ratio"): _pooled("error", "straight_error"),
    ("claimed", "Likeliest: probability %"): _pooled("claimed", spec=".1f", scale=100),
    ("came_true", "Likeliest: came true %"): _pooled("came_true", spec=".1f", scale=100),
    **{key: figure for key, figure in POSITIONS.items() if key[0].startswith("within")},
}
LANE_CHANGES: Figures = {
    ("lane_changes", "Lane changes"): overall("lane_changes", lambda every: sum(map(len, every)), "d"),
    ("noticed", "Noticed before the line"): _of_changes("lead", lambda leads: sum(lead > 0 for lead in leads), "d"),
    ("median_delay", "Median delay s"): _of_changes("delay", np.median),
    ("p90_delay", "p90 delay s"): _of_changes("delay", partial(np.percentile, q=90)),
    ("median_lead", "Median lead s"): _of_changes("lead", np.median),
    ("false_alarms", "False alarms %"): _pooled("false_alarms", "lane_keeping", ".1f", 100),
}
_POSITIONS_NOTE = (
    "Mean errors of the likeliest mode, and of the mixture's mean. "
    "Then the % of true positions inside the mixture's highest-density regions."
)
_ROAD_USERS_NOTE = (
    f"{AHEAD[-1]} s ahead. A vehicle turns if its yaw changes by {TURN:g} rad until then. Constant velocity goes "
    "straight on over the map. A calibrated predictor's likeliest outcome comes true as often as it says."
)
_CHANGES_NOTE = (
    "Noticed: from then on, most of the probability ends the horizon in the new lane. "
    "The delay counts from the start of the sideways motion, and the lead up to the crossing of the line."
)


def _show(title: str, figures: Figures, note: str, sample: Sample, by: dict[str, str]) -> list[Table | Sheet]:
    """As a table, and with all digits as a CSV file."""
    shown = {heading: own for (_, heading), own in figures.items()}
    keys = {"predictor": "agent"} | {name: name for name in by.values()}
    rows = partial(sample.grid, keys, {name: own.of for (name, _), own in figures.items()})
    return [sample.table(title, {"Predictor": "agent"} | by, shown, note), Sheet(title.lower().replace(" ", "-"), rows)]


def _mark_region(level: int, axes: plots.Axes, sample: Sample, style: dict[str, Any]) -> None:
    plots.curve("ahead", lambda own: 100 * _pooled(f"within_{level}").of(own))(axes, sample, style)
    axes.axhline(level, **plots.DOTTED)


_PANELS = [
    plots.Panel(plots.curve("ahead", _pooled("error").of), "Ahead, s", title="Error, m", ylim=plots.FROM_ZERO),
    *(
        plots.Panel(partial(_mark_region, n), "Ahead, s", title=f"In the {n} % region, %", ylim=(0, 102))
        for n in LEVELS
    ),
]
_CAPTION = "The mean error of the likeliest mode, and the share of true positions in each region (dotted: its due)."
_BY_EPISODE = {"Predictor": "agent", "Scenario": "scenario", "Error": "error", "Seed": "seed"}
_PARTS: list[Part] = [
    on(_each_time, partial(_show, "Positions", POSITIONS, _POSITIONS_NOTE, by={"Ahead s": "ahead"})),
    on(each_group, partial(_show, "Road users", ROAD_USERS, _ROAD_USERS_NOTE, by={"Who": "group"})),
    on(_on_highways, partial(_show, "Lane changes", LANE_CHANGES, _CHANGES_NOTE, by={})),
    on(lambda sample: sample.where("error"), table("Episodes that an error cut short", _BY_EPISODE, {})),
    on(_each_time, plots.chart("predictors", _CAPTION, _PANELS, height=2.6)),
]
PREDICTOR = Experiment(
    "Predictors on {where}",
    [*_PARTS, usual.refusals],
    ["idm"],  # it ignores predictions, so every predictor sees the same episodes
    predictor=["iaimm", "constant-velocity"],
    design=_design,
    score=score_predictions,
)
