"""The shipped policy, bare and behind the shield, beside B-SMPC."""

from statistics import fmean

from bsmpc_gym.envs.catalog import ANY_TIME_SCENARIO, DEFAULT_SCENARIO
from bsmpc_gym.evaluation.report.columns import columns, count, overall
from bsmpc_gym.evaluation.report.sample import AGENT, Column
from tools.results.claims import DISTANCE, against, ratio, tally
from tools.results.pages import Block, Part
from tools.results.run import Run, joined, labelled
from tools.results.sections.critical import SCENES
from tools.results.sections.merging import CRASHES

POLICIES = {"ppo, shielded": "agents/ppo-shielded.toml", "ppo": "agents/ppo.zip"}
TRAFFIC = {  # the scenarios, and the episodes of each
    "The paper's study": (DEFAULT_SCENARIO, 360),
    "Any time": (ANY_TIME_SCENARIO, 360),
    "Dense": ("dense", 20),
    "The scenes": (SCENES, 3),
}
WITH_PLANNER = (DEFAULT_SCENARIO, ANY_TIME_SCENARIO)  # B-SMPC has sections of its own for the others


def shield(run: Run) -> Block:
    samples = {
        name: run.drive(POLICIES | ({"bsmpc": "bsmpc"} if scenarios in WITH_PLANNER else {}), scenarios, episodes)
        for name, (scenarios, episodes) in TRAFFIC.items()
    }
    every = joined(*(labelled(sample, traffic=name) for name, sample in samples.items()))
    shown: dict[str, Column] = {
        **columns("Episodes", "Errors"),
        "Crashes": count(lambda row: row["collision"] or row["off_road"]),
        **columns("Distance m"),
        "Shield %": overall(_percent_of_steps, fmean, ".0f"),
    }
    kept = ", ".join(
        f"{ratio(DISTANCE, *[*own.by('agent').values()][:2])} ({name.lower()})" for name, own in samples.items()
    )
    shielded, bare, _ = every.by("agent").values()
    finding = (
        f"The shipped PPO policy crashes in {tally(bare, lambda row: not row['completed'])} episodes, and behind the "
        f"shield in {tally(shielded, lambda row: not row['completed'])}."
    )
    parts: list[Part] = [
        every.table("", {"Traffic": "traffic"} | AGENT, shown),
        f"{against(every, CRASHES)} Behind the shield the policy keeps this share of its distance: {kept}.",
    ]
    return Block(parts, finding)


def _percent_of_steps(row: dict[str, int | None]) -> float | None:
    return None if row["intervention_steps"] is None else 100 * row["intervention_steps"] / (row["steps"] or 1)
