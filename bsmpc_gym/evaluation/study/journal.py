"""A study on disk: its settings, and one line for each finished episode."""

import json
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, BinaryIO, TypeAlias

import filelock

from bsmpc_gym.evaluation.study.trial import PlainData
from bsmpc_gym.support.checks import InputError
from bsmpc_gym.support.paths import replace_file

Records: TypeAlias = dict[tuple[str, str, int], PlainData]  # by agent, scenario and seed

FORMAT_VERSION = 1
SETTINGS_FILE, EPISODES_FILE, LOCK_FILE = "study.json", "episodes.jsonl", ".lock"
RELEASE, NOTES = "bsmpc-gym", "notes"  # keys of the settings; the notes are for the report, and may change


class Journal:
    """The episodes that are finished. With a file, each new one is on disk by the time `add` returns."""

    def __init__(self, file: BinaryIO | None = None) -> None:
        self.records, self._file = {} if file is None else _read_records(file), file

    def add(self, record: PlainData) -> None:
        if self._file is not None:
            self._file.write(json.dumps(record, separators=(",", ":")).encode() + b"\n")
            self._file.flush()
        self.records[identity(record)] = record


def identity(record: PlainData) -> tuple[str, str, int]:
    return record["agent"], record["scenario"], record["seed"]


@contextmanager
def open_journal(folder: Path, settings: PlainData, confirm: Callable[[Records], None]) -> Iterator[Journal]:
    """Begin a study in ``folder``, or resume the one there if it has these settings and passes ``confirm``."""
    content = json.dumps({"version": FORMAT_VERSION} | settings, indent=2).encode() + b"\n"
    with ExitStack() as stack:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            stack.enter_context(filelock.FileLock(folder / LOCK_FILE, timeout=0))
            if (folder / SETTINGS_FILE).exists():
                _require_same(folder, settings)
            elif stranger := next((entry.name for entry in folder.iterdir() if entry.name[0] != "."), None):
                raise InputError(f"{folder} is not a study's folder, and holds {stranger}; choose a new or empty one")
            else:
                replace_file(folder / SETTINGS_FILE, content)
            file = stack.enter_context((folder / EPISODES_FILE).open("a+b"))
        except filelock.Timeout:
            raise InputError(f"{folder}: another study is running in this folder") from None
        except OSError as error:
            raise InputError(f"{folder}: cannot write results there: {error.strerror}") from None
        file.seek(0)
        file.truncate(sum(len(line) for line in file if line.endswith(b"\n")))  # a kill may have cut the last one short
        confirm((journal := Journal(file)).records)
        replace_file(folder / SETTINGS_FILE, content)
        yield journal


def read_study(folder: Path) -> tuple[PlainData, Records]:
    """The settings and the finished episodes in a folder, which is left as it is. The study may still be running."""
    try:
        if not (folder / SETTINGS_FILE).is_file():
            cause = f"it holds no {SETTINGS_FILE}" if folder.is_dir() else "there is no such folder"
            raise InputError(f"{folder} is not a study's folder: {cause}")
        with (folder / EPISODES_FILE).open("rb") as file:
            return _read_settings(folder / SETTINGS_FILE), _read_records(file)
    except OSError as error:
        raise InputError(f"{error.filename or folder}: {error.strerror}") from None


def _require_same(folder: Path, settings: PlainData) -> None:
    stored = _read_settings(folder / SETTINGS_FILE)
    if stored.get(RELEASE) != settings[RELEASE]:
        raise InputError(f"{folder}: other code of bsmpc-gym drove it; open it with `bsmpc report`, or choose another")
    if difference := _difference(stored | {NOTES: None}, settings | {NOTES: None}):
        raise InputError(f"{folder} holds a study with other settings: {difference}; choose another folder")


def _read_settings(path: Path) -> PlainData:
    try:
        settings = json.loads(path.read_bytes())
        version = settings.pop("version")
    except (ValueError, KeyError, TypeError, AttributeError):
        raise InputError(f"{path}: the file is damaged, or is not a study's settings") from None
    if version != FORMAT_VERSION:
        raise InputError(f"{path}: format version {version!r} is unknown; this release reads {FORMAT_VERSION}")
    return settings


def _difference(stored: Any, wanted: Any, where: str = "") -> str | None:
    """The first way in which two nested settings differ, in words."""
    if not (isinstance(stored, dict) and isinstance(wanted, dict)):
        if stored == wanted:
            return None
        is_long = where.endswith(("content", "seeds"))
        return f"{where} has changed" if is_long else f"{where} was {stored!r}, not {wanted!r}"
    if stored.keys() != wanted.keys():
        odd = min(stored.keys() ^ wanted.keys())
        return f"{where or 'it'} had {'' if odd in stored else 'no '}{odd!r}"
    found = (_difference(stored[key], wanted[key], f"{where} > {key}" if where else key) for key in wanted)
    return next(filter(None, found), None)


def _read_records(file: BinaryIO) -> Records:
    file.seek(0)
    records = {}
    for number, line in enumerate(file, start=1):
        try:
            record = json.loads(line)
            records[identity(record)] = record
        except (ValueError, KeyError, TypeError):
            if line.strip() and line.endswith(b"\n"):  # or it is still being written
                raise InputError(f"{file.name}: line {number} is damaged; delete it to drive it again") from None
    return records
