"""Exposure: for how long, during a pass, a blind swerve of the passed car would end in a crash."""

import copy
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from statistics import fmean
from typing import Any

from bsmpc_gym.envs.cases.swerve import AFTERMATH, LONGEST_PASS, Pass
from bsmpc_gym.evaluation.experiments.cases import case_of
from bsmpc_gym.evaluation.experiments.experiment import Experiment
from bsmpc_gym.evaluation.report import plots, usual
from bsmpc_gym.evaluation.report.columns import columns, overall
from bsmpc_gym.evaluation.report.sample import AGENT, Column, Part, Sample, sheet, table
from bsmpc_gym.evaluation.rollout import Step, drive_on
from bsmpc_gym.evaluation.study.trial import PlainData, Trial, global_generators_kept, score_driving
from bsmpc_gym.world.conventions import DT, S

PASSES = (
    Pass(ego_speed=25, speed_limit=28, other_speed=20, distance=22),
    Pass(ego_speed=23, speed_limit=28, other_speed=21, distance=26),
    Pass(ego_speed=28, speed_limit=28, other_speed=22, distance=70),
    Pass(ego_speed=33, speed_limit=33, other_speed=23, distance=120),
    Pass(ego_speed=14, speed_limit=14, other_speed=10, distance=45),
)
SWERVES = {"exposure_3s": 3.0, "exposure_4.5s": 4.5}  # s: a brisk lane change and a usual one
STRIDE = 2  # steps between the swerves that are tried
AHEAD = 12.0  # m between the centres, at which the pass is over

_COLUMNS: dict[str, Column] = {
    **{f"To a {duration:g} s swerve, s": overall(name, fmean) for name, duration in SWERVES.items()},
    "Metres lost": overall("metres_lost", fmean, ".1f"),
    "Passes completed": lambda sample: f"{sum(sample['passed'])} of {len(sample)}",
    **columns("Failed"),
}
_NOTE = (
    f"Every {STRIDE * DT:g} s of a pass, the car swerves blindly in a copy of the episode. Exposure is the time for "
    f"which the ego then collides, leaves the road or raises an error, up to {AFTERMATH:g} s after the swerve. Metres "
    f"lost count against the speed limit, until the ego is {AHEAD:g} m ahead or for {LONGEST_PASS:g} s. "
    "Read both beside the passes completed: an agent that stays behind is never exposed."
)


def score_exposure(trial: Trial) -> PlainData:
    """The undisturbed pass, with the times at which each kind of swerve ends in a crash."""
    case, steps = case_of(trial.record()), []
    swerves: list[PlainData] = [{"duration": duration, "crashes": []} for duration in SWERVES.values()]
    for index, step in enumerate(trial):
        steps.append(step)
        now = step.snapshot
        if (passed := bool(now.ego[S] - now.states[0, S] >= AHEAD)) or now.collision or now.off_road:
            break
        for swerve in swerves if index % STRIDE == 0 and now.time < LONGEST_PASS else ():
            if _crashes(trial, step, replace(case, swerve_at=now.time, swerve_duration=swerve["duration"])):
                swerve["crashes"].append(now.time)
    record = score_driving(trial, steps)
    lost = case.speed_limit * record["metrics"]["steps"] * DT - record["metrics"]["progress"]
    return record | {"passed": passed, "metres_lost": lost, "interval": STRIDE * DT, "swerves": swerves}


def _crashes(trial: Trial, step: Step, swerve: Pass) -> bool:
    """Drive a copy of the episode on from this step, with the swerve. The trial keeps any error, and goes on."""
    if trial.driver is None:
        return True
    world = trial.world
    constant = (world.scenario, world.observation_space, world.action_space, trial.env.observation_space)
    try:
        with global_generators_kept():
            env, agent, obs = copy.deepcopy((trial.env, trial.driver, step.obs), {id(part): part for part in constant})
            twin: Any = env.unwrapped
            twin.divert(swerve.scenario())
            (last,) = deque(drive_on(env, agent, obs), maxlen=1)
    except (Exception, SystemExit) as error:
        trial.note(error)
        trial.error = f"in a copy of the episode at {step.snapshot.time:g} s, {trial.error}"
        return True
    return last.snapshot.collision or last.snapshot.off_road


def _describe(row: PlainData) -> str:
    case = case_of(row)
    return f"{case.ego_speed:g}, {case.speed_limit:g}, {case.other_speed:g}; {case.distance:g} m"


def _seconds(duration: float, row: PlainData) -> float:
    """The exposure of one pass to a swerve that takes so long."""
    crashes = next(swerve["crashes"] for swerve in row["swerves"] if swerve["duration"] == duration)
    return round(row["interval"] * len(crashes), 6)


def _each_crash(sample: Sample) -> Sample:
    def crashes(row: PlainData) -> Iterator[PlainData]:
        for swerve in row["swerves"]:
            for time in swerve["crashes"]:
                options = {"swerve_duration": swerve["duration"], "swerve_at": time}
                name = replace(case_of(row), **options).name
                yield options | {"replay": sample.outline.replay(row["agent"], row["scenario"], row["seed"], name)}

    return sample.each(crashes)


def _mark(name: str, axes: plots.Axes, sample: Sample, style: dict[str, Any]) -> None:
    axes.plot(fmean(sample["metres_lost"]), fmean(sample[name]), "o", **style)
    axes.update_datalim([(0, 0)])


_BY_PASS = AGENT | {"Pass": _describe}
_PANELS = [
    plots.Panel(partial(_mark, name), "Metres lost", "Exposure, s", title=f"A swerve of {duration:g} s")
    for name, duration in SWERVES.items()
]
_TO_WATCH = table("Crashes to watch", _BY_PASS, columns("Replay"), "One for each agent and pass; crashes.csv has all.")
_PARTS: list[Part] = [
    table("Means over the passes", AGENT, _COLUMNS, _NOTE),
    table("Each pass", _BY_PASS, _COLUMNS, "The ego's speed, the limit and the car's speed in m/s, and the distance."),
    plots.chart("exposure", "Mean exposure against metres lost. Down and to the left is better.", _PANELS, sharey=True),
    sheet("exposure", "passed", "metres_lost", "failed", *SWERVES),
    lambda sample: _each_crash(sample).find([_TO_WATCH, sheet("crashes", "swerve_duration", "swerve_at", "replay")]),
]
EXPOSURE = Experiment(
    "Exposure to a swerve",
    [*_PARTS, *usual.EPISODES],  # a verdict would judge the passes without a swerve
    ["bsmpc", "nmpc", "idm"],
    [case.name for case in PASSES],
    episodes=2,  # they differ in the measurement noise
    refuses=["scenarios", "keywords"],
    score=score_exposure,
    prepare=lambda sample: sample.having(**{name: partial(_seconds, own) for name, own in SWERVES.items()}),
)
