"""Run the studies, and rewrite their tables and pictures in the docs. A run that was stopped resumes.

SECTION=SCALE gives a section a scale of its own, and SECTION=SCALE/SCALE a second one for the agents that only stand
beside its main ones. A larger sample extends a smaller one, and drives only what is new.
"""

import argparse
import os
import sys
import traceback
from pathlib import Path
from typing import Annotated

from bsmpc_gym.evaluation.bench.machine import describe_hardware
from bsmpc_gym.support.checks import InputError, Within, choose, convert
from tools.results import pages
from tools.results.run import DATA, MissingDataError, Run
from tools.results.sections import SECTIONS
from tools.results.store import ROOT, Store


def main(arguments: list[str] | None = None) -> int:
    parser = _parser()
    options = parser.parse_args(arguments)
    pages_folder, store_folder = options.pages.absolute(), options.store.absolute()
    try:
        wanted = [_read_section(given, options.scale) for given in options.sections or SECTIONS]
        for name, _, _ in wanted:
            pages.read_block(pages_folder / "docs" / SECTIONS[name].page, name)
            if SECTIONS[name].headline:
                pages.read_block(pages_folder / "README.md", "headline")
    except (InputError, OSError) as error:
        parser.error(str(error))
    os.chdir(ROOT)  # the sections name agent files as the docs do
    store, failed = Store(store_folder, options.jobs, options.any_code), False
    for name, scale, others_scale in wanted:
        try:
            run = Run(store, pages_folder / "docs" / "images", scale, others_scale)
            print(f"{name}: {_refresh(name, run, pages_folder)}", flush=True)
        except MissingDataError as error:
            print(f"{name}: left as it is; {error}.", flush=True)
        except Exception:
            failed = True
            print(f"{name}: failed, and is left as it is.\n{traceback.format_exc()}", flush=True)
    return int(failed)


def _refresh(name: str, run: Run, root: Path) -> str:
    """Run one section and write what it found. Return what its episodes have cost, in this run or an earlier one."""
    section, docs = SECTIONS[name], root / "docs"
    run.store.used.clear()
    block = section.find(run)
    entries = run.store.used.values()
    commits = ", ".join(dict.fromkeys(entry["commit"] for entry in entries))
    scales = "/".join(dict.fromkeys(f"{scale:g}" for scale in (run.scale, run.others_scale)))
    command = f"python -m tools.results {name}" + f"={scales}" * (scales != "1")
    text = pages.render([*block.parts, f"From `{command}` at commit {commits}, on {describe_hardware()}."], run.images)
    pages.write_block(docs / section.page, name, text)
    if block.finding:
        order = [own.link("") for own in SECTIONS.values()]
        pages.write_row(docs / "results.md", "findings", section.link(""), block.finding, order)
    if block.finding and section.headline:
        order = [own.link("docs/") for own in SECTIONS.values() if own.headline]
        pages.write_row(root / "README.md", "headline", section.link("docs/"), block.finding, order)
    return f"written, from {len(entries):,} runs that took {sum(entry['seconds'] for entry in entries):,.0f} CPU-s."


def _read_section(given: str, usual_scale: str) -> tuple[str, float, float]:
    name, _, scales = given.partition("=")
    own, _, others = (scales or usual_scale).partition("/")
    return choose("section", name, SECTIONS), _read_scale(own), _read_scale(others or own)


def _read_scale(text: str) -> float:
    try:
        return convert("a scale", float(text), Annotated[float, Within(1e-6, 1)])
    except ValueError:
        raise InputError(f"a scale is a number above 0 and at most 1, not {text!r}") from None


def _parser() -> argparse.ArgumentParser:
    variables = "".join(f"\n  {variable}: {meaning}" for variable, meaning in DATA.items())
    parser = argparse.ArgumentParser(
        "python -m tools.results",
        description=__doc__,
        epilog=f"public data:{variables}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"by default all: {', '.join(SECTIONS)}")
    parser.add_argument("--scale", default="1", help="the share of each full sample, as 0.1 or 0.1/0.02")
    parser.add_argument("--jobs", "-j", type=int, default=-1, help="processes; by default one for each core")
    parser.add_argument("--store", type=Path, default=ROOT / "results" / "docs", help="the folder for the episodes")
    parser.add_argument("--pages", type=Path, default=ROOT, help="a folder with copies of README.md and docs/ to write")
    parser.add_argument("--any-code", action="store_true", help="also use episodes from before the source last changed")
    return parser


if __name__ == "__main__":
    sys.exit(main())
