"""Time and branch count against the number of SVs, with and without scenario clustering."""

from dataclasses import replace

from bsmpc_gym.envs.catalog import DEFAULT_SCENARIO, configure_scenario
from bsmpc_gym.evaluation.experiments.experiment import Experiment
from bsmpc_gym.evaluation.report import plots, usual
from bsmpc_gym.evaluation.report.columns import FIGURES, columns, timing
from bsmpc_gym.evaluation.report.sample import AGENT, table
from bsmpc_gym.evaluation.study.agents import gather_agents
from bsmpc_gym.evaluation.study.request import Request
from bsmpc_gym.evaluation.study.scenarios import StudyScenario
from bsmpc_gym.evaluation.study.seeds import OTHER_EPISODES
from bsmpc_gym.evaluation.study.study import Study

MOST_VEHICLES = 6  # on two lanes these have 64 scenarios, the most that bsmpc-nosc lists


def _design(request: Request) -> Study:
    """Every number of SVs up to `MOST_VEHICLES`, and then doubling up to ``n_vehicles``, in one kind of traffic."""
    keywords = {"n_vehicles": MOST_VEHICLES, "reactive": False, **request.keywords}
    most, scenarios = configure_scenario(**keywords).n_vehicles, []
    steps = [*range(1, MOST_VEHICLES), *(MOST_VEHICLES << doublings for doublings in range(most.bit_length()))]
    for count in [*(step for step in steps if step < most), most]:
        crowded = replace(request, keywords=keywords | {"n_vehicles": count})
        scenarios.append(StudyScenario.of(f"{count} SV{'s' * (count != 1)}", DEFAULT_SCENARIO, crowded))
    return Study(gather_agents(request), scenarios)


_COLUMNS = columns("Episodes", "Completed", "Branches", "Step median", "Step p99", "Solve median")
_TIME = plots.curve("vehicles", lambda sample: [(own := timing(sample)).median, own.median, own.p99])
CHART = plots.chart(
    "scaling",
    "The time a step (the median, shaded up to the 99th percentile) and the mean number of branches.",
    [
        plots.Panel(_TIME, "SVs", "Time a step, ms", yscale="log"),
        plots.Panel(plots.curve("vehicles", FIGURES["branches"].plain.of), "SVs", "Branches", ylim=plots.FROM_ZERO),
    ],
)
SCALING = Experiment(
    "Planning against the number of SVs",
    [table("Time and branches", AGENT | {"SVs": "vehicles"}, _COLUMNS, "Wall time in ms."), CHART, *usual.ENDING],
    ["bsmpc", "bsmpc-nosc"],
    episodes=OTHER_EPISODES,
    refuses=["scenarios"],
    design=_design,
    prepare=lambda sample: sample.having(vehicles=lambda row: int(row["scenario"].split()[0])),
)
