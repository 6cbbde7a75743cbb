"""A row of cars with the same agent behind a scripted leader: whether they damp its waves, or make a jam of them."""

import shlex
from dataclasses import replace
from functools import partial
from statistics import fmean
from typing import Any

import numpy as np

from bsmpc_gym.envs.cases.following import LEADERS, Platoon
from bsmpc_gym.evaluation.experiments.cases import case_of
from bsmpc_gym.evaluation.experiments.experiment import Experiment
from bsmpc_gym.evaluation.history import History
from bsmpc_gym.evaluation.report import plots, usual
from bsmpc_gym.evaluation.report.columns import columns, overall
from bsmpc_gym.evaluation.report.document import Plot
from bsmpc_gym.evaluation.report.sample import AGENT, Column, Key, Part, Sample, on, sheet, table
from bsmpc_gym.evaluation.study.agents import DEFAULT_PREDICTOR
from bsmpc_gym.evaluation.study.outline import Outline
from bsmpc_gym.evaluation.study.request import Request, as_list
from bsmpc_gym.evaluation.study.study import Study
from bsmpc_gym.evaluation.study.trial import PlainData, Trial, score_driving
from bsmpc_gym.support.checks import InputError
from bsmpc_gym.world.conventions import DT, S_RATE, SPEED, S

STRIDE = 5  # steps between the points of the time-space diagram

OUTCOME: dict[str, Column] = {
    **columns("Episodes", "Errors"),
    "Crashed cars": overall("crashed_cars", sum, "d"),
    "Leader's range m/s": overall(lambda row: row["speed_ranges"][0], fmean, ".1f"),
    "Widest range m/s": overall(lambda row: max(row["speed_ranges"][1:]), fmean, ".1f"),
    "Last car's range m/s": overall(lambda row: row["speed_ranges"][-1], fmean, ".1f"),
    "Widest / leader's": overall("growth", fmean),
    "Leader's braking m/s²": overall(lambda row: row["brakings"][0], max, ".1f"),
    "Hardest braking m/s²": overall(lambda row: max(row["brakings"][1:]), max, ".1f"),
    "Mean gap m": overall("mean_gap", fmean, ".1f"),
    "Final gap m": overall("final_gap", fmean, ".1f"),
}
_NOTE = (
    "A car's range is its highest speed minus its lowest, from the start on. Ranges and gaps are means "
    "over the seeds, and braking is the hardest in any. Read the ranges beside the gap: a longer one damps more. "
    "The mean gap is over all cars and the whole drive, and the final gap over all cars at its end."
)
_DIAGRAM = (
    "Time-space diagrams of the first seed. Each line is a car, coloured by its speed, as seen from one that keeps the "
    "leader's mean speed. The leader is at the top."
)


def _design(request: Request) -> Study:
    """Each leader, or the cases that are named. ``n_vehicles`` is the number of cars behind the leader."""
    keywords = dict(request.keywords)
    cars = {} if (count := keywords.pop("n_vehicles", None)) is None else {"cars": count}
    if cars and request.scenarios is not None:
        raise InputError("n_vehicles does not apply to a named platoon; give its cars in the name")
    names = as_list(request.scenarios or [Platoon.from_mapping({"leader": own} | cars).name for own in LEADERS])
    if not all(isinstance(own, str) and own.startswith(f"{Platoon.kind}:") and "agent=" not in own for own in names):
        raise InputError("this experiment takes only names such as platoon:leader=dip,cars=8, and fills in the agent")
    made = Study.of(replace(request, scenarios=names, keywords=keywords))
    if any(agent.predictor == "oracle" for agent in made.agents):
        raise InputError("the oracle predicts for the ego alone, so a platoon cannot use it")
    scenarios = [replace(scenario, options=None) for scenario in made.scenarios]  # a name lacks the other cars' agent
    return Study(made.agents, scenarios, details={"changed": bool(keywords or request.wrapper)})


def score_platoon(trial: Trial) -> PlainData:
    """The ego is the last car. Each list runs from the leader back to it."""
    agent, scene = trial.agent, trial.scenario.definition
    predictor = None if agent.predictor == DEFAULT_PREDICTOR else agent.predictor
    leader, *followers = scene.vehicles
    cars = (leader, *(replace(car, agent=agent.make, predictor=predictor) for car in followers))
    try:
        trial = Trial(agent, replace(trial.scenario, definition=replace(scene, vehicles=cars)), trial.seed)
    except Exception as error:  # the other cars' agents begin when the env is made
        trial.note(error)
    steps = list(trial)
    history, end = History.of([step.snapshot for step in steps]), steps[-1].snapshot
    s = np.column_stack([history.states[..., S], history.ego[:, S]])
    speeds = np.column_stack([history.states[..., S_RATE], history.ego[:, SPEED]])
    lengths = np.append(end.sizes[:, 0], end.ego_size.length)
    gaps = -np.diff(s) - (lengths[1:] + lengths[:-1]) / 2
    crashed = {*np.ravel(end.other_collisions).tolist(), *end.others_off_road}
    found = {
        "crashed_cars": len(crashed) + (end.collision or end.off_road),
        "speed_ranges": np.ptp(speeds, axis=0).tolist(),
        "brakings": np.max(-np.diff(speeds, axis=0) / DT, axis=0, initial=0.0).tolist(),
        "mean_gap": float(gaps.mean()),
        "final_gap": float(gaps[-1].mean()),
    }
    if trial.seed == trial.scenario.seeds[0]:
        found["diagram"] = np.round([s[::STRIDE], speeds[::STRIDE]], 1).tolist()
    return score_driving(trial, steps) | found


