"""Figures of a group of episodes: the kinds that there are, and those that any study has."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from bsmpc_gym.evaluation.metrics import TIMED_STAGES
from bsmpc_gym.evaluation.report.document import BLANK
from bsmpc_gym.evaluation.report.sample import Column, Key, Sample, getter
from bsmpc_gym.evaluation.report.statistics import LEVEL, Estimate, holm, mean, mean_test, median, rate, rate_test
from bsmpc_gym.evaluation.study.trial import PlainData

CLOSE_CALL = 0.95  # s; nuPlan wants a longer time to collision
UNKNOWN = "unknown"  # a figure that the release which drove the study did not measure


@dataclass(frozen=True)
class Number:
    """One number of a group. As a column, it shows that in this format."""

    of: Callable[[Sample], float]
    spec: str = ".2f"
    scale: int = 1

    def __call__(self, sample: Sample) -> str:
        return number(self.scale * self.of(sample), self.spec)


@dataclass(frozen=True)
class Measure:
    """A figure with its 95 % interval. A rate counts all episodes, and any other only the completed ones."""

    key: Key
    spec: str = ".2f"
    estimate: Callable[[list[Any]], Estimate] = mean

    def __call__(self, sample: Sample) -> str:
        return (percent if self.is_rate else plus_minus)(self.of(sample), self.spec)

    @property
    def is_rate(self) -> bool:
        return self.estimate is rate

    @property
    def plain(self) -> Number:
        """The column without the interval."""
        return Number(lambda sample: self.of(sample).value, self.spec)

    def of(self, sample: Sample) -> Estimate:
        return self.estimate([value for _, value in self._values(sample)])

    def pairs(self, first: Sample, second: Sample) -> list[tuple[Any, Any]]:
        """The values of two agents in each episode in which both have one."""
        others = dict(self._values(second))
        return [(value, others[episode]) for episode, value in self._values(first) if episode in others]

    def test(self, pairs: list[tuple[Any, Any]]) -> float:
        return (rate_test if self.is_rate else mean_test)(pairs)

    def signs(self, first: Sample, others: Mapping[str, Sample]) -> dict[str, int]:
        """1 where the first is higher, -1 where it is lower, and 0 where a paired test, after Holm, cannot tell."""
        paired = {name: self.pairs(first, other) for name, other in others.items()}
        return {
            name: 0 if p > LEVEL else 1 if sum(a - b for a, b in pairs) > 0 else -1
            for (name, pairs), p in zip(paired.items(), holm(list(map(self.test, paired.values()))), strict=True)
        }

    def _values(self, sample: Sample) -> list[tuple[tuple[str, int], Any]]:
        rows = (row for row in sample.rows if self.is_rate or row["completed"])
        values = (((row["scenario"], row["seed"]), getter(self.key)(row)) for row in rows)
        return [(episode, bool(value) if self.is_rate else value) for episode, value in values if value is not None]


class Timing(NamedTuple):
    """Milliseconds a step, over all steps of all episodes."""

    median: float = math.nan
    p99: float = math.nan
    longest: float = math.nan


def share(key: Key, spec: str = ".1f") -> Measure:
    """The % of the episodes in which the value is true, or above zero."""
    return Measure(key, spec, rate)


def overall(key: Key, reduce: Callable[[list[Any]], float], spec: str = ".2f") -> Number:
    """One number from the values of all episodes, such as their ``max``."""
    return Number(lambda sample: reduce(values) if (values := sample[key]) else math.nan, spec)


def count(key: Key) -> Number:
    return overall(key, lambda values: sum(map(bool, values)), "d")


def step_times(sample: Sample, stage: str = "act") -> list[float]:
    return [value for own in sample["milliseconds"] for value in own.get(stage, ())]


def timing(sample: Sample, stage: str = "act") -> Timing:
    return Timing(*np.percentile(times, [50, 99, 100]).tolist()) if (times := step_times(sample, stage)) else Timing()


def number(value: float, spec: str = ".2f") -> str:
    return BLANK if math.isnan(value) else format(value, spec)


def percent(share: Estimate, spec: str = ".1f") -> str:
    value, low, high = (number(100 * part, spec) for part in share)
    return value if math.isnan(share.low) else f"{value} [{low}, {high}]"


def plus_minus(estimate: Estimate, spec: str) -> str:
    value, half = number(estimate.value, spec), estimate.high - estimate.value
    return value if math.isnan(half) else f"{value} ± {half:{spec.lstrip('+')}}"


def or_unknown(column: Column) -> Column:
    return lambda sample: column(sample).replace(BLANK, UNKNOWN)


def interventions(sample: Sample) -> Estimate:
    """The share of an episode's steps at which a shield stepped in."""
    return mean(sample[lambda row: row["intervention_steps"] and row["intervention_steps"] / row["steps"]])


