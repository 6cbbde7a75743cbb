"""One agent with each of several values of one setting, beside baselines: what it gains, and how often it fails."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from bsmpc_gym.envs.catalog import ANY_TIME_SCENARIO, DEFAULT_SCENARIO
from bsmpc_gym.evaluation.experiments.experiment import Experiment
from bsmpc_gym.evaluation.report import plots, usual
from bsmpc_gym.evaluation.report.columns import FIGURES, columns
from bsmpc_gym.evaluation.report.document import Table
from bsmpc_gym.evaluation.report.sample import AGENT, Part, Sample
from bsmpc_gym.evaluation.report.verdict import Difference
from bsmpc_gym.evaluation.study.agents import gather_agents
from bsmpc_gym.evaluation.study.request import Request, as_list, labelled
from bsmpc_gym.evaluation.study.scenarios import gather_scenarios
from bsmpc_gym.evaluation.study.study import Study
from bsmpc_gym.support.checks import InputError

STEP = "branching_step"
MOST_PANELS = 4  # with more scenarios than this, they are pooled
_COLUMNS = columns("Episodes", "Failed %", "Collisions", "Hard braking %", "Comfortable %")
_COLUMNS |= columns("Cost", "Distance m", "Passed %", "Overtakes")
_FAILURE, _COST, _DISTANCE = (FIGURES[name] for name in ("failure", "cost", "progress"))


def _design(request: Request) -> Study:
    """The first agent takes the values and the request's settings. The others are baselines, and stay as they are."""
    setting, values = _read_sweep(request.sweep)
    if setting in request.settings:
        raise InputError(f"{setting} is both set and swept")
    if len(as_list(request.predictor)) > 1:
        raise InputError("a sweep takes one predictor")
    (label, source), *baselines = labelled("agent", request.agents).items()
    agents = []
    for value in values:
        name, settings = label if value is None else f"{label} {setting}={value}", {**request.settings, setting: value}
        agents += gather_agents(replace(request, agents={name: source}, settings=settings))
    details = {"setting": setting, "values": {own.label: value for own, value in zip(agents, values, strict=True)}}
    agents += gather_agents(replace(request, agents=dict(baselines), settings={}))
    labelled("agent", [agent.label for agent in agents])  # which refuses one that is there twice
    return Study(agents, *gather_scenarios(request), details)


def _design_branching(request: Request) -> Study:
    setting, steps = _read_sweep(request.sweep)
    if setting != STEP or not (fixed := [step for step in steps if step is not None]):
        raise InputError(f"this experiment sweeps fixed values of {STEP}, as in --sweep {STEP}=4,8")
    return _design(replace(request, sweep={STEP: [None, *fixed]}))


def _read_sweep(sweep: Any) -> tuple[str, list[Any]]:
    """The one setting, and its values as plain data."""
    if not hasattr(sweep, "items") or len(sweep) != 1:
        raise InputError("a sweep needs one setting with its values, as in --sweep headway=0.5,1,2")
    ((setting, given),) = sweep.items()
    values = [value.item() if isinstance(value, np.generic) else value for value in as_list(given)]
    if not values or not all(isinstance(value, str | int | float | None) for value in values):
        raise InputError(f"the values of {setting} must be one or more numbers, texts or None")
    return setting, values


def _prepare(sample: Sample) -> Sample:
    outline = sample.outline
    return sample.having(
        panel=lambda row: row["scenario"] if len(outline.scenarios) <= MOST_PANELS else outline.where,
        value=lambda row: outline.details["values"].get(row["agent"]),
        series=lambda row: row["agent"] if row["value"] is None else outline.details["setting"],
    )


def _tables(sample: Sample) -> list[Table]:
    note = "Cost and distance are means over the completed episodes."
    return [own.table(f"On {where}", AGENT, _COLUMNS, note) for where, own in sample.by("panel").items()]


def _mark(axes: plots.Axes, sample: Sample, style: dict[str, Any]) -> None:
    agents = sample.by("agent").values()
    lows, rates, highs = np.transpose([plots.interval(_FAILURE)(own) for own in agents])
    distances = [_DISTANCE.of(own).value for own in agents]
    axes.hlines(distances, lows, highs, color=style["color"], alpha=0.3)
    axes.plot(rates, distances, "o-" if sample["value"] else "D", **style)
    for index, (own, x, y) in enumerate(zip(agents, rates, distances, strict=True)):
        nudge = (5, 4) if index % 2 else (5, -10)  # neighbours are often close
        for value in own["value"][:1]:
            axes.annotate(plots.short(str(value)), (x, y), nudge, textcoords="offset points", fontsize=8)


def _against_best_step(sample: Sample) -> Table:
    rows = []
    for scenario, part in sample.by("scenario").items():
        dtw, *fixed = (part.by("agent")[agent] for agent in sample.outline.details["values"])
        best = min(fixed, key=lambda own: (_FAILURE.of(own).value, np.nan_to_num(_COST.of(own).value, nan=math.inf)))
        row = {"Scenario": scenario, "Best step": str(best["value"][0])}
        row |= {"DTW: failed %": _FAILURE(dtw), "Step: failed %": _FAILURE(best)}
        rows.append(row | Difference.between(dtw, best).cells(ratio_spec=".3f"))
    note = (
        "The best step has the fewest failures, then the least cost. It is chosen on these same episodes, which "
        "favours it. Differences are DTW minus that step, or over it, on the same seeds."
    )
    return Table("DTW against the best fixed step", rows, note)


CHART = plots.chart(
    "sweep",
    "The mean distance of the completed episodes against the failure rate, with its 95 % interval. The curve joins "
    "the values of the setting. Up and to the left is better.",
    [plots.Panel(_mark, "Failed episodes, %", "Distance, m", xlim=plots.FROM_ZERO)],
    facet="panel",
    series="series",
    height=3.8,
)
_PARTS: list[Part] = [_tables, usual.refusals, CHART, *usual.ENDING]
SWEEP = Experiment("A sweep of {setting}", _PARTS, ["bsmpc"], sweep={}, design=_design, prepare=_prepare)
RISK = replace(
    SWEEP,
    agents=["bsmpc", "nmpc", "smpc", "bmpc", "idm"],
    scenarios=ANY_TIME_SCENARIO,
    sweep={"risk": (0, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5)},
)
BRANCHING = replace(
    SWEEP,
    title="The branching time: DTW against fixed steps",
    parts=[_against_best_step, *_PARTS],
    scenarios=[DEFAULT_SCENARIO, ANY_TIME_SCENARIO],
    sweep={STEP: (2, 6, 12, 18, 30)},  # from the paper's ablation to its SMPC
    design=_design_branching,
)
