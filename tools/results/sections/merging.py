"""Merging into a queue: our own, and SUMO's."""

from functools import partial

from bsmpc_gym.evaluation.experiments import merge as experiment
from bsmpc_gym.evaluation.experiments.merge import DRIVERS, OUTCOME, SPEEDS, merges
from bsmpc_gym.evaluation.report.columns import Measure, share
from bsmpc_gym.evaluation.report.sample import AGENT, Column, Sample
from tools.results.claims import Quality, against, compared, tally
from tools.results.pages import Block, Part
from tools.results.run import Run, joined

EPISODES = 100  # in each cell
POLICY = "agents/ppo-merge.zip"
WILLING = ("cooperation 0.5", "cooperation 1")
WITHOUT = {"bsmpc without reactions": "bsmpc"}

MERGES = Quality("Merges", share("merged"), "merges more often", "merges less often")
TIME = Quality("Time to merge", Measure("merged_at"), "merges later", "merges sooner")
CRASHES = Quality("Crashes", share(lambda row: not row["completed"]), "crashes more often", "crashes less often")
CALM = Quality(
    "Comfort",
    share(lambda row: row["comfortable"] if row["merged"] else None),
    "is comfortable in more merges",
    "is comfortable in fewer merges",
)
FORCING = Quality(
    "Forced braking",
    share(lambda row: row["caused_braking"] > experiment.FORCED_BRAKING if row["merged"] else None),
    "forces braking in more merges",
    "forces braking in fewer merges",
)
_AFTER = {heading: column for heading, column in OUTCOME.items() if heading not in ("Episodes", "Merged %", "Stuck")}


def merge(run: Run) -> Block:
    own = merges(run.drive("bsmpc", None, EPISODES, experiment="merge"))
    others = partial(run.others.drive, episodes=EPISODES, experiment="merge")
    every = joined(
        others(["bsmpc", "nmpc", "smpc", "bmpc"]),
        others(WITHOUT, settings={"reactions": False}),
        others({"idm": "idm", "ppo-merge": POLICY}),
        others({"ppo-merge, shielded": POLICY}, settings={"shield": True}),
    )
    every, willing = merges(every), own.where(lambda row: row["drivers"] in WILLING)
    by_speed = {f"Merged at {speed} m/s": _merged("speed", speed) for speed in SPEEDS}
    by_drivers = {drivers[0].upper() + drivers[1:]: _merged("drivers", drivers) for drivers in DRIVERS}
    parts: list[Part] = [
        own.table("", {"`bsmpc` among": "drivers"}, by_speed | _AFTER),
        f"These are the merges of each agent on the same {len(every.by('agent')['bsmpc']):,} episodes, over "
        "all three speeds:",
        every.table("", AGENT, by_drivers),
        every.table("", AGENT, {"Merged %": OUTCOME["Merged %"]} | _AFTER),
        compared(every, MERGES, CRASHES, TIME, CALM, FORCING),
        experiment.CHART(every)._replace(caption="The share of the episodes in which each agent has merged"),
    ]
    finding = (
        f"B-SMPC merges into {tally(willing, 'merged')} dense queues where half or all of our drivers make room, but "
        f"into {tally(own.by('drivers')['Saxena et al.'], 'merged')} among Saxena et al.'s drivers. "
        f"Among all kinds of driver it collides in {tally(own, 'collision')}. {against(every, MERGES, ['nmpc'])}"
    )
    return Block(parts, finding)


def sumo_merge(run: Run) -> Block:
    sample = joined(
        run.drive(["bsmpc", "sumo"], "sumo-merge", EPISODES, experiment="merge"),
        run.others.drive(WITHOUT, "sumo-merge", EPISODES, experiment="merge", settings={"reactions": False}),
    )
    sample = merges(sample)
    own, sumo, _ = sample.by("agent").values()
    finding = (
        f"B-SMPC merges in {tally(own, 'merged')} episodes and collides in {sum(own['collision'])}. "
        f"SUMO's own driver merges in {tally(sumo, 'merged')}."
    )
    return Block([sample.table("", AGENT, OUTCOME), compared(sample, MERGES, TIME)], finding)


def _merged(key: str, value: object) -> Column:
    def column(sample: Sample) -> str:
        return tally(sample.by(key)[value], "merged")

    return column
