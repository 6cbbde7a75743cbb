"""A study: every agent on every scenario, with the same seeds."""

import os
import shlex
from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

import joblib
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from bsmpc_gym import __version__
from bsmpc_gym.evaluation.courses import FIRST_SEED, Course, Scenarios, gather_courses
from bsmpc_gym.evaluation.entrants import DEFAULT_PREDICTOR, Agents, Entrant, Predictors, gather_entrants
from bsmpc_gym.evaluation.fingerprints import code_fingerprint
from bsmpc_gym.evaluation.journal import open_journal
from bsmpc_gym.evaluation.metrics import Metrics
from bsmpc_gym.evaluation.packing import Task
from bsmpc_gym.evaluation.results import Results
from bsmpc_gym.evaluation.summary import Episode
from bsmpc_gym.evaluation.trial import Record, score_driving
from bsmpc_gym.evaluation.workers import Score, run_tasks
from bsmpc_gym.world.checks import InputError, Within, convert
from bsmpc_gym.world.paths import user_path

MAX_JOBS = 1024


def compare(
    agents: Agents,
    scenarios: Scenarios = None,
    *,
    episodes: int | None = None,
    first_seed: int = FIRST_SEED,
    predictor: Predictors = DEFAULT_PREDICTOR,
    settings: Mapping[str, Any] | None = None,
    out: str | os.PathLike[str] | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: bool = True,
    **env_keywords: Any,
) -> Results:
    """Drive every agent through every scenario on the same seeds. Print the result to see the tables.

    Args:
        agents: Whatever `make_agent` takes, agent objects, or classes or functions that make one; in a list, or
            in a dict under labels. The first is set against each of the others.
        scenarios: Names, files, folders or `Scenario` objects. The default is the paper's study.
        episodes: For each agent and scenario: by default 360 on the paper's grid, 1 on a recording, else 20.
        first_seed: The episodes have the seeds from this one on.
        predictor: A name, ``module:Class`` or an object. With several, each agent drives with each.
        settings: Keywords for every agent.
        out: A folder for the results and the report. A study that was cut off there is resumed.
        jobs: The number of processes; -1 is one for each core.
        scheduler: The address of a Dask scheduler, in place of ``jobs``.
        progress: Whether to show a progress bar on stderr.
        env_keywords: ``n_lanes``, ``n_vehicles``, ``duration`` and the env's other keywords, for every scenario.
    """
    execution = Execution(None if out is None else user_path(out), jobs, scheduler, progress)
    study = Request(agents, scenarios, episodes, first_seed, predictor, settings or {}, env_keywords).study()
    results = study.results(study.run(execution))
    if execution.folder is not None:
        results.report().write(execution.folder)
    return results


@dataclass(frozen=True)
class Request:
    """A study as it was asked for, in the terms of `compare`, before any file is read."""

    agents: Agents
    scenarios: Scenarios
    episodes: int | None
    first_seed: int
    predictor: Predictors | None
    settings: Mapping[str, Any]
    env_keywords: Mapping[str, Any]

    @property
    def changes(self) -> str:
        return ", ".join(f"{key}={value}" for key, value in (*self.env_keywords.items(), *self.settings.items()))

    def on(self, scenario: str, usual_agents: list[str]) -> "Request":
        """This request for an experiment that has a scenario of its own, and agents unless others are asked for."""
        if self.scenarios is not None:
            raise InputError(f"this experiment always drives {scenario!r}, and takes no other scenario")
        return replace(self, agents=self.agents or usual_agents, scenarios=scenario)

    def study(self) -> "Study":
        entrants = gather_entrants(self.agents, self.predictor or DEFAULT_PREDICTOR, self.settings)
        courses, refused = gather_courses(self.scenarios, self.episodes, self.first_seed, self.env_keywords)
        return Study(entrants, courses, refused, self.changes)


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
            raise InputError("give jobs or a scheduler, not both")


@dataclass(frozen=True)
class Study:
    """All that decides the results."""

    entrants: list[Entrant]
    courses: list[Course]
    refused: dict[str, str]  # the reason for each file that is left out
    changes: str  # the keywords and settings that were given, for the reader
    score: Score = score_driving

    @property
    def where(self) -> str:
        return self.courses[0].label if len(self.courses) == 1 else f"{len(self.courses)} scenarios"

    @property
    def description(self) -> str:
        """The size and the seeds, in a sentence or two."""
        seeds = max((course.seeds for course in self.courses), key=len)
        text = f"Episodes for each agent: {sum(len(course.seeds) for course in self.courses)}. "
        text += f"Seeds: {seeds[0]} to {seeds[-1]}." if len(seeds) > 1 else f"Seed: {seeds[0]}."
        if self.changes:
            text += f" With {self.changes}."
        if any(entrant.predictor == "oracle" for entrant in self.entrants):
            text += " The oracle reads the true future: it is a yardstick for evaluation only."
        return text

    def settings(self) -> Record:
        """What must be the same for a study to be resumed."""
        agents = {
            entrant.label: {"options": shlex.join(entrant.options or ()), "content": entrant.fingerprint}
            for entrant in self.entrants
        }
        scenarios = {
            course.label: {
                "options": shlex.join(course.options or ()),
                "first_seed": course.seeds.start,
                "episodes": len(course.seeds),
                "content": course.fingerprint,
            }
            for course in self.courses
        }
        release = {"version": __version__, "content": code_fingerprint()}
        return {"kind": self.score.__name__, "agents": agents, "scenarios": scenarios, "bsmpc-gym": release}

    def run(self, execution: Execution) -> list[Record]:
        """The record of every episode, by scenario, seed and agent. Only those that are not yet on disk are driven."""
        tasks: dict[tuple[str, str, int], Task] = {
            (entrant.label, course.label, seed): (entrant, course, seed)
            for course in self.courses
            for seed in course.seeds
            for entrant in self.entrants
        }
        console = Console(stderr=True, quiet=not execution.progress)
        with open_journal(execution.folder, self.settings()) as journal:
            missing = [task for key, task in tasks.items() if key not in journal.records]
            if finished := len(tasks) - len(missing):
                console.out(f"Resuming: {finished} of {len(tasks)} episodes are finished.", highlight=False)
            if missing:
                jobs = min(joblib.effective_n_jobs(int(execution.jobs)), len(missing))
                records = run_tasks(self.score, missing, jobs, execution.scheduler)
                with closing(records), _progress_bar(console) as bar:
                    row = bar.add_task("Episodes", total=len(tasks), completed=finished)
                    for record in records:
                        journal.add(record)
                        bar.advance(row)
        return [journal.records[key] for key in tasks]

    def results(self, records: list[Record]) -> Results:
        """The records of `score_driving`, with the command that replays each episode."""
        entrants = {entrant.label: entrant for entrant in self.entrants}
        courses = {course.label: course for course in self.courses}
        episodes = []
        for record in records:
            replay = _replay(entrants[record["agent"]], courses[record["scenario"]], record["seed"])
            fields: Record = record | {"metrics": Metrics(**record["metrics"]), "replay": replay}
            episodes.append(Episode(**fields))
        return Results(episodes, self.refused, f"Comparison on {self.where}", self.description)


def _replay(entrant: Entrant, course: Course, seed: int) -> str:
    if entrant.options is None or course.options is None:
        return f"compare(..., episodes=1, first_seed={seed})"
    return shlex.join(["bsmpc", "run", *entrant.options, *course.options, "--seed", str(seed)])


def _progress_bar(console: Console) -> Progress:
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    return Progress(*columns, console=console, refresh_per_second=2, redirect_stdout=False, disable=console.quiet)
