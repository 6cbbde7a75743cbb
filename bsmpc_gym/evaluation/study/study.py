"""A study: every agent on every scenario, with the same seeds."""

import json
import math
from contextlib import closing, nullcontext
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Annotated, Self

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from bsmpc_gym import __version__
from bsmpc_gym.evaluation.rollout import Wrapper
from bsmpc_gym.evaluation.study.agents import StudyAgent, gather_agents
from bsmpc_gym.evaluation.study.digests import package_digest
from bsmpc_gym.evaluation.study.journal import NOTES, RELEASE, Journal, Records, identity, open_journal
from bsmpc_gym.evaluation.study.packing import Task
from bsmpc_gym.evaluation.study.request import Request
from bsmpc_gym.evaluation.study.scenarios import StudyScenario, gather_scenarios
from bsmpc_gym.evaluation.study.trial import PlainData, Score, Trial, run_trial, score_driving
from bsmpc_gym.evaluation.study.workers import run_tasks
from bsmpc_gym.support.checks import InputError, Within, convert

MAX_JOBS = 1024
FEWEST_REPEATS = 3  # of each agent's stored episodes that resuming drives again; of many, it takes their square root
_UNREPEATABLE = ("milliseconds", "sketches", "still", "traceback")  # parts of a record


@dataclass(frozen=True)
class Execution:
    """How and where a study runs. None of it changes the results."""

    folder: Path | None = None
    jobs: int = 1
    scheduler: str | None = None
    progress: bool = True

    def __post_init__(self) -> None:
        if convert("jobs", self.jobs, Annotated[int, Within(-1, MAX_JOBS)]) == 0:
            raise InputError("jobs must be at least 1, or -1 for one on each core")
        if self.scheduler is not None and self.jobs != 1:
            raise InputError("jobs is for local processes; give it or a scheduler, not both")


@dataclass(frozen=True)
class Study:
    """All that decides the results. An experiment fills in the fields from ``score`` on."""

    agents: list[StudyAgent]
    scenarios: list[StudyScenario]
    refused: dict[str, str] = field(default_factory=dict)  # the reason for each file that is left out
    details: PlainData = field(default_factory=dict)  # what an experiment's report needs to know
    score: Score = score_driving
    experiment: str | None = None
    request: Request = field(default_factory=Request)

    @classmethod
    def of(cls, request: Request) -> Self:
        return cls(gather_agents(request), *gather_scenarios(request))

    def wrapped(self, wrapper: Wrapper) -> Self:
        """With this around each episode's env. It is tried once here, so that a fault shows before the study starts."""
        scenarios = [replace(scenario, wrapper=wrapper, options=None) for scenario in self.scenarios]
        try:
            run_trial(Trial.record, self.agents[0], scenarios[0], 0)
        except InputError:
            raise
        except Exception as error:
            raise InputError(f"wrapper cannot wrap the env: {type(error).__name__}: {error}") from error
        return replace(self, scenarios=scenarios)

    def settings(self) -> PlainData:
        """The study as plain data. All but the notes must be the same for it to be resumed."""
        scenarios = {
            own.label: {"options": own.options, "first_seed": own.seeds[0], "episodes": len(own.seeds)}
            | {"seeds": None if isinstance(own.seeds, range) else list(own.seeds), "content": own.digest}
            for own in self.scenarios
        }
        notes = {"changes": self.request.changes, "refused": self.refused, "details": self.details}
        return {
            "experiment": self.experiment,
            "agents": {agent.label: {"options": agent.options, "content": agent.digest} for agent in self.agents},
            "scenarios": scenarios,
            RELEASE: {"version": __version__, "content": package_digest()},
            NOTES: notes | {"trust": bool(self.request.trust)},
        }

    def tasks(self) -> dict[tuple[str, str, int], Task]:
        return {
            (agent.label, scenario.label, seed): (agent, scenario, seed)
            for scenario in self.scenarios
            for seed in scenario.seeds
            for agent in self.agents
        }

    def run(self, execution: Execution) -> list[PlainData]:
        """The record of every episode, by scenario, seed and agent. Those that are on disk already are kept."""
        tasks, (folder, jobs, scheduler, progress) = self.tasks(), vars(execution).values()
        console, confirm = Console(stderr=True, quiet=not progress), partial(self._confirm, execution)
        with open_journal(folder, self.settings(), confirm) if folder else nullcontext(Journal()) as journal:
            missing = [task for key, task in tasks.items() if key not in journal.records]
            if finished := len(tasks) - len(missing):
                console.out(f"Resuming: {finished} of {len(tasks)} episodes are finished.", highlight=False)
            columns = (*Progress.get_default_columns(), MofNCompleteColumn())
            bar = Progress(*columns, console=console, refresh_per_second=2, redirect_stdout=False, disable=not progress)
            if missing:
                with closing(run_tasks(self.score, missing, jobs, scheduler)) as records, bar:
                    row = bar.add_task("Episodes", total=len(tasks), completed=finished)
                    for record in records:
                        journal.add(record)
                        bar.advance(row)
        return [journal.records[key] for key in tasks]

    def _confirm(self, execution: Execution, stored: Records) -> None:
        """Drive an even sample of each agent's stored episodes again. That shows a change, wherever it was made."""
        if not (keys := [(key, task) for key, task in self.tasks().items() if key in stored]):
            return
        repeats = []
        for agent in self.agents:
            own = [task for key, task in keys if key[0] == agent.label]
            repeats += own[:: max(len(own) // max(math.isqrt(len(own)), FEWEST_REPEATS), 1)]
        with closing(run_tasks(self.score, repeats, execution.jobs, execution.scheduler)) as records:
            for record in records:
                if _outcome(record) != _outcome(stored[identity(record)]):
                    raise InputError(
                        "{}: {!r} no longer drives {}, seed {}, as it is stored: some code or data has changed, or "
                        "draws from an unseeded generator; choose another folder".format(
                            execution.folder, *identity(record)
                        )
                    )


def _outcome(record: PlainData) -> str:
    """The part of a record that is the same each time."""
    untimed = record | {"metrics": record.get("metrics", {}) | {"act_ms": None}, "error": bool(record["error"])}
    return json.dumps({key: value for key, value in untimed.items() if key not in _UNREPEATABLE})
