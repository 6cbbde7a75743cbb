"""Situations that test safety: the regulation's, the scenes, blind swerves, a delay, and other simulators' traffic."""

from statistics import fmean

from bsmpc_gym.envs.built_in import built_in_scenarios
from bsmpc_gym.envs.catalog import ANY_TIME_SCENARIO, DEFAULT_SCENARIO, load_scenario
from bsmpc_gym.evaluation.experiments import r157 as regulation
from bsmpc_gym.evaluation.experiments.exposure import EXPOSURE, SWERVES
from bsmpc_gym.evaluation.experiments.scenes import CUT_IN
from bsmpc_gym.evaluation.report.columns import SAFETY, Measure, columns, count
from bsmpc_gym.evaluation.report.sample import AGENT, Sample
from tools.results.claims import COST, DISTANCE, FAILURES, Quality, against, tally
from tools.results.pages import Block, Part
from tools.results.run import Run, data, design, joined, labelled

SCENE_EPISODES, DELAY_EPISODES, SIMULATOR_EPISODES = 20, 360, 100
DELAY = 0.3  # s
STUDIED_APART = (DEFAULT_SCENARIO, ANY_TIME_SCENARIO, "dense", "dense-merge")
SCENES = [name for name in built_in_scenarios() if name not in STUDIED_APART and not load_scenario(name).is_town]
SIMULATORS = {  # the scenario, and the simulator's own driver
    "SUMO, pushy": ("sumo-motorway:traffic=pushy", "sumo"),
    "SUMO, polite": ("sumo-motorway", "sumo"),
    "highway-v0": ("highway-v0:lanes_count=4,vehicles_density=2", "highway-env"),
}
_SAFETY = columns(*SAFETY)


def r157(run: Run) -> Block:
    table = run.drive("bsmpc", data("BSMPC_R157"), experiment="r157")
    grid = run.others.drive(["bsmpc", "nmpc"], experiment="r157")
    own, reference = table.by("agent").values()
    verdicts = table.outline.details["verdicts"]
    theirs = [verdicts[scenario][regulation.REFERENCE] for scenario in reference["scenario"]]
    agreeing = sum(ours == other for ours, other in zip(reference["collision"], theirs, strict=True))
    by_situation = {"Situation": lambda row: regulation.SITUATIONS[row["scenario"].partition(":")[0]]}
    shown = _SAFETY | {"Never near": count(lambda row: row["completed"] and not row["near"])}
    parts: list[Part] = [
        joined(grid.having(**by_situation), labelled(table, Situation="Cut-in, the JRC's cases")).table(
            "", {"Situation": "Situation"} | AGENT, shown
        ),
        f"In the JRC's own simulation, the fuzzy safety model collides in {sum(theirs)} of those {len(theirs):,} "
        f"cases. `fsm` has the same outcome in {agreeing:,}.",
    ]
    finding = (
        f"B-SMPC collides in {tally(own, 'collision')} cut-ins. The regulation's fuzzy safety model, which only "
        f"brakes, collides in {sum(reference['collision'])} here, and in {sum(theirs)} in the JRC's own simulation."
    )
    return Block(parts, finding)


def scenes(run: Run) -> Block:
    cut_in, clearing = (run.drive((), None, SCENE_EPISODES, experiment=name) for name in ("cut-in", "clearing-lane"))
    others = run.drive("bsmpc", [name for name in SCENES if name not in ("cut-in", "clearing-lane")], SCENE_EPISODES)
    scene = cut_in.by("scenario")["cut-in"]
    eventful = joined(scene, clearing, others.where(lambda row: _is_eventful(others.by("scenario")[row["scenario"]])))
    quiet = [name for name, own in others.by("scenario").items() if not _is_eventful(own)]
    report = CUT_IN.report(cut_in)
    first_pass = Quality("The time of the first pass", Measure("first_overtake"), "passes later", "passes sooner")
    parts: list[Part] = [
        eventful.table("", {"Scene": "scenario"} | AGENT, _SAFETY | columns("Distance m")),
        f"In the other {len(quiet)} scenes, with {run.size(SCENE_EPISODES)} episodes each, "
        "B-SMPC never fails or misses a goal.",
        f"- **`cut-in`.** {against(scene, FAILURES)}\n"
        f"- **`clearing-lane`.** {against(clearing, first_pass)} {against(clearing, COST)}",
        "These are the collisions in `cut-in` with the swerve at other times:",
        report.tables[1],
        report.plots[0]._replace(caption="B-SMPC and NMPC in the cut-in scene"),
    ]
    return Block(parts)


def exposure(run: Run) -> Block:
    sample = run.drive((), None, EXPOSURE.episodes, experiment="exposure")
    table, brisk = EXPOSURE.report(sample).tables[0], min(SWERVES, key=SWERVES.__getitem__)
    seconds = {agent: fmean(own[brisk]) for agent, own in EXPOSURE.prepare(sample).by("agent").items()}
    finding = (
        f"A blind swerve of {SWERVES[brisk]:g} s would end in a crash during {seconds['bsmpc']:.2f} s of B-SMPC's "
        f"pass, and {seconds['nmpc']:.2f} s of NMPC's (means of {len(sample) // len(seconds)} passes)."
    )
    return Block([table], finding)


def delay(run: Run) -> Block:
    agents = ["bsmpc", "idm"]
    told = run.drive(agents, ANY_TIME_SCENARIO, DELAY_EPISODES, settings={"delay": DELAY}, delay=DELAY)
    untold = run.others.drive(
        {f"{name}, not told": name for name in agents}, ANY_TIME_SCENARIO, DELAY_EPISODES, delay=DELAY
    )
    own = told.by("agent")["bsmpc"]
    finding = (
        f"With actions {DELAY:g} s late, B-SMPC collides in {tally(own, 'collision')} episodes and leaves the road "
        f"in {sum(own['off_road'])}, if it is told of the delay."
    )
    return Block([joined(told, untold).table("", AGENT, _SAFETY | columns("Comfortable %", "Distance m"))], finding)


def simulators(run: Run) -> Block:
    samples = {
        name: run.sample(
            design(["bsmpc", driver], scenario, (run if index == 0 else run.others).size(SIMULATOR_EPISODES))
        )
        for index, (name, (scenario, driver)) in enumerate(SIMULATORS.items())
    }
    names = {scenario: name for name, (scenario, _) in SIMULATORS.items()}
    shown = columns("Episodes", "Collisions", "Errors", "Fail-safe %", "Hard braking", "Comfortable %")
    shown["Speed m/s"] = Measure("mean_speed", ".1f")
    table = joined(*samples.values()).table("", {"Traffic": lambda row: names[row["scenario"]]} | AGENT, shown)
    pushy, _, highway = (sample.by("agent")["bsmpc"] for sample in samples.values())
    finding = (
        f"Among SUMO's pushy drivers, B-SMPC collides in {tally(pushy, 'collision')} episodes, and the fail-safe "
        f"drives in {sum(map(bool, pushy['fallback_steps']))}. In dense highway-env it collides in "
        f"{tally(highway, 'collision')}."
    )
    claims = "\n".join(f"- **{name}.** {against(sample, DISTANCE)}" for name, sample in samples.items())
    return Block([table, claims], finding)


def _is_eventful(sample: Sample) -> bool:
    return any(sample["failed"]) or not all(sample["goal_reached"])
