"""``bsmpc report``."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from bsmpc_gym.world.checks import InputError
from bsmpc_gym.world.paths import user_path


def report(
    folder: Annotated[Path, Argument(metavar="FOLDER", help="A study's folder, from any release.", show_default=False)],
    out: Annotated[Path | None, Option("--out", "-o", help="Write the page, plots and CSV files here.")] = None,
) -> None:
    """Print the tables of a stored study, without driving anything."""
    from bsmpc_gym.evaluation.report.document import REPORT_FILE
    from bsmpc_gym.evaluation.stored import load_results

    findings = load_results(folder).report()
    if out is not None:
        try:
            findings.write(user_path(out))
        except OSError as error:
            raise InputError(f"{error.filename or out}: {error.strerror or error}") from None
    print(findings, flush=True)
    if out is not None:
        print(f"Report: {out / REPORT_FILE}", file=sys.stderr)
