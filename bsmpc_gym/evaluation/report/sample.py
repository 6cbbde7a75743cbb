"""What every report is made from: episodes as flat rows, and the tables and CSV files that group them."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from operator import itemgetter
from typing import Any, Self, TypeAlias

from bsmpc_gym.evaluation.report.document import Finding, Sheet, Table
from bsmpc_gym.evaluation.report.episode import Episode
from bsmpc_gym.evaluation.study.outline import Outline
from bsmpc_gym.evaluation.study.trial import PlainData
from bsmpc_gym.world.conventions import DT

Key: TypeAlias = str | Callable[[PlainData], Any]  # the name of a value in a row, or a function of the row
Column: TypeAlias = Callable[["Sample"], str]
Part: TypeAlias = Callable[["Sample"], Finding | list[Any] | None]  # of a report: it gives one finding, or a list

AGENT: dict[str, Key] = {"Agent": "agent"}


@dataclass(frozen=True)
class Sample:
    """Episodes of a study. A row holds an episode's metrics, and whatever the experiment's score recorded."""

    outline: Outline
    rows: list[PlainData]

    @classmethod
    def of(cls, outline: Outline, records: list[PlainData]) -> Self:
        return cls(outline, [record | _outcome(outline, record) for record in records])

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, key: Key) -> list[Any]:
        """The value of each episode that has one."""
        return [value for value in map(getter(key), self.rows) if value is not None]

    def having(self, **keys: Callable[[PlainData], Any]) -> Self:
        """With these further values in each row. Each may use those before it."""
        rows = [dict(row) for row in self.rows]
        for row in rows:
            row.update((name, key(row)) for name, key in keys.items())
        return replace(self, rows=rows)

    def where(self, key: Key) -> Self:
        return replace(self, rows=list(filter(getter(key), self.rows)))

    def each(self, parts: Callable[[PlainData], Iterable[PlainData]]) -> Self:
        """With a row for each part of an episode, such as each of its cars, which adds that part's values."""
        return replace(self, rows=[row | part for row in self.rows for part in parts(row)])

    def by(self, key: Key) -> dict[Any, Self]:
        """The episodes with each value, in the order in which they come."""
        groups: dict[Any, list[PlainData]] = {}
        for row in self.rows:
            groups.setdefault(getter(key)(row), []).append(row)
        return {value: replace(self, rows=rows) for value, rows in groups.items()}

    def grid(self, by: Mapping[str, Key], columns: Mapping[str, Callable[[Self], Any]]) -> list[PlainData]:
        """One row for each group of episodes. ``by`` gives the headings of the first columns, and what they hold."""
        groups: list[tuple[PlainData, Self]] = [({}, self)]
        for heading, key in by.items():
            groups = [(row | {heading: name}, own) for row, group in groups for name, own in group.by(key).items()]
        return [row | {heading: column(group) for heading, column in columns.items()} for row, group in groups]

    def table(self, title: str, by: Mapping[str, Key], columns: Mapping[str, Column], note: str = "") -> Table:
        return Table(title, self.grid(by, columns), note, text_columns=len(by) + ("Replay" in columns))

    def find(self, parts: Iterable[Part]) -> list[Finding]:
        found = (part(self) for part in parts)
        return [one for own in found for one in (own if isinstance(own, list) else [own]) if one is not None]


def table(title: str, by: Mapping[str, Key], columns: Mapping[str, Column], note: str = "") -> Callable[..., Table]:
    return lambda sample: sample.table(title, by, columns, note)


def sheet(name: str, *values: str) -> Callable[[Sample], Sheet]:
    """A CSV file with these values of each episode."""
    keys = ("agent", "scenario", "seed", *values)
    return lambda sample: Sheet(name, lambda: [{key: row[key] for key in keys} for row in sample.rows])


def on(view: Callable[[Sample], Sample], *parts: Part) -> Part:
    """These parts, of some of the episodes or of their pieces. If there are none, neither are the parts."""
    return lambda sample: own.find(parts) if (own := view(sample)) else None


def getter(key: Key) -> Callable[[PlainData], Any]:
    return itemgetter(key) if isinstance(key, str) else key


def _outcome(outline: Outline, record: PlainData) -> PlainData:
    if "metrics" not in record:  # the predictor experiment scores no driving
        return {"episode": None}
    episode = Episode.of(outline, record)
    known = {name: getattr(episode, name) for name in ("completed", "failed", "replay")}
    return vars(episode.metrics) | known | {"episode": episode, "seconds": episode.metrics.steps * DT}
