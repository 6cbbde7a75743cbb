"""A study as plain data: all that its report needs to know, with no agent or scenario to load."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from bsmpc_gym.evaluation.study.journal import NOTES
from bsmpc_gym.evaluation.study.trial import PlainData


@dataclass(frozen=True)
class Outline:
    """Options are those of ``bsmpc run``, and None for what only Python can make."""

    experiment: str | None
    agents: dict[str, str | None]  # the options for each label
    scenarios: dict[str, str | None]
    seeds: dict[str, Sequence[int]]  # of each scenario
    changes: str  # the keywords and settings that were given
    refused: dict[str, str]  # the reason for each file that was left out
    details: PlainData  # an experiment's own
    trust: bool = False
    caveat: str = ""
    picture: bytes = b""  # a scene's, if the records cannot give it again

    @classmethod
    def of(cls, settings: PlainData) -> Self:
        """From `Study.settings`, as it is stored."""
        scenarios = settings["scenarios"]
        return cls(
            experiment=settings["experiment"],
            agents={label: agent["options"] for label, agent in settings["agents"].items()},
            scenarios={label: scenario["options"] for label, scenario in scenarios.items()},
            seeds={
                label: own.get("seeds") or range(own["first_seed"], own["first_seed"] + own["episodes"])
                for label, own in scenarios.items()
            },
            **{key: settings[NOTES][key] for key in ("changes", "refused", "details")},
            trust=settings[NOTES].get("trust", False),
        )

    @property
    def where(self) -> str:
        return next(iter(self.scenarios)) if len(self.scenarios) == 1 else f"{len(self.scenarios)} scenarios"

    @property
    def description(self) -> str:
        """The size and the seeds, in a sentence or two."""
        first, last = min(seeds[0] for seeds in self.seeds.values()), max(seeds[-1] for seeds in self.seeds.values())
        text = f"Episodes for each agent: {sum(map(len, self.seeds.values()))}. "
        spread = any(seeds[-1] - seeds[0] >= len(seeds) for seeds in self.seeds.values())
        text += f"Seeds: {first} to {last}" if last > first else f"Seed: {first}"
        text += ", spread evenly over the grid of starts." if spread else "."
        if self.changes:
            text += f" With {self.changes}."
        if any(label == "oracle" or label.endswith(" + oracle") for label in self.agents):
            text += " The oracle reads the true future: it is a yardstick for evaluation only."
        return f"{text} {self.caveat}".strip()

    def replay(self, agent: str, scenario: str, seed: int, instead: str | None = None) -> str:
        """The command that drives an episode again, or drives the scenario named ``instead`` in its place."""
        driver = self.agents[agent]
        place = self.scenarios[scenario] if instead is None else shlex.join(["--scenario", instead])
        if driver is None or place is None:
            named = "" if instead is None else f"scenarios={instead!r}, "
            return f"compare(..., {named}episodes=1, first_seed={seed})"
        words = [*shlex.split(driver), *shlex.split(place), *["--trust"] * bool(self.trust), "--seed", str(seed)]
        return shlex.join(["bsmpc", "run", *words])
