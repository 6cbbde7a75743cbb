"""The paper's two qualitative scenes: the figures of one episode, a table over many, and the cut-in at other times."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, TypeAlias

from bsmpc_gym.envs.cases import read_case
from bsmpc_gym.envs.cases.swerve import TimedCutIn
from bsmpc_gym.evaluation.experiments import trace
from bsmpc_gym.evaluation.report import plots
from bsmpc_gym.evaluation.report.document import Plot, Report, Table
from bsmpc_gym.evaluation.report.results import Results
from bsmpc_gym.evaluation.report.summary import Episode, Summary
from bsmpc_gym.evaluation.report.tables import count, plus_minus
from bsmpc_gym.evaluation.study.outline import Outline
from bsmpc_gym.evaluation.study.scenarios import gather_scenarios
from bsmpc_gym.evaluation.study.study import Request, Study
from bsmpc_gym.evaluation.study.trial import PlainData, Trial, score_driving

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Curves: TypeAlias = dict[str, dict[float, Summary]]  # for each agent and time of the swerve

SWERVE_TIMES = tuple(halves / 2 for halves in range(1, 11))  # s
_TIMES_CAPTION = "Collisions against the time at which the car swerves, shaded over the 95 % interval."


def cut_in(request: Request) -> Study:
    """The scene, and then the scene with each time of the swerve. Those take as long as they need."""
    scene = request.on("cut-in", usual_agents=["bsmpc", "nmpc"]).study()
    keywords = {key: value for key, value in request.env_keywords.items() if key != "duration"}
    names = [TimedCutIn(time).name for time in SWERVE_TIMES]
    timed, _ = gather_scenarios(names, request.episodes, request.first_seed, keywords)
    return replace(scene, scenarios=scene.scenarios + timed, score=score_scene)


def clearing_lane(request: Request) -> Study:
    return replace(request.on("clearing-lane", usual_agents=["bsmpc", "smpc"]).study(), score=score_scene)


def score_scene(trial: Trial) -> PlainData:
    """The driving, and for the scene's first seed what its picture needs."""
    if trial.seed != trial.scenario.seeds[0] or read_case(trial.scenario.label):
        return score_driving(trial)
    steps = list(trial)
    return score_driving(trial, steps) | {"trace": trace.trace_of(steps)}


def report(outline: Outline, records: list[PlainData]) -> Report:
    scene = next(iter(outline.scenarios))
    alone = replace(outline, seeds={scene: outline.seeds[scene]})
    results = Results.of(alone, [record for record in records if record["scenario"] == scene])
    usual = results.report()
    rows = [_row(agent, summary, results.episodes) for agent, summary in results.summary.items()]
    tables = [Table("Outcome", rows, "Counts of episodes. The time is the mean over the completed ones with a pass.")]
    traced = [record for record in records if "trace" in record]
    picture = partial(trace.draw, traced) if traced else outline.pictures.get(scene)
    pictures = [Plot(scene, trace.CAPTION.format(seed=outline.seeds[scene][0]), picture)] if picture else []
    sheets = dict(usual.sheets)
    timed = Results.of(outline, [record for record in records if record["scenario"] != scene])
    if timed.episodes:
        curves = _curves(timed)
        tables.append(_times_table(curves))
        pictures.append(Plot("swerve-times", _TIMES_CAPTION, partial(_draw_times, curves)))
        sheets["swerve-times"] = timed.rows
    return replace(
        usual,
        title=f"The scene {scene}",
        tables=[*tables, *usual.tables],
        plots=[*pictures, *usual.plots],
        failures=[*usual.failures, *(episode for episode in timed.episodes if episode.failed)],
        sheets=sheets,
    )


def _row(agent: str, summary: Summary, episodes: list[Episode]) -> dict[str, str]:
    passes = sum(e.agent == agent and e.completed and e.metrics.first_overtake is not None for e in episodes)
    return {
        "Agent": agent,
        "Episodes": str(summary.episodes),
        "Collision": count(summary.collision, summary),
        "Fail-safe": count(summary.fallback, summary),
        "Passed an SV": str(passes),
        "First pass at s": plus_minus(summary.first_overtake, ".1f"),
    }


def _curves(timed: Results) -> Curves:
    curves: Curves = {}
    for (scenario, agent), summary in timed.by_scenario.items():
        case = read_case(scenario)
        assert isinstance(case, TimedCutIn)
        curves.setdefault(agent, {})[case.swerve_at] = summary
    return curves


def _times_table(curves: Curves) -> Table:
    rows = [
        {"Agent": agent}
        | {f"{time:g} s": count(summary.collision, summary) for time, summary in curve.items()}
        | {
            "Collisions": str(sum(int(count(summary.collision, summary)) for summary in curve.values())),
            "Failed": str(sum(int(count(summary.failure, summary)) for summary in curve.values())),
            "Episodes": str(sum(summary.episodes for summary in curve.values())),
        }
        for agent, curve in curves.items()
    ]
    return Table("Collisions by the time of the swerve", rows, "Counts of episodes. The last three are over all times.")


def _draw_times(curves: Curves, figure: "Figure") -> None:
    figure.set_size_inches(plots.WIDTH, 3.2)
    axes = figure.subplots()
    for curve, colour in zip(curves.values(), plots.colours(), strict=False):
        rates, lows, highs = ([100 * summary.collision[part] for summary in curve.values()] for part in range(3))
        axes.plot(list(curve), rates, "o-", color=colour, clip_on=False)
        axes.fill_between(list(curve), lows, highs, color=colour, alpha=0.12, lw=0)
        axes.set_xticks(list(curve))
    axes.set(xlabel="The swerve begins at, s", ylabel="Collisions, %", ylim=(0, 100))
    axes.grid(alpha=0.3)
    figure.legend(axes.lines, map(plots.short, curves), loc="outside lower center", ncols=6)
