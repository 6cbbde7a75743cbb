"""The six planners on the two studies, and the paper's own six beside its findings."""

from collections.abc import Sequence
from dataclasses import replace

from bsmpc_gym.agents.factory import PAPER_AGENTS
from bsmpc_gym.envs.catalog import ANY_TIME_SCENARIO, DEFAULT_SCENARIO
from bsmpc_gym.evaluation.experiments import paper
from bsmpc_gym.evaluation.experiments.table1 import PUBLISHED
from bsmpc_gym.evaluation.report.columns import COLUMNS, FIGURES, columns
from bsmpc_gym.evaluation.report.document import Table
from bsmpc_gym.evaluation.report.sample import AGENT, Sample
from bsmpc_gym.evaluation.report.statistics import mean_ratio
from bsmpc_gym.evaluation.study.seeds import GRID_EPISODES
from tools.results.claims import (
    BRAKING,
    COMFORT,
    COST,
    DISTANCE,
    FAILURES,
    PASSES,
    Quality,
    against,
    compared,
    ratio,
    tally,
)
from tools.results.pages import Block, Part
from tools.results.run import Run, design, joined

EPISODES = 3600  # ten times the paper's grid
_COUNTS = columns("Episodes", "Collisions", "Off road", "Errors", "Failed %")
_DRIVING = columns("Hard braking %", "Comfortable %", "Cost", "Distance m", "Overtakes")
_OWN_COST = COST._replace(measure=paper.OWN_COST)
_COLLISIONS = FAILURES._replace(measure=FIGURES["collision"])
_GAP = Quality("The least gap", FIGURES["least_gap"], "keeps a wider gap", "keeps a narrower gap")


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


def published(run: Run) -> Block:
    main = ["paper-bsmpc", "bsmpc"]
    others = [agent for agent in (*PAPER_AGENTS, paper.WITHOUT_MANEUVERS) if agent not in main]
    both, rest = _part(run, main, [DEFAULT_SCENARIO]), _part(run.others, others, [DEFAULT_SCENARIO])
    scenes = joined(*(_part(run.others, pair, [scene]) for scene, pair in paper.SCENES.items()))
    crowds = _part(run.others, paper.SCALED, list(paper.CROWDS))
    own, ours = both.by("agent").values()
    sample = joined(own, rest, ours)
    finding = (
        f"`paper-bsmpc` collides in {tally(own, 'collision')} episodes and fails {sum(own['failed'])}, and `bsmpc` "
        f"{sum(ours['collision'])} and {sum(ours['failed'])}. It makes {ratio(PASSES, own, ours)} times the passes of "
        f"`bsmpc`. Its cost is {ratio(COST, own, rest.by('agent')['paper-smpc'])} of `paper-smpc`'s, where the paper "
        "has 0.16."
    )
    driving = columns("Episodes", "Failed") | _DRIVING | columns("Least gap m") | {"Step ms": paper.MEAN_MS}
    parts: list[Part] = [paper.TABLE_1(sample), Table("", _claims(sample.by("agent"), crowds, scenes), text_columns=3)]
    parts += [paper.CHART(crowds), *paper.draw_scenes(scenes), "`paper-bsmpc` beside `bsmpc`:"]
    parts += [both.table("", AGENT, driving), compared(both, FAILURES, DISTANCE, PASSES, COST, BRAKING, COMFORT, _GAP)]
    return Block(parts, finding)


def _part(run: Run, agents: Sequence[str], scenarios: Sequence[str]) -> Sample:
    """Of ``--experiment paper``."""
    whole = design(None, None, run.size(GRID_EPISODES), experiment="paper")
    chosen = [own for label in agents for own in whole.agents if own.label == label]
    where = [own for own in whole.scenarios if own.label in scenarios]
    return run.sample(replace(whole, agents=chosen, scenarios=where))


