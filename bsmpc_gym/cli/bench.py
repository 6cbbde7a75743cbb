"""``bsmpc bench``."""

import json
from pathlib import Path
from typing import Annotated

from typer import Option, echo

from bsmpc_gym.cli.targets import Targets
from bsmpc_gym.support.checks import InputError
from bsmpc_gym.support.paths import require_suffix, user_path

PLOT_SUFFIXES = (".png", ".svg", ".pdf")


def bench(
    quick: Annotated[
        bool, Option("--quick", help="Smaller samples: half a minute in place of five, with no cold start.")
    ] = False,
    plot: Annotated[Path | None, Option(help="Plot time against the number of SVs: .png, .svg or .pdf.")] = None,
    beside: Annotated[
        Path | None, Option(help="A checkout of another version, whose cold start and act are timed too.")
    ] = None,
    as_json: Annotated[bool, Option("--json", help="Print one JSON object in place of the table.")] = False,
) -> None:
    """Measure the speed of the planner and the env here, beside the paper's planner, IPOPT and highway-env."""
    if plot is not None:
        plot = user_path(plot)
        require_suffix(plot, "a plot", PLOT_SUFFIXES)
    if beside is not None:
        beside = user_path(beside).resolve()
        if not (beside / "bsmpc_gym" / "__init__.py").is_file():
            raise InputError(f"--beside: {beside} is no checkout of bsmpc-gym, as it has no folder bsmpc_gym")
    targets = Targets([plot])
    from rich.console import Console

    from bsmpc_gym.evaluation.bench import display, rows, suite

    effort = rows.QUICK if quick else rows.FULL
    # A line for each stage, because an animated bar would take time from what is being measured.
    benchmark = suite.run_benchmark(effort, lambda stage: echo(f"{stage} ...", err=True), beside)
    if as_json:
        print(json.dumps(benchmark.as_json()))
    else:
        console = Console()
        console.width = console.width if console.is_terminal else 200
        console.print(display.as_text(benchmark))
    if plot is not None:
        display.save_plot(benchmark.crowds, plot)
        targets.announce(plot)
