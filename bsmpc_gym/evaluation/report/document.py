"""Findings for people to read: as text, and as a folder with an HTML page, figures, and LaTeX and CSV files."""

import base64
import csv
import math
import re
from collections.abc import Callable, Iterable
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import jinja2
from rich.cells import cell_len

from bsmpc_gym import __version__
from bsmpc_gym.evaluation.report.episode import Episode
from bsmpc_gym.evaluation.report.latex import tabular
from bsmpc_gym.evaluation.study.journal import FORMAT_VERSION
from bsmpc_gym.support.paths import replace_file, replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

REPORT_FILE = "report.html"
FORMATS = ("png", "pdf", "svg")  # of each figure
BLANK = "-"  # a cell that has no value
LISTED_FAILURES = 5  # in the text; the page lists all
LONGEST_NAME = 48  # characters of a file's name that is made from a title


class Table(NamedTuple):
    """Its cells are plain text in every format."""

    title: str
    rows: list[dict[str, Any]]  # a table with none is not shown
    note: str = ""
    text_columns: int = 1  # the first so many are aligned to the left
    name: str = ""  # of its LaTeX file, in place of the title

    @property
    def columns(self) -> list[str]:
        """The headings under which some row has a value."""
        return [heading for heading in self.rows[0] if any(row[heading] != BLANK for row in self.rows)]

    def markdown(self) -> str:
        """The grid alone, and never narrowed to the terminal: a cut number is worse than a long line."""
        padded = []
        for index, column in enumerate(zip(*self._cells(), strict=True)):
            cells = [cell.replace("|", r"\|") for cell in column]
            width = max(map(cell_len, cells))
            form = " {0}{1} " if index < self.text_columns else " {1}{0} "
            heading, *body = (form.format(cell, " " * (width - cell_len(cell))) for cell in cells)
            padded.append([heading, "-" * (width + 2), *body])
        return "\n".join(f"|{'|'.join(row)}|" for row in zip(*padded, strict=True))

    def latex(self) -> str:
        return tabular([printable(self.title), printable(self.note)], self._cells(), self.text_columns)

    def _cells(self) -> list[list[str]]:
        columns = self.columns
        rows = [columns, *([str(row[heading]) for heading in columns] for row in self.rows)]
        return [list(map(printable, row)) for row in rows]


class Plot(NamedTuple):
    name: str  # of its files
    caption: str
    draw: Callable[["Figure"], None] | bytes  # or the PNG, if it is drawn already

    def render(self, *formats: str) -> dict[str, bytes]:
        """The file for each of these formats."""
        from bsmpc_gym.evaluation.report.figures import render  # Matplotlib is slow to import

        return render(self.draw, formats)


class Sheet(NamedTuple):
    name: str  # of its CSV file
    rows: Callable[[], list[dict[str, Any]]]


class Verdict(NamedTuple):
    answers: dict[str, str]  # to each question
    tests: Table


class Incident(NamedTuple):
    """One of the worst episodes."""

    episode: Episode
    finding: str
    plot: Plot | None  # None in a study that an earlier release stored


Finding: TypeAlias = Table | Plot | Sheet | Verdict | Incident | Episode  # an episode is a failed one


