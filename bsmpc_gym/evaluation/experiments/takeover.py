"""Each recorded car in turn is taken over by the agents, which are set against its driver."""

from dataclasses import replace
from functools import partial

from bsmpc_gym.evaluation.experiments.experiment import Experiment
from bsmpc_gym.evaluation.human import Figures, beside_human
from bsmpc_gym.evaluation.report import plots, usual
from bsmpc_gym.evaluation.report.columns import columns, overall, plus_minus
from bsmpc_gym.evaluation.report.document import Table
from bsmpc_gym.evaluation.report.sample import AGENT, Column, Part, Sample, on, sheet, table
from bsmpc_gym.evaluation.report.statistics import mean, mean_ratio
from bsmpc_gym.evaluation.study.agents import gather_agents
from bsmpc_gym.evaluation.study.request import Request, as_list, is_text, labelled
from bsmpc_gym.evaluation.study.scenarios import StudyScenario, expand_folder, run_options
from bsmpc_gym.evaluation.study.study import Study
from bsmpc_gym.evaluation.study.trial import PlainData, Trial, score_driving
from bsmpc_gym.support.checks import InputError
from bsmpc_gym.support.paths import COMMONROAD_SUFFIXES, user_path

_TITLES = dict(zip(Figures._fields, ("Distance m", "Least gap m", "Accel. m/s²", "Jerk m/s³"), strict=True))
OUTCOME: dict[str, Column] = {
    **columns("Episodes"),
    "km": overall("progress", lambda metres: sum(metres) / 1000, ".1f"),
    **columns(
        "Collisions", "Of these, from behind", "Off road", "Fail-safe", "Hard braking", "Errors", "Comfortable %"
    ),
}
_OUTCOME_NOTE = "Counts of episodes. From behind: a car ran into the ego's rear, and the ego had not cut in."
_PEOPLE_NOTE = (
    "Means over the agent's completed episodes, and over the same seconds of the recorded drives. "
    "Acceleration and jerk are the RMS of either path, smoothed over 2 s."
)


def _design(request: Request) -> Study:
    """One scenario for each car of each file."""
    sources = [source for entry in as_list(request.scenarios or ()) for source in expand_folder(entry)]
    if not sources or not all(is_text(own) and user_path(own).suffix.lower() in COMMONROAD_SUFFIXES for own in sources):
        raise InputError("the takeover experiment needs CommonRoad files, or folders of them, as its scenarios")
    for keyword in request.keywords.keys() & {"planning_problem", "take_over"}:
        raise InputError(f"the takeover experiment takes over every car, so {keyword} does not apply")
    from bsmpc_gym.commonroad.reader import read_takeovers

    agents, scenarios, refused = gather_agents(request), [], {}
    for file in labelled("scenario", sources):
        try:
            takeovers = list(read_takeovers(user_path(file)))
        except InputError as error:
            if not user_path(file).exists():
                raise
            refused[file], takeovers = str(error).removeprefix(f"{user_path(file)}: "), []
        for car, outcome in takeovers:
            label, options = f"{file}, car {car}", run_options(file, {"take_over": car, **request.keywords})
            if isinstance(outcome, InputError):
                refused[label] = str(outcome)
            else:
                scenarios.append(replace(StudyScenario.of(label, outcome, request), options=options))
    if not scenarios:
        raise InputError(f"no car can be taken over; {': '.join(next(iter(refused.items()), ['there is none']))}")
    return Study(agents, scenarios, refused)


def score_takeover(trial: Trial) -> PlainData:
    steps = list(trial)
    own, human = beside_human(trial.scenario.definition, [step.snapshot for step in steps])
    return score_driving(trial, steps) | {"own": own._asdict(), "human": human._asdict()}


def against_people(sample: Sample) -> Table:
    rows = []
    for agent, own in sample.by("agent").items():
        rows += [{"Agent": agent, "Drive": drive} for drive in ("its own", "the people's", "ratio")]
        for name, title in _TITLES.items():
            pairs = beside_people(own, name)
            estimates = mean([own for own, _ in pairs]), mean([human for _, human in pairs]), mean_ratio(pairs)
            for row, estimate in zip(rows[-3:], estimates, strict=True):
                row[title] = plus_minus(estimate, ".2f")
    return Table("Against the people", rows, _PEOPLE_NOTE, text_columns=2)


def beside_people(sample: Sample, name: str) -> list[tuple[float, float]]:
    """One of the `Figures` in each completed episode: the agent's and the person's."""
    pairs = [(row["own"][name], row["human"][name]) for row in sample.where("completed").rows]
    return [pair for pair in pairs if None not in pair]


_FLAT = {f"{who}_{name}": (who, name) for who in ("own", "human") for name in _TITLES}
_PANELS = [
    plots.Panel(plots.points(f"human_{name}", f"own_{name}", diagonal=True), "Person", "Agent", title=title)
    for name, title in _TITLES.items()
]
_CHART = plots.chart("takeovers", "Each completed episode. On the dotted line, the two are equal.", _PANELS, height=2.6)
_PARTS: list[Part] = [
    table("Outcome", AGENT, OUTCOME, _OUTCOME_NOTE),
    *usual.ENDING,
    against_people,
    partial(usual.refusals, title="Left out"),
    on(lambda sample: sample.where("completed"), _CHART),
    sheet("takeovers", *_FLAT),
]
TAKEOVER = Experiment(
    "Takeovers of recorded cars: {where}",
    _PARTS,
    ["bsmpc"],
    keywords={"reactive": True},
    design=_design,
    score=score_takeover,
    prepare=lambda sample: sample.each(lambda row: [{key: row[who][name] for key, (who, name) in _FLAT.items()}]),
)
