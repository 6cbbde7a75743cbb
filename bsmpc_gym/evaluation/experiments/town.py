"""The scorecard for towns: whether an agent arrives safely, how soon, how calmly, and at whose cost."""

from functools import partial

from bsmpc_gym.evaluation.experiments.experiment import Experiment
from bsmpc_gym.evaluation.report import plots, usual
from bsmpc_gym.evaluation.report.columns import FIGURES, Measure, columns, share
from bsmpc_gym.evaluation.report.sample import AGENT, Column, Part, table
from bsmpc_gym.evaluation.report.verdict import CRASHED, Question, judge
from bsmpc_gym.evaluation.study.request import Request
from bsmpc_gym.evaluation.study.study import Study
from bsmpc_gym.support.checks import InputError

SCENES = ("left-turn", "side-road", "roundabout", "red-light", "zebra", "parked-van", "town")
FORCED_BRAKING = 3.0  # m/s^2

TIME = Measure(lambda row: row["seconds"] if row["arrived"] else None, ".1f")
FORCED = share(lambda row: row["caused_braking"] > FORCED_BRAKING)
SOONER = Question("Faster", "Time", TIME, "s", "arrives sooner", "arrives later")
KINDER = Question("Kinder", "Forced braking", FORCED, "%", "forces braking less often", "forces braking more often")
QUESTIONS = (
    Question("More reliable", "Arrived", FIGURES["arrived"], "%", "arrives less often", "arrives more often"),
    SOONER,
    Question(
        "Calmer", "Comfortable", FIGURES["comfortable"], "%", "is comfortable less often", "is comfortable more often"
    ),
    KINDER,
)
OUTCOME: dict[str, Column] = {
    **columns("Episodes", "Collisions", "Off road", "Red lights run", "Errors", "Fail-safe", "Arrived %"),
    "Time to arrive s": TIME,
    **columns("Comfortable %"),
    "Forced braking %": FORCED,
}
NOTE = (
    "Counts and shares of all episodes. Stop signs count with red lights. The time is the mean of those that arrived. "
    f"Forced braking: somebody with the right of way braked at more than {FORCED_BRAKING:g} m/s² for the ego."
)


def _design(request: Request) -> Study:
    """Only towns, and the seven scenes unless others are named."""
    made = Study.of(request)
    for scenario in made.scenarios:
        if not scenario.definition.is_town:
            raise InputError(f"{scenario.label} is no town; the scorecard for highways is the experiment scorecard")
    return made


_PANELS = {
    "Crashes and errors, %": CRASHED,
    "Arrived, %": FIGURES["arrived"],
    "Time to arrive, s": TIME,
    "Comfortable, %": FIGURES["comfortable"],
    "Forced braking, %": FORCED,
}
CHART = plots.spans(
    "town",
    "Over all scenes, with 95 % intervals.",
    {label: plots.interval(measure) for label, measure in _PANELS.items()},
)
_PARTS: list[Part] = [
    partial(judge, questions=QUESTIONS),
    table("Scorecard", AGENT, OUTCOME, NOTE),
    table("Each scene", {"Scene": "scenario", **AGENT}, OUTCOME),
    CHART,
]
TOWN = Experiment(
    "Town scorecard of {first}",
    [*_PARTS, usual.refusals, *usual.EPISODES],
    ["bsmpc", "smpc", "nmpc", "idm"],
    SCENES,
    design=_design,
)