class Report:
    """Each kind of finding has its place on the page, where they keep their order.

    The first plot follows the verdict or, without one, the first table.
    """

    def __init__(self, title: str, lead: str, findings: Iterable[Finding]) -> None:
        self.title, self.lead, found = title, lead, list(findings)
        self.verdict = next((own for own in found if isinstance(own, Verdict)), None)
        self.tables = [own for own in found if isinstance(own, Table) and own.rows]
        self.shown_tables = [self.verdict.tests, *self.tables] if self.verdict else self.tables
        self.plots = [own for own in found if isinstance(own, Plot)]
        self.sheets = dict(own for own in found if isinstance(own, Sheet))
        self.worst = [own for own in found if isinstance(own, Incident)]
        self.failures = [own for own in found if isinstance(own, Episode)]

    def __str__(self) -> str:
        parts = [f"{self.title}\n{self.lead}"]
        if self.verdict:
            parts.append("\n".join(f"{asked}? {printable(answer)}" for asked, answer in self.verdict.answers.items()))
        for table in self.shown_tables:
            parts.append("\n".join(filter(None, [printable(table.title), table.markdown(), printable(table.note)])))
        if self.worst:
            parts.append(_commands("Worst episodes", [(own.episode, own.finding) for own in self.worst]))
        if shown := [(own, own.cause) for own in self.failures[:LISTED_FAILURES]]:
            parts.append(_commands(f"Failed episodes ({len(shown)} of {len(self.failures)})", shown))
        return "\n\n".join(parts)

    @property
    def files(self) -> list[str]:
        """The names of all that `write` writes."""
        figures = [f"{name}.{suffix}" for name in self._figures() for suffix in FORMATS]
        return [*(f"{name}.csv" for name in self.sheets), *self._latex_files(), *figures, REPORT_FILE]

    def write(self, folder: Path) -> None:
        """The page comes last, so a folder that has one is complete."""
        for name, rows in self.sheets.items():
            write_csv(folder / f"{name}.csv", rows())
        for file, table in self._latex_files().items():
            replace_file(folder / file, table.latex().encode())
        images = {}
        for name, plot in self._figures().items():
            files = plot.render(*FORMATS)
            for suffix, content in files.items():
                replace_file(folder / f"{name}.{suffix}", content)
            images[name] = base64.b64encode(files["png"]).decode()
        source = resources.files(__package__).joinpath("report.html.jinja").read_text(encoding="utf-8")
        template = jinja2.Template(source, autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined)
        tables = zip(self.shown_tables, self._latex_files(), strict=False)
        page = template.render(report=self, tables=tables, images=images, version=__version__)
        replace_file(folder / REPORT_FILE, page.encode(errors="backslashreplace"))

    def _figures(self) -> dict[str, Plot]:
        return {plot.name: plot for plot in (*self.plots, *(own.plot for own in self.worst)) if plot}

    def _latex_files(self) -> dict[str, Table]:
        worst = _episode_table("Worst episodes", [(own.episode, own.finding) for own in self.worst])
        failed = _episode_table("Failed episodes", [(own, own.cause) for own in self.failures])
        files: dict[str, Table] = {}
        for table in (*self.shown_tables, *(own for own in (worst, failed) if own.rows)):
            name = re.sub("[^a-z0-9]+", "-", (table.name or table.title).lower())[:LONGEST_NAME].strip("-") or "table"
            files[f"{name}-{len(files) + 1}.tex" if f"{name}.tex" in files else f"{name}.tex"] = table
        return files


def printable(name: str) -> str:
    """A user's text on one line, with escapes for control characters and for bytes that were not text."""
    return name if name.isprintable() else "".join(char if char.isprintable() else ascii(char)[1:-1] for char in name)


def _commands(title: str, episodes: list[tuple[Episode, str]]) -> str:
    return "\n".join([title, *(f"{own.replay}  # {printable(f'{own.agent}: {why}')}" for own, why in episodes)])


def _episode_table(title: str, episodes: list[tuple[Episode, str]]) -> Table:
    rows = [{"Agent": own.agent, "Scenario": own.scenario, "Why": why, "Seed": own.seed} for own, why in episodes]
    return Table(title, rows, text_columns=3)


def write_csv(path: Path, rows: list[dict[str, Any]]) -> None:
    """Rows with the same keys. None and NaN are empty cells, and the last column is the format's version."""
    with replacing(path) as draft, draft.open("w", newline="", encoding="utf-8", errors="backslashreplace") as file:
        writer = csv.writer(file)
        writer.writerow([*(rows[0] if rows else ()), "format_version"])
        writer.writerows([*map(_as_cell, row.values()), FORMAT_VERSION] for row in rows)


def _as_cell(value: Any) -> Any:
    if isinstance(value, str) and value.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r")):
        return f"'{value}"  # or a spreadsheet would take it for a formula
    return None if isinstance(value, float) and math.isnan(value) else value
