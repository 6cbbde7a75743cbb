"""The built-in towns: the scorecard, and what branches are worth in a left turn."""

from bsmpc_gym.evaluation.experiments import left_turn as sweep
from bsmpc_gym.evaluation.experiments.town import FORCED, OUTCOME, TIME, TOWN
from bsmpc_gym.evaluation.report.columns import plus_minus
from bsmpc_gym.evaluation.report.sample import AGENT, Sample
from bsmpc_gym.evaluation.report.statistics import mean
from tools.results.claims import COMFORT, FAILURES, Quality, against, compared, ratio, tally
from tools.results.pages import Block, Part
from tools.results.run import Run
from tools.results.sections.merging import CRASHES

EPISODES, TURNS = 200, 100  # of each scene, and in each cell of the sweep

ARRIVAL = Quality("Time to arrive", TIME, "arrives later", "arrives sooner")
FORCING = Quality("Forced braking", FORCED, "forces braking more often", "forces braking less often")


def scorecard(run: Run) -> Block:
    main = run.drive(["bsmpc", "idm"], None, EPISODES, experiment="town")
    every = run.others.drive(TOWN.agents, None, EPISODES, experiment="town")
    own, idm = main.by("agent").values()
    parts: list[Part] = [
        main.table("", {"Scene": "scenario", **AGENT}, OUTCOME),
        "Over all seven scenes:",
        every.table("", AGENT, OUTCOME),
        compared(every, CRASHES, FAILURES, ARRIVAL, COMFORT, FORCING),
    ]
    finding = (
        f"In seven town scenes, B-SMPC arrives in {tally(own, 'arrived')} episodes, collides in "
        f"{sum(own['collision'])} and runs a red light in {sum(map(bool, own['red_lights_run']))}. It takes "
        f"{ratio(ARRIVAL, own, idm)} times as long as IDM, and forces others to brake in {sum(own[FORCED.key])}."
    )
    return Block(parts, finding)


def left_turn(run: Run) -> Block:
    sample = sweep.cells(run.drive(sweep.LEFT_TURN.agents, None, TURNS, experiment="left-turn"))
    first, *others = agents = sample.by("agent")
    extra = {f"Against {other}": lambda own, other=other: _extra_time(own, other) for other in others}
    parts: list[Part] = [
        sample.table("", AGENT, OUTCOME),
        compared(sample, CRASHES, FAILURES, ARRIVAL, FORCING),
        f"The seconds that `{first}` takes in each cell, and its paired differences from the others:",
        sample.table("", sweep.BY_CELL, {first: lambda own: TIME(own.by("agent")[first])} | extra),
        f"Do branches help? {sweep.worth_of_branches(sample)}",
        sweep.CHART(sample)._replace(name="left-turn-sweep", caption="Time against collisions and forced braking"),
    ]
    own, unbranched = agents[sweep.BRANCHING], agents[sweep.UNBRANCHED]
    finding = (
        f"In {len(own):,} left turns across a car that may turn too, branches change the time to arrive by "
        f"{_extra_time(sample, sweep.UNBRANCHED)} s. B-SMPC collides in {sum(own['collision'])}, and SMPC in "
        f"{sum(unbranched['collision'])}. {against(sample, ARRIVAL, ['nmpc'])} {against(sample, FAILURES, ['nmpc'])}"
    )
    return Block(parts, finding)


def _extra_time(sample: Sample, other: str) -> str:
    agents = sample.by("agent")
    return plus_minus(mean([a - b for a, b in TIME.pairs(agents[sweep.BRANCHING], agents[other])]), "+.2f")
