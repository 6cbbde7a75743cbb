"""The ``bsmpc`` command."""

import io
import sys
from collections.abc import Sequence
from typing import Annotated, NoReturn

import typer

from bsmpc_gym import __version__
from bsmpc_gym.cli.bench import bench
from bsmpc_gym.cli.compare import compare
from bsmpc_gym.cli.compile import compile
from bsmpc_gym.cli.fit import fit
from bsmpc_gym.cli.options import as_typed
from bsmpc_gym.cli.report import report
from bsmpc_gym.cli.run import run
from bsmpc_gym.cli.train import train
from bsmpc_gym.support.checks import InputError
from bsmpc_gym.support.imports import allow

COMMANDS = (run, compare, report, train, fit, bench, compile)
BAD_INPUT, INTERRUPTED = 2, 130  # exit codes

app = typer.Typer(add_completion=False, rich_markup_mode=None, context_settings={"help_option_names": ["-h", "--help"]})
for command in COMMANDS:
    app.command(short_help=(command.__doc__ or "").partition("\n")[0])(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"bsmpc-gym {__version__}")
        raise typer.Exit


@app.callback()
def _bsmpc(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Drive, compare and train agents on a highway whose other drivers keep their intentions to themselves."""


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Run a command line, by default the process's own, and exit. Bad input gives one line on stderr."""
    allow({})  # for the classes of a stored policy
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        sys.stdout.reconfigure(errors="backslashreplace")  # a name that the console cannot spell must not cost a result
    arguments = sys.argv[1:] if arguments is None else arguments
    group = typer.main.get_command(app)
    try:
        status = group.main(list(arguments) or ["--help"], "bsmpc", standalone_mode=False)
    except InputError as error:
        _refuse(as_typed(str(error), group, arguments))
    except typer.TyperException as error:
        _refuse(error.format_message())
    except (typer.Abort, KeyboardInterrupt):
        sys.exit(INTERRUPTED)
    sys.exit(status or 0)


def _refuse(cause: str) -> NoReturn:
    print("bsmpc:", *cause.splitlines(), file=sys.stderr)
    sys.exit(BAD_INPUT)
