"""The generated blocks of the docs. Each stands between ``<!-- results: NAME -->`` and ``<!-- end -->``."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple, TypeAlias

from bsmpc_gym.evaluation.report.document import Plot, Table
from bsmpc_gym.support.checks import InputError
from bsmpc_gym.support.paths import replace_file

Part: TypeAlias = str | Table | Plot  # a paragraph, a table or a picture


class Block(NamedTuple):
    """What a section found."""

    parts: Sequence[Part]
    finding: str = ""  # one or two sentences with their sample, for the table that opens the page


def render(parts: Iterable[Part], images: Path) -> str:
    """As Markdown. The pictures are saved in ``images``, which lies beside the page."""
    texts = []
    for part in parts:
        if isinstance(part, Plot):
            replace_file(images / f"{part.name}.png", part.render("png")["png"])
            texts.append(f"![{part.caption}]({images.name}/{part.name}.png)")
        elif isinstance(part, Table):
            texts.append(_grid(part.columns, [[str(row[heading]) for heading in part.columns] for row in part.rows]))
        else:
            texts.append(part)
    return "\n\n".join(filter(None, texts))


def read_block(page: Path, name: str) -> str:
    return _find(page, name)[1].strip()


def write_block(page: Path, name: str, text: str) -> None:
    found = _find(page, name)
    replace_file(page, f"{found.string[: found.start(1)]}\n{text}\n\n{found.string[found.end(1) :]}".encode())


def write_row(page: Path, name: str, label: str, text: str, order: Sequence[str]) -> None:
    """One row of a block that is a table of two columns. The rows of the other labels in ``order`` stay."""
    rows = dict(re.findall(r"^\| (.+?) \| (.+) \|$", read_block(page, name), re.MULTILINE)) | {label: text}
    write_block(page, name, _grid(["Study", "Finding"], [[own, rows[own]] for own in order if own in rows]))


def _find(page: Path, name: str) -> re.Match[str]:
    pattern = rf"<!-- results: {re.escape(name)} -->\n((?:(?!<!-- results:).)*?)<!-- end -->"
    if found := re.search(pattern, page.read_text(encoding="utf-8"), re.DOTALL):
        return found
    raise InputError(f"{page} needs a line <!-- results: {name} -->, and then a line <!-- end -->")


def _grid(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    first, *others = (f"| {' | '.join(cells)} |" for cells in (headings, *rows))
    return "\n".join([first, "|---" * len(headings) + "|", *others])
