"""The shipped policies, bare and behind the shield, beside B-SMPC."""

from statistics import fmean

from bsmpc_gym.envs.catalog import ANY_TIME_SCENARIO, DEFAULT_SCENARIO
from bsmpc_gym.evaluation.report.columns import FIGURES, Measure, columns, count, overall
from bsmpc_gym.evaluation.report.sample import AGENT, Column
from bsmpc_gym.world.conventions import DT
from tools.results.claims import DISTANCE, Quality, against, compared, ratio, tally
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
IN_TOWN = {"ppo, shielded": "agents/ppo-town-shielded.toml", "ppo": "agents/ppo-town.zip", "bsmpc": "bsmpc"}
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


def in_town(run: Run) -> Block:
    sample = run.drive(IN_TOWN, "town", 200)
    time = Measure(lambda row: DT * row["steps"] if row["arrived"] else None, ".1f")
    shown: dict[str, Column] = {
        **columns("Episodes", "Errors", "Collisions", "Off road", "Red lights run", "Arrived %"),
        "Time to arrive s": time,
        **columns("Comfortable %"),
        "Shield %": overall(_percent_of_steps, fmean, ".0f"),
    }
    arrivals = Quality("Arrivals", FIGURES["arrived"], "arrives more often", "arrives less often")
    shielded, bare, _ = sample.by("agent").values()
    finding = (
        f"The shipped town policy arrives in {tally(bare, 'arrived')} episodes and collides in "
        f"{tally(bare, 'collision')}. Behind the shield it arrives in {tally(shielded, 'arrived')} and collides in "
        f"{tally(shielded, 'collision')}."
    )
    claims = compared(sample, CRASHES, arrivals, Quality("Time", time, "takes longer", "takes less time"))
    return Block([sample.table("", AGENT, shown), claims], finding)


def _percent_of_steps(row: dict[str, int | None]) -> float | None:
    return None if row["intervention_steps"] is None else 100 * row["intervention_steps"] / (row["steps"] or 1)
