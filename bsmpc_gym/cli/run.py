"""``bsmpc run``: one episode, to watch, to film or to score."""

import json
import sys
from contextlib import closing, redirect_stdout
from pathlib import Path
from typing import Annotated, Any

from typer import Context, Option

from bsmpc_gym.cli import options
from bsmpc_gym.cli.outputs import Outputs
from bsmpc_gym.rendering.options import GREATEST_WIDTH, LAYERS, LEAST_WIDTH, WIDTH
from bsmpc_gym.support.checks import InputError

MAX_AGENTS = 2

_AGENT_HELP = f"{options.AGENT_HELP} With keyboard, you drive. The default is bsmpc; two drive the same episode."
_RENDER_HELP = "none, human (a window), or auto (a window, or demo.gif where there is no display)."
_STILL_AT_HELP = "A moment for --still; repeatable. By default, four at which the branches lie far apart."
_HIDE_HELP = f"Leave out one of {', '.join(LAYERS)}; repeatable."


def run(
    context: Context,
    agent: Annotated[list[str] | None, Option("--agent", "-a", metavar="AGENT", help=_AGENT_HELP)] = None,
    settings: options.Settings = None,
    predictor: options.Predictor = "iaimm",
    scenario: options.Scenario = None,
    seed: Annotated[int, Option(help="Fixes all that is random. With the default, no car pulls out.")] = 8,
    lanes: options.Lanes = None,
    vehicles: options.Vehicles = None,
    duration: options.Duration = None,
    reactive: options.Reactive = None,
    lane_change_probability: options.LaneChangeProbability = None,
    planning_problem: options.PlanningProblem = None,
    take_over: options.TakeOver = None,
    delay: options.Delay = None,
    render: Annotated[str, Option(metavar="MODE", help=_RENDER_HELP)] = "none",
    video: Annotated[Path | None, Option(help="Film the run: a .gif or .mp4.")] = None,
    width: Annotated[int, Option(min=LEAST_WIDTH, max=GREATEST_WIDTH, help="Of the picture, in pixels.")] = WIDTH,
    hide: Annotated[list[str] | None, Option(metavar="LAYER", help=_HIDE_HELP)] = None,
    still: Annotated[Path | None, Option(help="Draw the drive and its branches: a .pdf, .svg or .png.")] = None,
    still_at: Annotated[list[float] | None, Option(metavar="SECONDS", help=_STILL_AT_HELP)] = None,
    solution: Annotated[Path | None, Option(help="Write the drive as a CommonRoad solution (.xml).")] = None,
    export: Annotated[Path | None, Option(help="Write the episode as a CommonRoad scenario (.xml).")] = None,
    trajectory: Annotated[Path | None, Option(help="Write every vehicle's state at each step (.csv).")] = None,
    trust: options.Trust = False,
    as_json: Annotated[bool, Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Drive one episode, and watch, film or score it."""
    specs = agent or ["bsmpc"]
    if len(specs) > MAX_AGENTS:
        raise InputError(f"run takes one or two agents, not {len(specs)}; use bsmpc compare for more")
    if len(specs) > 1 and (solution or export):
        raise InputError("--solution and --export take the drive of one agent, and two were given")
    if solution and take_over is not None:
        raise InputError("--solution answers a planning problem, and --take-over drives none; use --export")
    outputs = Outputs(context.params, specs)

    from bsmpc_gym.cli.drives import Drive
    from bsmpc_gym.envs.catalog import configure_scenario

    scene = configure_scenario(scenario, trust=trust, **options.env_keywords(context))
    chosen = options.parse_settings(settings) | {"trust": trust}
    with closing(outputs):
        with redirect_stdout(sys.stderr if as_json else sys.stdout):  # what an agent prints would spoil the JSON
            drives = [Drive(spec, chosen, scene, predictor, seed, outputs.draws, bool(still)) for spec in specs]
            outputs.play(drives)
        reports = [drive.report() for drive in drives]
        if as_json:
            print(json.dumps(reports[0] if len(reports) == 1 else {"runs": reports}), flush=True)
        else:
            print(*map(_summary, reports), sep="\n", flush=True)
        if outputs.window is not None:
            outputs.window.linger()


def _summary(report: dict[str, Any]) -> str:
    interventions = report["intervention_steps"]
    verdicts = (
        (report["collision"], "collision from behind" if report["hit_from_behind"] else "collision"),
        (report["off_road"], "left the road"),
        (not (report["collision"] or report["off_road"]), "no collision"),
        (report["red_lights_run"], f"red lights or stop signs run: {report['red_lights_run']}"),
        (report["fallback_steps"], f"the fail-safe drove {_count(report['fallback_steps'], 'step')}"),
        (interventions is not None, f"the shield stepped in at {_count(interventions or 0, 'step')}"),
        ("goal_reached" in report, "goal reached" if report.get("goal_reached") else "goal not reached"),
        (
            report["arrived"] is not None and "goal_reached" not in report,
            "arrived" if report["arrived"] else "not arrived",
        ),
        (not report["finished"], "stopped early"),
    )
    figures = (
        (True, f"{report['progress']:.1f} m in {_count(report['steps'], 'step')}"),
        (True, _count(report["overtakes"], "overtake")),
        (report["least_gap"] is not None, f"least gap {report['least_gap'] or 0:.2f} m"),
        (True, f"cost {report['cost']:.0f}"),
        (report["act_ms"] is not None, f"{report['act_ms'] or 0:.2f} ms a step"),
    )
    verdict, numbers = (", ".join(text for holds, text in parts if holds) for parts in (verdicts, figures))
    lines = [f"{report['agent']} on {report['scenario']}, seed {report['seed']}: {verdict}", numbers]
    return "\n  ".join(lines + ([_against_human(report["own"], report["human"])] if "human" in report else []))


def _against_human(own: dict[str, float | None], human: dict[str, float | None]) -> str:
    wording = {
        "distance": "{:.1f} m to {:.1f}",
        "least_gap": "least gap {:.2f} m to {:.2f}",
        "rms_acceleration": "acceleration {:.2f} m/s² to {:.2f}",
    }
    parts = [
        text.format(own[name], human[name]) for name, text in wording.items() if None not in (own[name], human[name])
    ]
    return f"against the recorded driver: {', '.join(parts)}"


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"
