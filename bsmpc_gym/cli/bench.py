"""``bsmpc bench``."""

import json
from pathlib import Path
from typing import Annotated

from typer import Option, echo

from bsmpc_gym.cli.targets import Targets
from bsmpc_gym.world.paths import require_suffix, user_path

PLOT_SUFFIXES = (".png", ".svg", ".pdf")


def bench(
    quick: Annotated[bool, Option("--quick", help="Smaller samples: half a minute in place of four.")] = False,
    plot: Annotated[Path | None, Option(help="Plot time against the number of SVs: .png, .svg or .pdf.")] = None,
    as_json: Annotated[bool, Option("--json", help="Print one JSON object in place of the table.")] = False,
) -> None:
    """Measure the speed of the planner and the env on this machine, beside IPOPT, Fatrop and highway-env."""
    if plot is not None:
        plot = user_path(plot)
        require_suffix(plot, "a plot", PLOT_SUFFIXES)
    targets = Targets([plot])
    from rich.console import Console

    from bsmpc_gym.evaluation.bench import display, rows, suite

    # A line for each stage, because an animated bar would take time from what is being measured.
    benchmark = suite.run_benchmark(rows.QUICK if quick else rows.FULL, lambda stage: echo(f"{stage} ...", err=True))
    if as_json:
        print(json.dumps(benchmark.as_json()))
    else:
        console = Console()
        console.width = console.width if console.is_terminal else 200
        console.print(display.as_text(benchmark))
    if plot is not None:
        display.save_plot(benchmark.crowds, plot)
        targets.announce(plot)
