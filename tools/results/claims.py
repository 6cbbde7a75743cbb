"""Sentences about samples. One says that agents differ only where a paired test finds that they do."""

from collections.abc import Sequence
from typing import NamedTuple

from bsmpc_gym.evaluation.report.columns import FIGURES, Measure, plus_minus
from bsmpc_gym.evaluation.report.sample import Key, Sample
from bsmpc_gym.evaluation.report.statistics import mean_ratio


class Quality(NamedTuple):
    noun: str
    measure: Measure
    more: str
    less: str


FAILURES = Quality("Failures", FIGURES["failure"], "fails more often", "fails less often")
COST = Quality("Cost", FIGURES["cost"], "costs more", "costs less")
DISTANCE = Quality("Distance", FIGURES["progress"], "goes further", "goes less far")
BRAKING = Quality("Hard braking", FIGURES["hard_braking"], "brakes hard more often", "brakes hard less often")
COMFORT = Quality("Comfort", FIGURES["comfortable"], "is comfortable more often", "is comfortable less often")
PASSES = Quality("Passes", FIGURES["overtakes"], "passes more cars", "passes fewer cars")


def compared(sample: Sample, *qualities: Quality) -> str:
    """A list with one line for each quality: the first agent against each of the others."""
    return "\n".join(f"- {line}" for own in qualities if (line := against(sample, own)))


def against(sample: Sample, own: Quality, others: Sequence[str] = ()) -> str:
    """The first agent against all that share an episode with it, or only what that says of these others."""
    first, *rest = agents = sample.by("agent")
    paired = {other: agents[other] for other in rest if own.measure.pairs(agents[first], agents[other])}
    signs = {
        other: sign for other, sign in own.measure.signs(agents[first], paired).items() if other in (others or rest)
    }
    higher, lower, same = ([other for other in signs if signs[other] == sign] for sign in (1, -1, 0))
    clauses = [f"{verb} than {listed(names)}" for verb, names in ((own.more, higher), (own.less, lower)) if names]
    if clauses:
        return f"`{first}` {', and '.join(clauses)}."
    return f"{own.noun}: no difference shows between `{first}` and {listed(same, 'or')}." if same else ""


def ratio(own: Quality, first: Sample, second: Sample) -> str:
    """The first mean over the second, on the same episodes."""
    return plus_minus(mean_ratio(own.measure.pairs(first, second)), ".2f")


def tally(sample: Sample, key: Key) -> str:
    """As in "3 of 360"."""
    return f"{sum(map(bool, sample[key])):,} of {len(sample):,}"


def listed(names: Sequence[str], conjunction: str = "and") -> str:
    *most, last = (f"`{name}`" for name in names)
    return f"{', '.join(most)} {conjunction} {last}" if most else last