def _ttc(row: PlainData) -> float | None:
    """Infinite if it was never on course for a collision. A release that did not judge comfort did not measure it."""
    return math.inf if row["least_ttc"] is None and row["comfortable"] is not None else row["least_ttc"]


FIGURES = {
    "failure": share("failed"),
    **{name: share(name) for name in ("collision", "off_road", "goal_reached", "hit_from_behind", "arrived")},
    "red_light": share("red_lights_run"),
    "error": share(lambda row: row["error"] is not None),
    "fallback": share("fallback_steps"),
    "hard_braking": share("hard_braking_steps"),
    "other_collision": share("other_collisions"),
    "passed": share(lambda row: row["completed"] and row["overtakes"], ".0f"),
    "comfortable": share(lambda row: row["comfortable"] and row["completed"], ".0f"),
    "close_call": share(lambda row: None if (ttc := _ttc(row)) is None else ttc <= CLOSE_CALL),
    "cost": Measure("cost", ".0f"),
    **{name: Measure(name, ".1f") for name in ("progress", "mean_speed", "first_overtake")},
    **{name: Measure(name) for name in ("overtakes", "lane_changes", "least_gap", "rms_acceleration", "rms_jerk")},
    **{name: Measure(name) for name in ("branches", "hardest_braking", "caused_braking", "passes_on_right")},
    "least_ttc": Measure(_ttc, ".1f", median),  # a slow approach has no upper bound
}
COLUMNS: dict[str, Column] = {
    "Episodes": Number(len, "d"),
    "Completed": count("completed"),
    "Failed": count("failed"),
    "Failed %": FIGURES["failure"],
    "Collisions": count("collision"),
    "Of these, from behind": count("hit_from_behind"),
    "Off road": count("off_road"),
    "Red lights run": count("red_lights_run"),
    "Arrived %": FIGURES["arrived"],
    "Errors": count("error"),
    "Fail-safe": count("fallback_steps"),
    "Fail-safe %": FIGURES["fallback"],
    "Hard braking": count("hard_braking_steps"),
    "Hard braking %": or_unknown(FIGURES["hard_braking"]),
    "Comfortable %": FIGURES["comfortable"],
    "Cost": FIGURES["cost"],
    "Distance m": FIGURES["progress"],
    "Passed %": FIGURES["passed"],
    "Overtakes": FIGURES["overtakes"],
    "Least gap m": FIGURES["least_gap"],
    "Replay": lambda sample: sample["replay"][0],
    "Branches": FIGURES["branches"].plain,
    "Step ms": Number(lambda sample: timing(sample).median),
    "Step median": Number(lambda sample: timing(sample).median),
    "Step p99": Number(lambda sample: timing(sample).p99),
    "Solve median": Number(lambda sample: timing(sample, "solve").median),
}
SAFETY = ("Episodes", "Collisions", "Off road", "Errors", "Fail-safe", "Hard braking")


def columns(*headings: str) -> dict[str, Column]:
    return {heading: COLUMNS[heading] for heading in headings}


def summarize(sample: Sample) -> SimpleNamespace:
    """The counts ``episodes`` and ``completed``, an `Estimate` of each of the `FIGURES`, and each stage's `Timing`."""
    figures = {name: measure.of(sample) for name, measure in FIGURES.items()}
    timings = {f"{stage}_ms": timing(sample, stage) for stage in ("act", *TIMED_STAGES)}
    counts = {"episodes": len(sample), "completed": sum(sample["completed"])}
    return SimpleNamespace(**counts, **figures, interventions=interventions(sample), **timings)
