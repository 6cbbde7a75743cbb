"""The sections of the results, with the most important first. That is the order in which they run."""

import re
from collections.abc import Callable
from typing import NamedTuple

from tools.results.pages import Block
from tools.results.run import Run
from tools.results.sections import (
    cities,
    critical,
    manners,
    merging,
    paper,
    pictures,
    recorded,
    settings,
    shield,
    speed,
    towns,
    training,
)


class Section(NamedTuple):
    find: Callable[[Run], Block]
    title: str = ""  # the heading above its block, if it has a finding
    headline: bool = False  # whether the README shows its finding too
    page: str = "results.md"

    def link(self, folder: str) -> str:
        anchor = re.sub(r"[^\w-]", "", self.title.lower().replace(" ", "-"))
        return f"[{self.title}]({folder}{self.page}#{anchor})"


SECTIONS = {
    "town": Section(towns.scorecard, "The seven scenes", headline=True),
    "left-turn": Section(towns.left_turn, "What branches are worth"),
    "merge": Section(merging.merge, "Merging", headline=True),
    "any-time": Section(paper.any_time, "Lane changes at any time"),
    "paper": Section(paper.study, "The paper's study", headline=True),
    "published": Section(paper.published, "The paper as published"),
    "platoon": Section(manners.platoons, "Platoons"),
    "leaders": Section(manners.leaders, "Real leaders"),
    "dense": Section(manners.dense, "Dense traffic"),
    "takeovers": Section(recorded.takeovers, "In place of the people", headline=True),
    "sumo-merge": Section(merging.sumo_merge, "An on-ramp in SUMO"),
    "cities": Section(cities.cities, "SUMO's cities", headline=True),
    "simulators": Section(critical.simulators, "Other simulators"),
    "r157": Section(critical.r157, "UN Regulation 157", headline=True),
    "commonroad": Section(recorded.planning_problems, "Planning problems"),
    "city": Section(recorded.town_problems, "Planning problems in towns", headline=True),
    "scenes": Section(critical.scenes),
    "exposure": Section(critical.exposure, "Exposure to a swerve"),
    "delay": Section(critical.delay, "A delay"),
    "shield": Section(shield.shield, "MPC against RL"),
    "town-shield": Section(shield.in_town, "MPC against RL in town"),
    "predictor": Section(recorded.predictor, "The predictor"),
    "pictures": Section(pictures.pictures),
    "speed": Section(speed.benchmark, "Step times and throughput", headline=True, page="speed.md"),
    "branching": Section(settings.branching, "The branching time"),
    "risk": Section(settings.risk),
    "styles": Section(settings.styles),
    "scaling": Section(settings.scaling),
    "training": Section(training.learning_curve, page="rl.md"),
}
