"""Section 5 of the paper, with its own six planners: Table 1, the scaling figure and the two scenes."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from time import perf_counter, thread_time

import numpy as np

from bsmpc_gym.agents.factory import PAPER_AGENTS
from bsmpc_gym.envs.catalog import DEFAULT_SCENARIO
from bsmpc_gym.evaluation.experiments.experiment import Experiment
from bsmpc_gym.evaluation.experiments.scenes import MOMENTS
from bsmpc_gym.evaluation.experiments.table1 import PUBLISHED
from bsmpc_gym.evaluation.history import Places
from bsmpc_gym.evaluation.metrics import COST_WEIGHTS, cost_terms
from bsmpc_gym.evaluation.report import plots, usual
from bsmpc_gym.evaluation.report.columns import FIGURES, Measure, Number, columns, step_times
from bsmpc_gym.evaluation.report.document import BLANK, Plot
from bsmpc_gym.evaluation.report.sample import AGENT, Column, Sample, on, table
from bsmpc_gym.evaluation.rollout import Step
from bsmpc_gym.evaluation.study.agents import gather_agents
from bsmpc_gym.evaluation.study.request import Request
from bsmpc_gym.evaluation.study.scenarios import StudyScenario
from bsmpc_gym.evaluation.study.study import Study
from bsmpc_gym.evaluation.study.trial import PlainData, Trial, score_driving
from bsmpc_gym.rendering.still.sketch import sketch_drive
from bsmpc_gym.world.conventions import D, S
from bsmpc_gym.world.lanes import Lanes

WITHOUT_MANEUVERS = "paper-smpc, no maneuvers"  # the second reading of the paper's SMPC
CROWDS = {"1 SV": 1, "2 SVs": 2, "3 SVs": 3, "4 SVs": 4}
SCALED = ("paper-bsmpc", "paper-bsmpc-nosc")
SCENES = {"cut-in": ("paper-bsmpc", "paper-nmpc"), "clearing-lane": ("paper-bsmpc", "paper-smpc")}
SCENE_DURATION = 6.0  # s
FEWER = 18  # times fewer episodes than the study has, for each number of SVs and each scene


def _design(request: Request) -> Study:
    study = Study.of(request)
    few = replace(request, episodes=math.ceil(len(study.scenarios[0].seeds) / FEWER))
    more = [(label, DEFAULT_SCENARIO, {"n_vehicles": count}) for label, count in CROWDS.items()]
    more += [(scene, scene, {"duration": request.keywords.get("duration", SCENE_DURATION)}) for scene in SCENES]
    traffic = {DEFAULT_SCENARIO: request.keywords}  # the scenes have their own
    scenarios = [
        StudyScenario.of(label, source, replace(few, keywords={**traffic.get(source, {}), **keywords}))
        for label, source, keywords in more
    ]
    agents = study.agents
    if any(agent.label == "paper-smpc" for agent in agents):
        plain = {**request.settings, "maneuver_planner": False}
        agents = agents + gather_agents(replace(request, agents={WITHOUT_MANEUVERS: "paper-smpc"}, settings=plain))
    return replace(study, agents=agents, scenarios=study.scenarios + scenarios)


def score_paper(trial: Trial) -> PlainData:
    """The driving with its steps in CPU time, the cost against the agent's own reference, and a scene's picture."""
    steps, scenario = list(_in_cpu_time(trial)), trial.scenario
    record = score_driving(trial, steps) | {"own_cost": own_cost(scenario.definition.roadway.lanes, steps[1:])}
    if scenario.label in SCENES and trial.seed == scenario.seeds[0]:
        record["still"] = sketch_drive(scenario.definition, steps, MOMENTS)
    return record


def _in_cpu_time(trial: Trial) -> Iterator[Step]:
    """Less the share of each step in which other programs had the processor, which would fall on the slow planners."""
    wall, cpu = perf_counter(), thread_time()
    for step in trial:
        yield step._replace(seconds=step.seconds * (thread_time() - cpu) / (perf_counter() - wall))
        wall, cpu = perf_counter(), thread_time()


def own_cost(lanes: Lanes, steps: list[Step]) -> float:
    """Eq. 7 against the maneuver of each plan's likeliest branch. A step without one has the common reference."""
    if not steps:
        return 0.0
    ego = np.array([step.snapshot.ego for step in steps])
    places = Places.at(lanes, ego[:, S], ego[:, D])
    for k, step in enumerate(steps):
        if step.plan and (maneuver := step.plan.branches[0].maneuver):
            places.speed_limit[k], places.right[k], places.left[k] = maneuver.speed, maneuver.d, maneuver.d
    terms = cost_terms(ego, np.array([step.action for step in steps]), places)
    return sum(weight * float(terms[name] @ terms[name]) for name, weight in COST_WEIGHTS.items())