def platoons(sample: Sample) -> Sample:
    """With each episode's leader, and the growth of its wave. A steady leader makes none."""
    return sample.having(
        leader=lambda row: case_of(row).leader,
        growth=lambda row: _growth(row["speed_ranges"]) if LEADERS[row["leader"]].waves else None,
    )


def draw_diagrams(sample: Sample, figure: plots.Figure) -> None:
    from matplotlib.collections import LineCollection
    from matplotlib.colors import Normalize

    drawn = sample.where(lambda row: "diagram" in row)
    grid = plots.grid(figure, len(drawn), height=2.1, across=len(drawn.by("agent")), sharex="row", sharey="row")
    every = np.concatenate([np.ravel(speeds) for _, speeds in drawn["diagram"]])
    speeds = Normalize(every.min(), every.max())
    for axes, row in zip(grid, drawn.rows, strict=True):
        s, speed = np.array(row["diagram"])
        times = STRIDE * DT * np.arange(len(s))[:, None]
        points = np.stack(np.broadcast_arrays(times, s - s[0, 0] - speed[:, 0].mean() * times), axis=-1)
        pieces = np.stack([points[:-1], points[1:]], axis=2).reshape(-1, 2, 2)
        lines = LineCollection(list(pieces), array=speed[1:].ravel(), cmap="turbo_r", norm=speeds, rasterized=True)
        axes.add_collection(lines).set(linewidth=1.6, capstyle="round")
        axes.autoscale()
        axes.set(title=f"{plots.short(row['agent'])}, {row['leader']}", xlabel="Time, s", ylabel="Place, m")
    figure.colorbar(lines, ax=grid, label="Speed, m/s", aspect=40)


def _each_car(row: PlainData) -> list[PlainData]:
    cars = enumerate(zip(row["speed_ranges"], row["brakings"], strict=True))
    return [{"car": car, "speed_range": speed_range, "braking": braking} for car, (speed_range, braking) in cars]


def _growth(ranges: list[float]) -> float | None:
    return max(ranges[1:]) / ranges[0] if ranges[0] else None


def _replay(outline: Outline, row: PlainData) -> str:
    """A case's name can hold an agent's name or file, but no settings."""
    options = shlex.split(outline.agents[row["agent"]] or "")
    if len(options) != 2 or "," in options[1] or outline.details["changed"]:
        return row["replay"]
    named = replace(case_of(row), agent=options[1]).name
    return outline.replay(row["agent"], row["scenario"], row["seed"], instead=named)


def _mark(name: str, reduce: Any, axes: plots.Axes, sample: Sample, style: dict[str, Any]) -> None:
    axes.plot(reduce(sample[name], axis=0), ".-", **style)
    axes.set_title(sample["leader"][0])
    axes.locator_params("x", integer=True)


_BY_CASE: dict[str, Key] = {"Leader": "leader", "Cars": lambda row: len(row["speed_ranges"]) - 1, **AGENT}
_GROWTH = plots.chart(
    "growth",
    "Each car's speed range and hardest braking. Car 0 is the leader; a curve that rises amplifies its waves.",
    [
        plots.Panel(partial(_mark, "speed_ranges", np.mean), "Car", "Speed range, m/s", ylim=plots.FROM_ZERO),
        plots.Panel(partial(_mark, "brakings", np.max), "Car", "Hardest braking, m/s²", ylim=plots.FROM_ZERO),
    ],
    facet="scenario",
    height=2.4,
)
_PARTS: list[Part] = [
    table("Waves", _BY_CASE, OUTCOME, _NOTE),
    table("To watch", _BY_CASE, columns("Replay")),
    lambda sample: Plot("time-space", _DIAGRAM, partial(draw_diagrams, sample)),
    on(lambda sample: sample.each(_each_car), sheet("cars", "car", "speed_range", "braking", "replay")),
]
PLATOON = Experiment(
    "Platoons",
    [*_PARTS, _GROWTH, *usual.ENDING],
    ["bsmpc", "idm"],
    episodes=1,  # seeds differ only in the noise, and each is 16 drives
    design=_design,
    score=score_platoon,
    prepare=lambda sample: platoons(sample).having(replay=partial(_replay, sample.outline)),
)
