"""Who is safer, faster and calmer, and whether the sample can tell."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self, TypeVar

from bsmpc_gym.evaluation.report.columns import FIGURES, Measure, percent, plus_minus, share
from bsmpc_gym.evaluation.report.document import BLANK, Table, Verdict
from bsmpc_gym.evaluation.report.sample import Sample
from bsmpc_gym.evaluation.report.statistics import LEVEL, Estimate, holm, mean, mean_ratio, rate_difference

Name = TypeVar("Name")


class Difference(NamedTuple):
    """One agent against another, episode by episode: the first minus the second, or over it."""

    failure: Estimate
    pairs: int  # episodes that both completed, on which the rest is based
    cost: Estimate
    cost_ratio: Estimate
    progress: Estimate

    @classmethod
    def between(cls, first: Sample, second: Sample) -> Self:
        failures, costs, distances = (FIGURES[name].pairs(first, second) for name in ("failure", "cost", "progress"))
        cost, progress = (mean([a - b for a, b in pairs]) for pairs in (costs, distances))
        return cls(rate_difference(failures), len(costs), cost, mean_ratio(costs), progress)

    def cells(self, ratio_spec: str = ".2f") -> dict[str, str]:
        return {
            "Failed, % points": percent(self.failure, "+.1f"),
            "Both completed": str(self.pairs),
            "Cost": plus_minus(self.cost, "+.0f"),
            "Cost ratio": plus_minus(self.cost_ratio, ratio_spec),
            "Distance m": plus_minus(self.progress, "+.1f"),
        }


class Question(NamedTuple):
    asked: str
    heading: str
    measure: Measure
    unit: str
    less: str  # what an agent does whose value is lower than another's
    more: str


CRASHED = share(lambda row: not row["completed"])
CRASHES = Question("Safer", "Crashed", CRASHED, "%", "crashes less often", "crashes more often")
FAILURES = Question("Safer", "Failed", FIGURES["failure"], "%", "fails less often", "fails more often")
SPEED = Question("Faster", "Speed", FIGURES["mean_speed"], "m/s", "is slower", "is faster")
CALM = Question("Calmer", "RMS accel.", FIGURES["rms_acceleration"], "m/s²", "is calmer", "is less calm")

_NOTE = (
    "The first agent minus the other, on the same seeds, with the p-value of a paired test. Holm's method adjusts the "
    f"p-values, so the chance of any false claim above is at most {100 * LEVEL:g} %. Crashed counts collisions, "
    "leaving the road and errors; failed also counts the fail-safe and red lights. Means are over the episodes "
    "that both completed. Where the sample cannot tell, the agents may still differ."
)


class Test(NamedTuple):
    """The first agent against another, by one measure."""

    pairs: int
    first: float
    other: float
    p: float


def judge(sample: Sample, questions: Sequence[Question] = (SPEED, CALM)) -> Verdict | None:
    """The first agent against each of the others, if there are any: on safety, and then on these questions."""
    if len(agents := sample.by("agent")) < 2:
        return None
    first, *others = agents
    measures = [CRASHES, *[FAILURES] * any(sample.where("completed")["failed"]), *questions]
    tests = {(by, other): paired_test(by.measure, agents[first], agents[other]) for by in measures for other in others}
    findings = adjusted(tests)
    answers: dict[str, str] = {}
    for by in measures:
        answer = _answer(by, first, {other: findings[by, other] for other in others})
        if by is FAILURES and answer == answers[by.asked]:
            answer += " That holds with the fail-safe counted too."
        elif by is FAILURES:
            answer = f"{answers[by.asked]} With the fail-safe counted: {answer}"
        answers[by.asked] = answer
    rows = [
        {"Against": other} | {f"{by.heading} {by.unit}": _cell(by, findings[by, other]) for by in measures}
        for other in others
    ]
    return Verdict(answers, Table(f"Tests of {first}", rows, _NOTE, name="verdict"))


def adjusted(tests: Mapping[Name, Test]) -> dict[Name, Test]:
    """With Holm's p-values, for all of them together."""
    raised = holm([test.p for test in tests.values()])
    return {name: test._replace(p=p) for (name, test), p in zip(tests.items(), raised, strict=True)}


def paired_test(measure: Measure, first: Sample, other: Sample) -> Test:
    pairs, scale = measure.pairs(first, other), 100 if measure.is_rate else 1
    own, its = (mean([scale * pair[side] for pair in pairs]).value for side in (0, 1))
    return Test(len(pairs), own, its, measure.test(pairs))


def _answer(by: Question, first: str, findings: Mapping[str, Test]) -> str:
    shown = {other: finding for other, finding in findings.items() if finding.p <= LEVEL}
    sentences = []
    for does, sign in ((by.less, -1), (by.more, 1)):
        rivals = [f"{other} ({figures(by, own)})" for other, own in shown.items() if sign * (own.first - own.other) > 0]
        if rivals:
            sentences.append(f"{first} {does} than {_listed(rivals, 'and')}.")
    if undecided := [other for other, finding in findings.items() if finding.pairs and other not in shown]:
        sentences.append(f"This sample cannot tell {first} from {_listed(undecided, 'or')}.")
    if unpaired := [other for other, finding in findings.items() if not finding.pairs]:
        sentences.append(f"No episode was completed by both {first} and {_listed(unpaired, 'or')}.")
    return " ".join(sentences)


def figures(by: Question, finding: Test) -> str:
    """Both values, with as many digits as tell them apart."""
    digits = next((n for n in range(1 if by.unit == "%" else 2, 6) if abs(finding.first - finding.other) > 10**-n), 6)
    return f"{finding.first:.{digits}f} against {finding.other:.{digits}f} {by.unit}"


def _cell(by: Question, finding: Test) -> str:
    p = "p < 0.001" if finding.p < 0.001 else f"p = {finding.p:.3f}"
    return f"{finding.first - finding.other:+.{1 if by.unit == '%' else 2}f} ({p})" if finding.pairs else BLANK


def _listed(names: list[str], word: str) -> str:
    return names[0] if len(names) == 1 else f"{', '.join(names[:-1])} {word} {names[-1]}"
