"""``bsmpc compare``."""

import hashlib
import itertools
import json
import os
import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Context, Option

from bsmpc_gym.cli import options
from bsmpc_gym.cli.targets import Targets
from bsmpc_gym.support.checks import InputError
from bsmpc_gym.support.paths import user_path

RESULTS_FOLDER = Path("results")

_AGENTS_HELP = f"{options.AGENT_HELP} The first is set against the others. The default is bsmpc smpc nmpc idm."
_SCENARIOS_HELP = "A built-in name, an id of highway-env, a scenario file, or a folder of them; repeatable."
_EXPERIMENT_HELP = (
    "scorecard, town, left-turn, paper, table1, cut-in, clearing-lane, merge, platoon, lead-braking, scaling, "
    "predictor, r157, exposure, takeover, branching or risk."
)
_SWEEP_HELP = "Drive the first agent with each of these values of one setting, as in headway=0.5,1,2."
_EPISODES_HELP = "For each agent and scenario. The default is 360 on the two studies, 1 on a recording, else 20."
_SEED_HELP = "Drive the seeds from this one on. The default is from 10000, spread evenly over the paper's grid."
_OUT_HELP = "The folder for the results; a study that was cut off there is resumed. The default is one in results/."


def compare(
    context: Context,
    agents: Annotated[list[str] | None, Argument(metavar="AGENT", help=_AGENTS_HELP, show_default=False)] = None,
    more_agents: Annotated[
        list[str] | None, Option("--agent", "-a", metavar="NAME", help="An agent, as an option; repeatable.")
    ] = None,
    scenarios: Annotated[list[str] | None, Option("--scenario", "-s", metavar="NAME", help=_SCENARIOS_HELP)] = None,
    experiment: Annotated[str | None, Option(help=_EXPERIMENT_HELP)] = None,
    episodes: Annotated[int | None, Option("--episodes", "-n", help=_EPISODES_HELP)] = None,
    first_seed: Annotated[int | None, Option("--first-seed", "--seed", help=_SEED_HELP)] = None,
    out: Annotated[Path | None, Option("--out", "-o", help=_OUT_HELP)] = None,
    jobs: Annotated[int, Option("--jobs", "-j", help="Processes; -1 is one a core.")] = 1,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")] = None,
    predictors: Annotated[
        list[str] | None, Option("--predictor", metavar="NAME", help=f"{options.PREDICTOR_HELP} Repeatable.")
    ] = None,
    settings: options.Settings = None,
    sweep: Annotated[str | None, Option(metavar="KEY=VALUE,...", help=_SWEEP_HELP)] = None,
    lanes: options.Lanes = None,
    vehicles: options.Vehicles = None,
    duration: options.Duration = None,
    reactive: options.Reactive = None,
    lane_change_probability: options.LaneChangeProbability = None,
    planning_problem: options.PlanningProblem = None,
    take_over: options.TakeOver = None,
    delay: options.Delay = None,
    trust: options.Trust = False,
) -> None:
    """Drive agents on the same scenarios and seeds; print the tables, and write a report."""
    from bsmpc_gym.evaluation.comparison import design_study, run_study
    from bsmpc_gym.evaluation.report.document import REPORT_FILE
    from bsmpc_gym.evaluation.study.request import Request
    from bsmpc_gym.evaluation.study.study import Execution
    from bsmpc_gym.evaluation.study.workers import StudyCutOffError

    given = [*(agents or ()), *(more_agents or ())] or None
    chosen, swept = options.parse_settings(settings), options.parse_sweep(sweep)
    keywords = options.env_keywords(context)
    request = Request(given, scenarios or None, episodes, first_seed, predictors, chosen, keywords, swept, None, trust)
    study = design_study(request, experiment)
    folder = _usual_folder(study.experiment or "compare", study.settings()) if out is None else user_path(out)
    again = os.path.exists(folder / REPORT_FILE)  # noqa: PTH110 (Path.exists can raise)
    try:
        report = run_study(study, Execution(folder, jobs, scheduler)).report()
        Targets([folder / name for name in report.files], scenarios or ())  # a table of cases may lie there
        report.write(folder)
    except KeyboardInterrupt:
        print(f"Stopped. The finished episodes are in {folder}; the same command resumes.", file=sys.stderr)
        raise
    except StudyCutOffError as error:
        raise InputError(f"{error}. The finished episodes are in {folder}; the same command resumes.") from None
    except OSError as error:
        raise InputError(f"{error.filename or folder}: {error.strerror or error}") from None
    print(report, flush=True)
    print("Replaced the report:" if again else "Report:", folder / REPORT_FILE, file=sys.stderr)


def _usual_folder(name: str, settings: dict[str, Any]) -> Path:
    """Named after the settings, so that the same command resumes an unfinished study, but repeats a finished one."""
    from bsmpc_gym.evaluation.report.document import REPORT_FILE

    digest = hashlib.sha256(json.dumps(settings, sort_keys=True).encode()).hexdigest()[:6]
    folders = (RESULTS_FOLDER / f"{name}-{digest}-{attempt}" for attempt in itertools.count(1))
    return next(folder for folder in folders if not (folder / REPORT_FILE).exists())