def _claims(agents: dict[str, Sample], crowds: Sample, scenes: Sample) -> list[dict[str, str]]:
    """Each of the paper's findings, the figures here, and whether they bear it out."""
    own = agents["paper-bsmpc"]

    def against_own(quality: Quality, other: Sample, sign: int, first: Sample = own) -> tuple[str, str]:
        pairs, found = quality.measure.pairs(other, first), quality.measure.signs(other, {"": first})[""]
        theirs, ours = map(sum, zip(*pairs, strict=True)) if pairs else (0, 0)
        counts = f"{theirs} against {ours}, in {len(pairs)} episodes"
        figure = counts if quality.measure.is_rate else f"{ratio(quality, other, first)} times"
        return figure, {sign: "Yes", -sign: "No, the reverse", 0: "The sample cannot tell"}[found]

    def costlier(quality: Quality, other: str, claimed: float = 6.1) -> tuple[str, str]:
        times = mean_ratio(quality.measure.pairs(agents[other], own))
        figure, verdict = against_own(quality, agents[other], 1)
        smaller = {"Yes": "The order, but not the size", "The sample cannot tell": "No"}
        return figure, smaller.get(verdict, verdict) if times.high < claimed else verdict

    most = crowds.by("scenario")["4 SVs"].by("agent")
    (few, many), branches = (paper.MEAN_MS.of(most[agent]) for agent in paper.SCALED), COLUMNS["Branches"]
    at_four = [f"{paper.MEAN_MS(one)} ms with {branches(one)} branches" for one in most.values()]
    cut_in, clearing = (scenes.by("scenario")[scene].by("agent") for scene in paper.SCENES)
    claims = {
        "B-SMPC never fails": (f"{tally(own, 'failed')} episodes", "No" if any(own["failed"]) else "Yes"),
        "NMPC fails more often: 14.9 %": against_own(FAILURES, agents["paper-nmpc"], 1),
        "BMPC fails more often: 3.3 %": against_own(FAILURES, agents["paper-bmpc"], 1),
        "Without DTW it fails more often: 3.1 %": against_own(FAILURES, agents["paper-bsmpc-nodtw"], 1),
        "SMPC costs 6.1 times as much (common cost)": costlier(COST, "paper-smpc"),
        "The same, each against its own reference": costlier(_OWN_COST, "paper-smpc"),
        "The same, if SMPC has no maneuver planner (common cost)": costlier(COST, paper.WITHOUT_MANEUVERS),
        "The same, with both readings at once": costlier(_OWN_COST, paper.WITHOUT_MANEUVERS),
        "NMPC costs more: 2.5 times (own cost)": costlier(_OWN_COST, "paper-nmpc", 2.5),
        "BMPC costs less: 0.92 times (own cost)": against_own(_OWN_COST, agents["paper-bmpc"], -1),
        "Without DTW it costs more: 2.5 times (own cost)": costlier(_OWN_COST, "paper-bsmpc-nodtw", 2.5),
        "Clustering costs nothing: without it, 1.01 times (own cost)": (
            ratio(_OWN_COST, agents["paper-bsmpc-nosc"], own) + " times",
            "No" if _OWN_COST.measure.signs(own, {"": agents["paper-bsmpc-nosc"]})[""] > 0 else "Yes",
        ),
        "At 4 SVs a step takes under 100 ms, and over six times as long without clustering": (
            f"{', against '.join(at_four)}: {many / few:.1f} times",
            "Yes" if few < 100 and many > 6 * few else "No",
        ),
        "In the first scene NMPC collides more often": against_own(
            _COLLISIONS, cut_in["paper-nmpc"], 1, cut_in["paper-bsmpc"]
        ),
        "In the second scene SMPC goes less far": against_own(
            DISTANCE, clearing["paper-smpc"], -1, clearing["paper-bsmpc"]
        ),
    }
    return [
        {"The paper finds": claim, "Here": here, "Reproduced": verdict} for claim, (here, verdict) in claims.items()
    ]
