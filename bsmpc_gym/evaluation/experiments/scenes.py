"""The paper's two qualitative scenes: the figures of one episode, a table over many, and the cut-in at other times."""

from dataclasses import replace
from functools import partial

from bsmpc_gym.envs.cases import read_case
from bsmpc_gym.envs.cases.swerve import TimedCutIn
from bsmpc_gym.evaluation.experiments.cases import case_of
from bsmpc_gym.evaluation.experiments.experiment import Experiment
from bsmpc_gym.evaluation.report import plots, usual
from bsmpc_gym.evaluation.report.columns import FIGURES, columns, count
from bsmpc_gym.evaluation.report.document import Plot, Sheet, Table
from bsmpc_gym.evaluation.report.sample import AGENT, Column, Sample, on, table
from bsmpc_gym.evaluation.study.request import Request
from bsmpc_gym.evaluation.study.scenarios import gather_scenarios
from bsmpc_gym.evaluation.study.study import Study
from bsmpc_gym.evaluation.study.trial import PlainData, Trial, score_driving
from bsmpc_gym.rendering.still.sketch import sketch_drive

SWERVE_TIMES = tuple(halves / 2 for halves in range(1, 11))  # s
MOMENTS = (1.0, 2.5, 5.0)  # s that are drawn; in both scenes a car begins its lane change at the first


def _design_cut_in(request: Request) -> Study:
    """The scene, and then the scene with each time of the swerve. Those take as long as they need."""
    scene, names = Study.of(request), [TimedCutIn(time).name for time in SWERVE_TIMES]
    keywords = {key: value for key, value in request.keywords.items() if key != "duration"}
    timed, _ = gather_scenarios(replace(request, scenarios=names, keywords=keywords))
    return replace(scene, scenarios=scene.scenarios + timed)


def score_scene(trial: Trial) -> PlainData:
    """The driving, and for the scene's first seed what its picture needs."""
    if trial.seed != trial.scenario.seeds[0] or read_case(trial.scenario.label):
        return score_driving(trial)
    steps = list(trial)
    return score_driving(trial, steps) | {"still": sketch_drive(trial.scenario.definition, steps, MOMENTS)}


def _picture(sample: Sample) -> Plot | None:
    stills, scene = {row["agent"]: row["still"] for row in sample.rows if "still" in row}, sample.outline.experiment
    drawn = partial(plots.stills, stills) if stills else sample.outline.picture
    return Plot(str(scene), f"Each agent's drive on seed {sample['seed'][0]}.", drawn) if drawn else None


def _by_time(sample: Sample) -> list[Table | Sheet]:
    each = {
        f"{time:g} s": count(lambda row, time=time: row["collision"] and row["swerve_at"] == time)  # type: ignore[misc]
        for time in sample.by("swerve_at")
    }
    note, shown = "Counts of episodes. The last three are over all times.", columns("Collisions", "Failed", "Episodes")
    made = sample.table("Collisions by the time of the swerve", AGENT, each | shown, note)
    return [made, Sheet("swerve-times", partial(usual.episode_rows, sample))]


_COLUMNS: dict[str, Column] = {
    **columns("Episodes", "Collisions", "Fail-safe"),
    "Passed an SV": count(lambda row: row["completed"] and row["first_overtake"] is not None),
    "First pass at s": FIGURES["first_overtake"],
}
_OUTCOME = table("Outcome", AGENT, _COLUMNS, "Counts of episodes. The time is the mean over the completed passes.")
_COLLISIONS = plots.curve("swerve_at", plots.interval(FIGURES["collision"]))
_CHART = plots.chart(
    "swerve-times",
    "Collisions against the time at which the car swerves, shaded over the 95 % interval.",
    [plots.Panel(_COLLISIONS, "The swerve begins at, s", "Collisions, %", ylim=(0, 100))],
)
_of_scene = partial(on, lambda sample: sample.where(lambda row: not case_of(row)))
_of_times = partial(on, lambda sample: sample.where(case_of).having(swerve_at=lambda row: case_of(row).swerve_at))

CLEARING_LANE = Experiment(
    "The scene clearing-lane",
    [_OUTCOME, _picture, *usual.EVERYTHING],
    ["bsmpc", "smpc"],
    "clearing-lane",
    refuses=["scenarios"],
    score=score_scene,
)
CUT_IN = Experiment(
    "The scene cut-in",
    [
        _of_scene(_OUTCOME, _picture),
        _of_times(_by_time, _CHART),
        _of_scene(*usual.EVERYTHING),
        _of_times(usual.failures),
    ],
    ["bsmpc", "nmpc"],
    "cut-in",
    refuses=["scenarios"],
    design=_design_cut_in,
    score=score_scene,
)
