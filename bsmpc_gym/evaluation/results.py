"""What a study found."""

from functools import cached_property
from types import SimpleNamespace
from typing import Any

from bsmpc_gym.evaluation.experiments import EXPERIMENTS
from bsmpc_gym.evaluation.experiments.experiment import COMPARISON
from bsmpc_gym.evaluation.report.columns import summarize
from bsmpc_gym.evaluation.report.document import Incident, Report, Verdict
from bsmpc_gym.evaluation.report.episode import Episode
from bsmpc_gym.evaluation.report.sample import Sample
from bsmpc_gym.evaluation.report.usual import episode_rows
from bsmpc_gym.evaluation.report.verdict import Difference, judge
from bsmpc_gym.evaluation.report.worst import worst_episodes
from bsmpc_gym.evaluation.study.outline import Outline
from bsmpc_gym.evaluation.study.trial import PlainData
from bsmpc_gym.support.checks import choose


class Results:
    """Every episode of a study, and the figures drawn from them. As text, it is the study's tables."""

    def __init__(self, outline: Outline, records: list[PlainData]) -> None:
        self._sample = Sample.of(outline, records)
        self._driven = self._sample.where("episode")
        self.episodes: list[Episode] = self._driven["episode"]  # by scenario, seed and agent
        self.refused = outline.refused  # the reason for each file that was left out

    @cached_property
    def summary(self) -> dict[str, SimpleNamespace]:
        """Each agent's figures, over all scenarios."""
        return {agent: summarize(own) for agent, own in self._driven.by("agent").items()}

    @cached_property
    def by_scenario(self) -> dict[tuple[str, str], SimpleNamespace]:
        """The figures for each (scenario, agent)."""
        groups = self._driven.by(lambda row: (row["scenario"], row["agent"]))
        return {key: summarize(own) for key, own in groups.items()}

    @cached_property
    def verdict(self) -> Verdict | None:
        """Whether the first agent is safer, faster and calmer than each other one; None if it drove alone."""
        return judge(self._driven)

    @property
    def worst(self) -> list[Incident]:
        """The episodes with the least gaps, and those with the hardest braking."""
        return worst_episodes(self._driven)

    def difference(self, first: str, second: str) -> Difference:
        """One agent against another, on the same episodes."""
        agents = self._driven.by("agent")
        return Difference.between(agents[first], agents[second])

    def rows(self) -> list[dict[str, Any]]:
        """One flat dict for each episode, as in ``episodes.csv``; ``pandas.DataFrame`` takes them."""
        return episode_rows(self._driven)

    def sheet(self, name: str) -> list[dict[str, Any]]:
        """The rows of one of the report's CSV files, such as an experiment's ``exposure``."""
        sheets = self.report().sheets
        return sheets[choose("sheet", name, sheets)]()

    def report(self) -> Report:
        return EXPERIMENTS.get(self._sample.outline.experiment or "", COMPARISON).report(self._sample)

    def __repr__(self) -> str:
        return str(self.report())
