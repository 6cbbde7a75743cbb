"""What a section works with: its scale, the public data, and the store that drives its studies."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from bsmpc_gym.evaluation.comparison import design_study
from bsmpc_gym.evaluation.report.sample import Sample
from bsmpc_gym.evaluation.study.outline import Outline
from bsmpc_gym.evaluation.study.request import Agents, Request, Scenarios
from bsmpc_gym.evaluation.study.seeds import GRID_EPISODES
from bsmpc_gym.evaluation.study.study import Study
from tools.results.store import Store

Item = TypeVar("Item")

# The seeds before 31,600 are known from development. Whole passes over the grid keep each episode's start values.
SEED_SHIFT = 60 * GRID_EPISODES

DATA = {
    "BSMPC_COMMONROAD": "a folder with CommonRoad's highway/, more.tar.xz and city.tar.xz, and judge.py",
    "BSMPC_JUDGE_PYTHON": "a Python that has CommonRoad's drivability checker",
    "BSMPC_QUADRIS": "QUADRIS's Combined_incidents.csv",
    "BSMPC_R157": "a table of cut-ins with the outcomes of the JRC's simulation",
}


class MissingDataError(Exception):
    """A section cannot run without public data that this machine has not been told of."""


@dataclass(frozen=True)
class Run:
    store: Store
    images: Path  # the docs' folder of them
    scale: float  # of the full samples
    others_scale: float  # the same for the agents that only stand beside the main ones

    @property
    def others(self) -> "Run":
        return replace(self, scale=self.others_scale)

    def size(self, full: int) -> int:
        return math.ceil(round(full * self.scale, 6))

    def some(self, items: Sequence[Item]) -> list[Item]:
        """This run's share of them. A larger share holds each smaller one."""
        return [
            items[index] for index in sorted(np.random.default_rng(0).permutation(len(items))[: self.size(len(items))])
        ]

    def drive(self, agents: Agents, scenarios: Scenarios = None, episodes: int | None = None, **more: Any) -> Sample:
        """A `design` with this run's share of the episodes. Without a number of them, of the scenarios."""
        study = design(agents, scenarios, episodes and self.size(episodes), **more)
        return self.sample(study if episodes else replace(study, scenarios=self.some(study.scenarios)))

    def sample(self, study: Study) -> Sample:
        return Sample.of(Outline.of(study.settings()), self.store.records(study))


def design(
    agents: Agents | None,
    scenarios: Scenarios = None,
    episodes: int | None = None,
    *,
    experiment: str | None = None,
    settings: Mapping[str, Any] | None = None,
    sweep: Mapping[str, Sequence[Any]] | None = None,
    **keywords: Any,
) -> Study:
    """The study that `compare` would drive, on later seeds."""
    study = design_study(Request(agents, scenarios, episodes, None, None, settings or {}, keywords, sweep), experiment)
    later = [replace(scenario, seeds=[seed + SEED_SHIFT for seed in scenario.seeds]) for scenario in study.scenarios]
    return replace(study, scenarios=later)


def joined(first: Sample, *others: Sample) -> Sample:
    return replace(first, rows=[row for sample in (first, *others) for row in sample.rows])


def labelled(sample: Sample, **labels: str) -> Sample:
    return replace(sample, rows=[row | labels for row in sample.rows])


def data(variable: str) -> Path:
    if not (given := os.environ.get(variable)):
        raise MissingDataError(f"set {variable} to {DATA[variable]}")
    if not (path := Path(given).expanduser().absolute()).exists():
        raise MissingDataError(f"{variable} is {given}, which does not exist")
    return path
