"""Time and branch count against the number of SVs, with and without scenario clustering."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from bsmpc_gym.envs.catalog import DEFAULT_SCENARIO
from bsmpc_gym.evaluation.report import plots
from bsmpc_gym.evaluation.report.document import Plot, Report, Table
from bsmpc_gym.evaluation.report.results import Results
from bsmpc_gym.evaluation.report.summary import Summary
from bsmpc_gym.evaluation.report.tables import number
from bsmpc_gym.evaluation.study.outline import Outline
from bsmpc_gym.evaluation.study.scenarios import OTHER_EPISODES, gather_scenarios
from bsmpc_gym.evaluation.study.study import Request, Study
from bsmpc_gym.evaluation.study.trial import PlainData

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_VEHICLES = 6  # on two lanes these have 64 scenarios, the most that bsmpc-nosc lists
_CAPTION = "The time a step (the median, shaded up to the 99th percentile) and the mean number of branches."


def study(request: Request) -> Study:
    """One scenario for each number of SVs up to ``n_vehicles``, all with the same kind of traffic."""
    request = request.on(DEFAULT_SCENARIO, usual_agents=["bsmpc", "bsmpc-nosc"])
    keywords = {"n_vehicles": MOST_VEHICLES, "reactive": False, **request.env_keywords}
    episodes = OTHER_EPISODES if request.episodes is None else request.episodes
    largest = replace(request, env_keywords=keywords).study()
    scenarios = []
    for count in _counts(largest.scenarios[0].definition.n_vehicles):
        (scenario,), _ = gather_scenarios(
            DEFAULT_SCENARIO, episodes, request.first_seed, keywords | {"n_vehicles": count}
        )
        scenarios.append(replace(scenario, label=f"{count} SV{'s' * (count != 1)}"))
    return replace(largest, scenarios=scenarios, changes=request.changes)


def report(outline: Outline, records: list[PlainData]) -> Report:
    results = Results.of(outline, records)
    counts = {label: int(label.split()[0]) for label in outline.scenarios}
    curves: dict[str, dict[int, Summary]] = {agent: {} for agent in results.summary}
    for (scenario, agent), summary in results.by_scenario.items():
        curves[agent][counts[scenario]] = summary
    rows = [_row(agent, count, summary) for agent, curve in curves.items() for count, summary in curve.items()]
    return replace(
        results.report(),
        title="Planning against the number of SVs",
        lead=outline.description,
        tables=[Table("Time and branches", rows, "Wall time in ms.")],
        plots=[Plot("scaling", _CAPTION, partial(_draw, curves))],
    )


def _counts(most: int) -> list[int]:
    """Every number up to `MOST_VEHICLES`, and then doubling."""
    counts = [min(most, 1)]
    while counts[-1] < most:
        counts.append(min(counts[-1] + 1 if counts[-1] < MOST_VEHICLES else 2 * counts[-1], most))
    return counts


def _row(agent: str, count: int, summary: Summary) -> dict[str, str]:
    return {
        "Agent": agent,
        "SVs": str(count),
        "Completed": f"{summary.completed} of {summary.episodes}",
        "Branches": number(summary.branches.value),
        "Step median": number(summary.act_ms.median),
        "Step p99": number(summary.act_ms.p99),
        "Solve median": number(summary.solve_ms.median),
    }


def _draw(curves: dict[str, dict[int, Summary]], figure: "Figure") -> None:
    figure.set_size_inches(plots.WIDTH, 3.4)
    time, branches = figure.subplots(1, 2, sharex=True)
    time.set_yscale("log")  # before any data, or an agent with no steps leaves limits below zero
    for curve, colour in zip(curves.values(), plots.colours(), strict=False):
        medians = [summary.act_ms.median for summary in curve.values()]
        time.plot(list(curve), medians, "o-", color=colour)
        time.fill_between(list(curve), medians, [s.act_ms.p99 for s in curve.values()], color=colour, alpha=0.15, lw=0)
        branches.plot(list(curve), [summary.branches.value for summary in curve.values()], "o-", color=colour)
        time.set_xticks(list(curve))
    time.set(xlabel="SVs", ylabel="Time a step, ms")
    plots.plain_log_ticks(time.yaxis)
    branches.set(xlabel="SVs", ylabel="Branches", ylim=(0, None))
    branches.legend(branches.lines, map(plots.short, curves))
    for axes in (time, branches):
        axes.grid(alpha=0.3)
