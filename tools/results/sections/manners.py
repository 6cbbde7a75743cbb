"""How the planner follows other cars, and how it drives in dense traffic."""

import itertools
from dataclasses import replace
from functools import partial
from statistics import fmean, median
from typing import Any

import numpy as np

from bsmpc_gym.envs.catalog import ANY_TIME_SCENARIO
from bsmpc_gym.evaluation.experiments import lead_braking, platoon
from bsmpc_gym.evaluation.report.columns import Measure, columns, overall
from bsmpc_gym.evaluation.report.document import Plot
from bsmpc_gym.evaluation.report.sample import AGENT, Column, Sample
from tools.results.claims import BRAKING, COMFORT, DISTANCE, against, compared, tally
from tools.results.pages import Block
from tools.results.run import Run, data, design, joined
from tools.results.scores import score_returns

PLATOON_SEEDS, DENSE_EPISODES, SPARSE_EPISODES = 3, 100, 60
SPARSE_DURATION = 30.0  # s, in which the ego has passed both cars, and the road ahead is empty
KEEPING_RIGHT = "bsmpc, keep_right"


def platoons(run: Run) -> Block:
    drive = partial(run.drive, episodes=PLATOON_SEEDS, experiment="platoon")
    sample = platoon.platoons(joined(drive("bsmpc"), drive({"idm, headway=1": "idm"}, settings={"headway": 1})))
    own = sample.by("agent")["bsmpc"].by("leader")
    widest, growth, gap = (platoon.OUTCOME[name] for name in ("Widest range m/s", "Widest / leader's", "Mean gap m"))
    finding = (
        f"In a row of 16 B-SMPCs, the widest speed range is {widest(own['steady'])} m/s behind a steady leader, at a "
        f"mean gap of {gap(own['steady'])} m that ends at {platoon.OUTCOME['Final gap m'](own['steady'])} m. "
        f"Behind a dip it is {growth(own['dip'])} times the leader's "
        f"({len(own['dip'])} run{'s' * (len(own['dip']) > 1)} of each)."
    )
    in_order = joined(*sample.by("leader").values())
    diagram = Plot("platoon", "Time-space diagrams of the platoons", partial(platoon.draw_diagrams, in_order))
    shown = {heading: column for heading, column in platoon.OUTCOME.items() if not heading.startswith("Last")}
    return Block([sample.table("", {"Leader": "leader"} | AGENT, shown), diagram], finding)


def leaders(run: Run) -> Block:
    sample = lead_braking.followers(run.drive(["bsmpc", "idm"], data("BSMPC_QUADRIS"), experiment="lead-braking"))
    own = sample.by("agent")["bsmpc"]
    finding = (
        f"Behind the leaders of real rear-end crashes and near-crashes, B-SMPC collides in {tally(own, 'collision')} "
        f"cases. It brakes hard in {sum(map(bool, own['hard_braking_steps']))}, "
        f"and the leaders in {sum(own['hard_leader'])}."
    )
    table = sample.table("", AGENT, lead_braking.OUTCOME)
    return Block([table, lead_braking.coverage(sample).strip(), against(sample, BRAKING)], finding)


def dense(run: Run) -> Block:
    def drive(label: str, scenario: str, episodes: int, **more: Any) -> Sample:
        agent, _, setting = label.partition(", ")
        study = design(
            {label: agent}, scenario, run.size(episodes), settings={setting: True} if setting else {}, **more
        )
        return run.sample(replace(study, score=score_returns))

    sample = joined(*(drive(label, "dense", DENSE_EPISODES) for label in ("bsmpc", KEEPING_RIGHT, "idm")))
    sparse = drive(KEEPING_RIGHT, ANY_TIME_SCENARIO, SPARSE_EPISODES, duration=SPARSE_DURATION)
    shown: dict[str, Column] = {
        **columns("Episodes", "Collisions", "Errors", "Fail-safe", "Comfortable %"),
        "Distance m": Measure("progress", ".0f"),
        "Passes on the right": overall("passes_on_right", sum, "d"),
        "Returns": overall("returns", lambda each: sum(map(len, each)), "d"),
        "Median time to return s": overall(
            "returns", lambda each: median([*itertools.chain(*each)] or [np.nan]), ".1f"
        ),
        "Longest wait s": overall("longest_wait", max, ".1f"),
    }
    own, right, _ = sample.by("agent").values()
    finding = (
        f"B-SMPC is comfortable in {tally(own, 'comfortable')} minutes. It passes {fmean(own['passes_on_right']):.2f} "
        f"cars a minute on their right, and {fmean(right['passes_on_right']):.2f} with `keep_right`."
    )
    return Block(
        [
            joined(sample, sparse).table("", {"Scenario": "scenario", **AGENT}, shown),
            compared(sample, COMFORT, DISTANCE),
        ],
        finding,
    )
