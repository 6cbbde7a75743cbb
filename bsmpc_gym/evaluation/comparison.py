"""`compare`: from a request to a study, and from its records to its results."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from bsmpc_gym.evaluation.experiments import EXPERIMENTS
from bsmpc_gym.evaluation.experiments.experiment import COMPARISON
from bsmpc_gym.evaluation.results import Results
from bsmpc_gym.evaluation.rollout import Wrapper
from bsmpc_gym.evaluation.study.outline import Outline
from bsmpc_gym.evaluation.study.request import Agents, Predictors, Request, Scenarios, as_list
from bsmpc_gym.evaluation.study.study import Execution, Study
from bsmpc_gym.support.checks import InputError, choose, convert
from bsmpc_gym.support.paths import user_path

USUAL_AGENTS = ("bsmpc", "smpc", "nmpc", "idm")
_OPTIONS = {  # the command's names for keywords
    "scenario": "scenarios",
    "seed": "first_seed",
    "set": "settings",
    "lanes": "n_lanes",
    "vehicles": "n_vehicles",
}


def compare(
    agents: Agents | None = None,
    scenarios: Scenarios = None,
    *,
    experiment: str | None = None,
    episodes: int | None = None,
    first_seed: int | None = None,
    predictor: Predictors | None = None,
    settings: Mapping[str, Any] | None = None,
    sweep: Mapping[str, Iterable[Any]] | None = None,
    wrapper: Wrapper | None = None,
    out: str | os.PathLike[str] | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: bool = True,
    trust: bool = False,
    **keywords: Any,
) -> Results:
    """Drive every agent through every scenario on the same seeds. Print the result to see the tables.

    Args:
        agents: Whatever `make_agent` takes, agent objects, or classes or functions that make one; in a list, or
            in a dict under labels. The first is set against each of the others. The default is as in the command.
        scenarios: Names, files, folders or `Scenario` objects. The default is the paper's study.
        experiment: The name of a built-in study, which has its own agents, scenarios and report.
        episodes: For each agent and scenario: by default 360 on the two studies, 1 on a recording, else 20.
        first_seed: The episodes have the seeds from this one on. By default they start at 10,000, and a study
            that is too small to cover the paper's grid takes an even sample of it.
        predictor: A name, a file from ``bsmpc fit``, ``module:Class`` or an object; by default ``iaimm``. With
            several, each agent drives with each.
        settings: Keywords for every agent.
        sweep: One setting with its values, as ``{"headway": [0.5, 1, 2]}``. The first agent drives with each.
        wrapper: A function that takes each episode's env and returns it wrapped. The predictor and the agent see
            what it lets through, and the metrics are of what really happened.
        out: A folder for the results and the report. A study that was cut off there is resumed.
        jobs: The number of processes; -1 is one for each core.
        scheduler: The address of a Dask scheduler, in place of ``jobs``.
        progress: Whether to show a progress bar on stderr.
        trust: Whether a scenario's or an agent's file may run code.
        keywords: ``n_lanes``, ``duration`` and the env's other keywords, for every scenario. The command's names
            work too: ``agent``, ``scenario``, ``seed``, ``set``, ``lanes`` and ``vehicles``.
    """
    execution = Execution(None if out is None else user_path(out), jobs, scheduler, progress)
    given: dict[str, Any] = {"scenarios": scenarios, "first_seed": first_seed, "settings": settings} | keywords
    for option, name in _OPTIONS.items():
        if (value := given.pop(option, None)) is not None:
            if given.get(name) is not None:
                raise InputError(f"{option} is another name for {name}; give one of them")
            given[name] = value
    if (more := given.pop("agent", None)) is not None:
        if agents is not None and (isinstance(agents, Mapping) or isinstance(more, Mapping)):
            raise InputError("agent cannot add to a dict of agents; put them all in the dict")
        agents = more if agents is None else [*as_list(agents), *as_list(more)]
    scenarios, first_seed, settings = (given.pop(name) for name in ("scenarios", "first_seed", "settings"))
    if not isinstance(settings, Mapping | None):
        raise InputError(f"settings must be a dict, as in {{'headway': 2}}, not {settings!r}")
    trust = convert("trust", trust, bool)
    request = Request(agents, scenarios, episodes, first_seed, predictor, settings or {}, given, sweep, wrapper, trust)
    results = run_study(design_study(request, experiment), execution)
    if execution.folder is not None:
        results.report().write(execution.folder)
    return results


def design_study(request: Request, experiment: str | None) -> Study:
    """The study of this experiment; without one, a plain comparison or a sweep."""
    if experiment is None and request.sweep is None:
        return COMPARISON.study(replace(request, agents=USUAL_AGENTS) if request.agents is None else request)
    name = "sweep" if experiment is None else choose("experiment", str(experiment), EXPERIMENTS)
    return EXPERIMENTS[name].study(request, name)


def run_study(study: Study, execution: Execution) -> Results:
    return Results(Outline.of(study.settings()), study.run(execution))
