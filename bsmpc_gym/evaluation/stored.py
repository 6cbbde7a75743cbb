"""Opening a study's folder, whichever release wrote it."""

import html
import os
import re
from dataclasses import replace
from pathlib import Path

from bsmpc_gym.envs.catalog import DEFAULT_SCENARIO
from bsmpc_gym.evaluation.experiments import EXPERIMENTS
from bsmpc_gym.evaluation.report.document import REPORT_FILE
from bsmpc_gym.evaluation.results import Results
from bsmpc_gym.evaluation.study.journal import NOTES, Records, read_study
from bsmpc_gym.evaluation.study.outline import Outline
from bsmpc_gym.evaluation.study.trial import PlainData
from bsmpc_gym.support.checks import InputError
from bsmpc_gym.support.paths import user_path

_FIRST_RELEASE_TITLES = {
    "The paper's Table 1": "table1",
    "The scene cut-in": "cut-in",
    "The scene clearing-lane": "clearing-lane",
    "Planning against the number of SVs": "scaling",
}


def load_results(folder: str | os.PathLike[str]) -> Results:
    """The results of a study or an experiment that `compare` stored. Nothing is driven, imported or written.

    Of an unfinished study, they hold the episodes that every agent has driven, and say so.
    """
    if not isinstance(folder, str | os.PathLike):
        raise InputError(f"a study's folder is given by its path, not by a {type(folder).__name__}")
    folder = user_path(folder)
    settings, records = read_study(folder)
    try:
        outline = Outline.of(settings) if NOTES in settings else _first_release_outline(settings, folder)
        if outline.experiment not in (None, *EXPERIMENTS):
            caveat = f"This release lacks the experiment {outline.experiment!r}, and shows it as a plain comparison."
            outline = replace(outline, experiment=None, caveat=caveat)
        if outline.experiment and (scene := folder / f"{outline.experiment}.png").is_file():
            outline = replace(outline, picture=scene.read_bytes())  # earlier releases stored no sketch
        results = _finished(outline, records, folder)
        results.report()  # so that damage shows here
    except InputError:
        raise
    except (KeyError, IndexError, TypeError, ValueError, AttributeError, OSError) as error:
        raise InputError(f"{folder}: the study's files are damaged ({type(error).__name__}: {error})") from error
    return results


def _finished(outline: Outline, stored: Records, folder: Path) -> Results:
    """The records by scenario, seed and agent. Paired figures need every agent's, so other seeds are left out."""
    wanted = [(scenario, seed) for scenario, seeds in outline.seeds.items() for seed in seeds]
    finished = [key for key in wanted if all((agent, *key) in stored for agent in outline.agents)]
    if not finished:
        raise InputError(f"{folder}: the study has no episode yet that every agent has driven")
    if len(finished) < len(wanted):
        outline = replace(
            outline, caveat=f"The study is unfinished: this is {len(finished)} of those. {outline.caveat}"
        )
    return Results(outline, [stored[agent, *key] for key in finished for agent in outline.agents])


def _first_release_outline(settings: PlainData, folder: Path) -> Outline:
    """Release 0.1.0 kept the experiment, the changes and the refused files only on its page."""
    path = folder / REPORT_FILE
    page = path.read_text(encoding="utf-8", errors="replace") if path.is_file() else ""
    title = html.unescape(_first(r"<title>(.*?)</title>", page))
    experiment = "predictor" if settings["kind"] == "score_predictions" else _FIRST_RELEASE_TITLES.get(title)
    changes = _first(r"</h1>\s*<p>[^<]*? With ([^<]*?)\.(?: The oracle| Brackets|</p>)", page)
    cells = re.findall(r"<td[^>]*>([^<]*)</td>", _first(r"<h2>Refused files</h2>(.*?)</table>", page))
    refused = {html.unescape(file): html.unescape(why) for file, why in zip(cells[::2], cells[1::2], strict=True)}
    notes = {"changes": html.unescape(changes), "refused": refused, "details": {}}
    outline = Outline.of(settings | {"experiment": experiment, NOTES: notes})
    return replace(
        outline,  # it stored no options both for the default scenario and for what only Python can make
        agents={label: options or None for label, options in outline.agents.items()},
        scenarios={
            label: own if own or label == DEFAULT_SCENARIO else None for label, own in outline.scenarios.items()
        },
    )


def _first(pattern: str, page: str) -> str:
    found = re.search(pattern, page, re.DOTALL)
    return found[1] if found else ""