def _published(index: int) -> Column:
    printed = {f"paper-{name}": row[index] for name, row in PUBLISHED.items()}
    return lambda sample: printed.get(sample["agent"][0], BLANK)


def draw_scenes(sample: Sample) -> list[Plot]:
    """The two planners that the paper shows in each, or else all that drove."""
    pictures = []
    for scene, own in sample.where(lambda row: "still" in row).by("scenario").items():
        stills = {row["agent"]: row["still"] for row in own.rows}
        shown = {agent: stills[agent] for agent in SCENES[scene]} if set(SCENES[scene]) <= set(stills) else stills
        caption = f"The scene {scene}, on seed {own['seed'][0]}."
        pictures.append(Plot(f"paper-{scene}", caption, partial(plots.stills, shown)))
    return pictures


OWN_COST = Measure("own_cost", ".0f")
MEAN_MS = Number(lambda sample: float(np.mean(step_times(sample) or math.nan)), ".3g")
TABLE_1 = table(
    "Beside the paper's Table 1",
    AGENT,
    {
        **columns("Episodes", "Collisions", "Failed %"),
        "Paper: failed %": _published(0),
        "Own cost": OWN_COST,
        "Common cost": FIGURES["cost"],
        "Paper: cost": _published(1),
        "Step ms": MEAN_MS,
        "Paper: ms": _published(2),
    },
    "The own cost is eq. 7 against the maneuver that the planner aimed for, and the common cost against the speed "
    "limit and the lane's centre. A step is the mean CPU time. The paper's weights, traffic and computer are not "
    "ours: compare the order and the ratios, not the sizes.",
)
SCALING = table(
    "Time and branches",
    AGENT | {"SVs": lambda row: CROWDS[row["scenario"]]},
    columns("Episodes", "Failed", "Branches") | {"Step ms": MEAN_MS},
)
_ALONG_SVS = partial(plots.curve, lambda row: CROWDS[row["scenario"]])
CHART = plots.chart(
    "paper-scaling",
    "The mean CPU time of a step and the mean number of branches, with and without scenario clustering.",
    [
        plots.Panel(_ALONG_SVS(MEAN_MS.of), "SVs", "Time a step, ms", ylim=plots.FROM_ZERO),
        plots.Panel(_ALONG_SVS(FIGURES["branches"].plain.of), "SVs", "Branches", ylim=plots.FROM_ZERO),
    ],
)
OUTCOMES = table(
    "The two scenes",
    {"Scene": "scenario", **AGENT},
    columns("Episodes", "Collisions", "Fail-safe", "Distance m") | {"First pass at s": FIGURES["first_overtake"]},
    "The seeds change the measurement noise and the drivers' parameters.",
)
PAPER = Experiment(
    "The paper as published",
    [
        on(
            lambda sample: sample.where(lambda row: row["scenario"] == DEFAULT_SCENARIO),
            TABLE_1,
            usual.DRIVING,
            usual.judge,
            usual.OUTCOMES,
        ),
        on(lambda sample: sample.where(lambda row: row["scenario"] in CROWDS), SCALING),
        on(lambda sample: sample.where(lambda row: row["scenario"] in CROWDS and row["agent"] in SCALED), CHART),
        on(lambda sample: sample.where(lambda row: row["scenario"] in SCENES), OUTCOMES, draw_scenes),
        usual.failures,
        usual.sheets,
    ],
    PAPER_AGENTS,
    refuses=["scenarios"],
    baselines=["bsmpc"],
    design=_design,
    score=score_paper,
)
