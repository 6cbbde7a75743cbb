"""A user's table of cases: a CSV file with one case a row."""

import csv
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, NamedTuple

from bsmpc_gym.envs.cases.base import Case
from bsmpc_gym.envs.cases.following import LeadBraking
from bsmpc_gym.envs.cases.r157 import CutOut
from bsmpc_gym.support.checks import InputError, Within, convert
from bsmpc_gym.support.files import as_text, read_bytes
from bsmpc_gym.support.paths import blaming

MAX_TABLE_BYTES = 20_000_000
WEIGHT = "weight"
Weight = Annotated[float, Within(0, 1e12)]
_VERDICTS = {"0": False, "1": True, "false": False, "true": True, "no": False, "yes": True}
_TOTALS = re.compile(r"(grand |sub)?(totals?|sums?|summe|gesamt|mean|average|median)\b", re.IGNORECASE)
_THOUSANDS = re.compile(r"[1-9]\d{0,2},\d{3}")
_DECIMAL_COMMA = re.compile(r"-?(0,\d+|\d+,(\d{1,2}|\d{4,}))")  # it cannot stand between thousands


class TabledCase(NamedTuple):
    case: Case
    collisions: dict[str, bool]  # for each reference driver that the table has a verdict of
    weight: float | None = None  # how much the case counts, if a table of leaders says so


def read_table(path: Path, kinds: Sequence[type[Case]]) -> list[TabledCase]:
    """The columns say which kind of case it holds. Any other column of 0 and 1 is a reference driver's collisions.

    A case that is there twice is driven once, with the sum of its weights.
    """
    text = as_text(read_bytes(path, MAX_TABLE_BYTES))
    with blaming(path):
        header, lines = _split(text)
        kind = _kind_of(header, kinds)
        table = {number: dict(zip(header, line + [""] * len(header), strict=False)) for number, line in lines.items()}
        others = [name for name in header if name and name not in (*kind.__annotations__, WEIGHT)]
        drivers = [
            name for name in others if all(_verdict(row[name]) is not None for row in table.values() if row[name])
        ]
        commas = any(_DECIMAL_COMMA.fullmatch(cell) for line in lines.values() for cell in line)
        rows: dict[Case, TabledCase] = {}
        for number, row in table.items():
            with blaming(Path(f"line {number}")):
                _require_a_case(header, lines[number])
                case = kind.from_mapping({name: _number(name, row[name], commas) for name in kind.__annotations__})
                verdicts, weight = {name: bool(_verdict(row[name])) for name in drivers if row[name]}, None
                earlier = rows.get(case, TabledCase(case, verdicts))
                if earlier.collisions != verdicts:
                    raise InputError("an earlier line has the same case, with other verdicts")
                if kind is LeadBraking and WEIGHT in row:
                    weight = convert(WEIGHT, _number(WEIGHT, row[WEIGHT], commas), Weight) + (earlier.weight or 0)
            rows[case] = TabledCase(case, verdicts, weight)
        if not rows:
            raise InputError("the table has no cases below its header")
        return list(rows.values())


def _split(text: str) -> tuple[list[str], dict[int, list[str]]]:
    """The header, and the cells of each line below it. Empty lines and comments do not count."""
    lines = [line if line.strip(' ,;|"\t\r\n')[:1] not in ("", "#") else "" for line in text.splitlines(keepends=True)]
    reader = csv.reader(lines, delimiter=max(",;\t|", key=next(filter(None, lines), "").count), skipinitialspace=True)
    try:
        rows = dict((reader.line_num, [cell.strip() for cell in cells]) for cells in reader if cells)  # noqa: C402
    except csv.Error as error:
        raise InputError(f"line {reader.line_num} is not CSV: {error}") from None
    return [re.sub(r"[\s-]+", "_", cell.lower()) for cell in rows.pop(min(rows, default=0), [])], rows


def _kind_of(header: list[str], kinds: Sequence[type[Case]]) -> type[Case]:
    if (kind := next((kind for kind in kinds if kind.__annotations__.keys() <= set(header)), None)) is None:
        wanted = "; or ".join(", ".join(kind.__annotations__) for kind in kinds)
        raise InputError(f"the first line must name the columns, with no title above it: {wanted}")
    if twice := [name for name in header if name and header.count(name) > 1]:
        raise InputError(f"the column {twice[0]!r} is there twice")
    if kind is CutOut and (odd := [name for name in header if "other" in name or "kmh" in name.replace("ego_kmh", "")]):
        raise InputError(f"unknown column {odd[0]!r}; a table of cut-ins needs 'other_kmh'")
    return kind


def _require_a_case(header: list[str], cells: list[str]) -> None:
    if any(cells[len(header) :]):
        raise InputError(f"it has {len(cells)} cells, but the header has {len(header)}")
    if _TOTALS.match(label := next((cell for cell in cells if cell[:1].isalpha()), "")):
        raise InputError(f"{label!r} marks a row that sums up others, and no case; delete it")


def _number(name: str, cell: str, commas: bool) -> float:
    """With a decimal point or comma. 1,250 is refused, unless other cells show that it has decimal ``commas``."""
    try:
        if commas or not _THOUSANDS.fullmatch(cell):
            return float(cell.replace(",", ".").replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        pass
    raise InputError(f"{name} must be a plain number, as 12.5, not {cell!r}")


def _verdict(cell: str) -> bool | None:
    return _VERDICTS.get(re.sub(r"[.,]0+$", "", cell.lower()))
