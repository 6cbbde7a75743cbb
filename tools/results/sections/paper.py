"""The six planners on the two studies."""

from bsmpc_gym.envs.catalog import ANY_TIME_SCENARIO, DEFAULT_SCENARIO
from bsmpc_gym.evaluation.experiments.table1 import BESIDE_THE_PAPER, PUBLISHED
from bsmpc_gym.evaluation.report.columns import columns
from bsmpc_gym.evaluation.report.sample import AGENT
from tools.results.claims import BRAKING, COMFORT, COST, DISTANCE, FAILURES, PASSES, against, compared, ratio, tally
from tools.results.pages import Block
from tools.results.run import Run, joined

EPISODES = 3600  # ten times the paper's grid
_COUNTS = columns("Episodes", "Collisions", "Off road", "Errors", "Failed %")
_DRIVING = columns("Hard braking %", "Comfortable %", "Cost", "Distance m", "Overtakes")


def any_time(run: Run) -> Block:
    main = ["bsmpc", "nmpc"]
    others = [planner for planner in PUBLISHED if planner not in main]
    sample = joined(run.drive(main, ANY_TIME_SCENARIO, EPISODES), run.others.drive(others, ANY_TIME_SCENARIO, EPISODES))
    own, nominal, *_ = sample.by("agent").values()
    finding = (
        f"B-SMPC collides in {tally(own, 'collision')} episodes and fails {sum(own['failed'])}, where NMPC fails "
        f"{sum(nominal['failed'])}. {against(sample, FAILURES, ['nmpc'])} It makes {ratio(PASSES, own, nominal)} "
        "times NMPC's passes."
    )
    claims = compared(sample, FAILURES, BRAKING, COMFORT, DISTANCE)
    return Block([sample.table("", AGENT, _COUNTS | _DRIVING), claims], finding)


def study(run: Run) -> Block:
    main = ["bsmpc", "smpc"]
    others = [planner for planner in PUBLISHED if planner not in main]
    sample = joined(run.drive(main, DEFAULT_SCENARIO, EPISODES), run.others.drive(others, DEFAULT_SCENARIO, EPISODES))
    own, stochastic, *_ = sample.by("agent").values()
    published = float(PUBLISHED["bsmpc"][1]) / float(PUBLISHED["smpc"][1])
    finding = (
        f"B-SMPC collides in {tally(own, 'collision')} episodes and fails {sum(own['failed'])}. "
        f"Its cost is {ratio(COST, own, stochastic)} of SMPC's, where the paper has {published:.2f}."
    )
    return Block([sample.table("", AGENT, _COUNTS | _DRIVING), compared(sample, FAILURES, COST)], finding)


def without_reactions(run: Run) -> Block:
    main, off = ["bsmpc", "smpc"], {"reactions": False}
    others = [planner for planner in PUBLISHED if planner not in main]
    sample = joined(
        run.drive(main, DEFAULT_SCENARIO, EPISODES, settings=off),
        run.others.drive(others, DEFAULT_SCENARIO, EPISODES, settings=off),
    )
    both = joined(sample.by("agent")["bsmpc"], run.drive({"bsmpc with reactions": "bsmpc"}, DEFAULT_SCENARIO, EPISODES))
    table = sample.table("", AGENT, columns("Episodes", "Collisions", "Off road", "Errors") | BESIDE_THE_PAPER)
    return Block([table, compared(sample, FAILURES, COST), f"{against(both, FAILURES)} {against(both, COST)}"])
