"""``bsmpc fit``."""

import shlex
import sys
from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from bsmpc_gym.cli.options import Trust
from bsmpc_gym.cli.targets import Targets
from bsmpc_gym.support.checks import InputError
from bsmpc_gym.support.paths import require_suffix, user_path

FEWEST_SAMPLES = 200  # of positions 3 s ahead: a minute of one vehicle, and some 15 for each parameter
FEWEST_TEST_SAMPLES = 10  # 3 s of one vehicle

_SCENARIOS = Argument(metavar="SCENARIO...", help="CommonRoad files, folders of them, or any other scenarios.")
_TESTS = Option("--test", metavar="SCENARIO", help="Report on this file or folder, without fitting to it; repeatable.")
_INTERACTION = Option("--interaction/--no-interaction", help="Whether a vehicle's motion answers to the others.")


def fit(
    scenarios: Annotated[list[str], _SCENARIOS],
    tests: Annotated[list[str] | None, _TESTS] = None,
    out: Annotated[Path, Option("--out", "-o", help="The parameter file.")] = Path("predictor.toml"),
    interaction: Annotated[bool, _INTERACTION] = True,
    trust: Trust = False,
) -> None:
    """Fit the predictor's parameters to recorded traffic, and report its errors."""
    from bsmpc_gym.evaluation.fitting import search
    from bsmpc_gym.evaluation.fitting.traffic import require_traffic, sampled, watch
    from bsmpc_gym.evaluation.report.document import Report
    from bsmpc_gym.evaluation.study.request import Request
    from bsmpc_gym.evaluation.study.scenarios import gather_scenarios
    from bsmpc_gym.prediction.parameters import write_parameters

    require_suffix(out := user_path(out), "a parameter file", [".toml"])
    targets = Targets([out], [*scenarios, *(tests or ())])
    fitting, testing = (
        {own.digest: own for own in gather_scenarios(Request(None, given, None, 0, trust=trust))[0]} if given else {}
        for given in (scenarios, tests)
    )
    if shared := sorted(testing[key].label for key in fitting.keys() & testing.keys()):
        raise InputError(f"{shared[0]} is among both the scenarios to fit to and those to test on")
    clips, test_clips = (
        [clip for own in group.values() for seed in own.seeds for clip in watch(own.definition, seed)]
        for group in (fitting, testing)
    )
    if tests:
        require_traffic(test_clips, FEWEST_TEST_SAMPLES, "test on")
    require_traffic(clips, FEWEST_SAMPLES, "fit")
    chosen = sampled(clips)

    parameters = search.fit(chosen, interaction, partial(print, file=sys.stderr))
    write_parameters(out, parameters, f"IAIMM-KF's parameters, from bsmpc fit on {len(fitting)} scenarios.")
    targets.announce(out)
    sets = {f"Fitted to {len(chosen)} of {len(clips)} clips": chosen, "Not fitted to": test_clips}
    tables = [search.accuracy_table(title, parameters, own) for title, own in sets.items() if own]
    print(Report(f"Parameters: {out}", f"Use them: bsmpc run --predictor {shlex.quote(str(out))}", tables))
