"""Every episode that has been driven, whichever section asked for it. Only those that are missing are driven."""

import hashlib
import json
import os
import shlex
import subprocess
import sys
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import joblib
from rich.console import Console
from rich.progress import track

from bsmpc_gym.agents.mpc import MPCAgent
from bsmpc_gym.evaluation.study.agents import StudyAgent
from bsmpc_gym.evaluation.study.packing import pack_all, unpack
from bsmpc_gym.evaluation.study.study import Study
from bsmpc_gym.evaluation.study.trial import PlainData, Score, run_trial

ROOT = Path(__file__).parents[2]
FORMAT_VERSION = 1
# No episode depends on these.
BYSTANDERS = ("cli", "compiler", "rendering", "evaluation/report", "evaluation/bench", "evaluation/fitting")


class Store:
    """A file of JSON lines. Each holds a key, what was found, the CPU seconds it took, and the code that found it."""

    def __init__(self, folder: Path, jobs: int, any_code: bool) -> None:
        self.folder, self._jobs, self._path = folder, jobs, folder / "episodes.jsonl"
        self._made_by = {"version": FORMAT_VERSION, "code": _code_digest(), "commit": _commit()}
        self.used: dict[str, PlainData] = {}  # the entries that were asked for, until a caller clears them
        folder.mkdir(parents=True, exist_ok=True)
        self._entries = {
            entry["key"]: entry for entry in self._read() if any_code or entry["code"] == self._made_by["code"]
        }

    def records(self, study: Study) -> list[PlainData]:
        """As `Study.run` gives them."""
        agents = [(agent, _identity(agent)) for agent in study.agents]
        tasks = [
            (_key(identity, scenario.digest, study.score.__name__, seed), (agent, scenario, seed))
            for scenario in study.scenarios
            for seed in scenario.seeds
            for agent, identity in agents
        ]
        if missing := {key: task for key, task in tasks if key not in self._entries}:
            packed = zip(missing, pack_all(missing.values(), far=False), strict=True)
            with joblib.parallel_config("loky", inner_max_num_threads=1):  # which keeps its workers between calls
                run = joblib.Parallel(self._jobs, return_as="generator_unordered")
            driven = run(joblib.delayed(_drive)(key, study.score, *task) for key, task in packed)
            for key, record, seconds in _shown(driven, len(missing)):
                if record["error"]:
                    print(f"{record['agent']}, {record['scenario']}: {record['error']}", file=sys.stderr)
                self._add(key, record, seconds, keep=not record["error"])
        return [self._use(key) | {"agent": agent.label, "scenario": where.label} for key, (agent, where, _) in tasks]

    def remember(self, name: Iterable[object], find: Callable[[], Any]) -> Any:
        """What ``find`` returns as plain data, or once returned under this name."""
        if (key := _key(*name)) not in self._entries:
            start = _cpu_seconds()
            self._add(key, find(), _cpu_seconds() - start, keep=True)
        return self._use(key)

    def _use(self, key: str) -> Any:
        return self.used.setdefault(key, self._entries[key])["found"]

    def _add(self, key: str, found: Any, seconds: float, keep: bool) -> None:
        entry = self._entries[key] = self._made_by | {"key": key, "seconds": round(seconds, 3), "found": found}
        if keep:
            with self._path.open("a", encoding="utf-8") as file:
                file.write("\n" + json.dumps(entry, separators=(",", ":")))  # ends a line that a kill cut short

    def _read(self) -> Iterator[PlainData]:
        self._path.touch()
        with self._path.open(encoding="utf-8") as file:
            for line in filter(str.strip, file):
                try:
                    entry = json.loads(line)
                except ValueError:
                    print(f"{self._path} has a damaged line; its episode is driven again.", file=sys.stderr)
                else:
                    if entry["version"] == FORMAT_VERSION:
                        yield entry


def _drive(key: str, score: Score, agent: bytes, scenario: bytes, seed: int) -> tuple[str, PlainData, float]:
    start = _cpu_seconds()
    record = run_trial(score, unpack(agent), unpack(scenario), seed)
    record.pop("sketches", None)  # of the worst episodes, which these pages do not show
    if "milliseconds" in record:  # the stages' times would make the file four times as large
        record["milliseconds"] = {"act": record["milliseconds"].get("act", [])}
    return key, record, _cpu_seconds() - start


def _identity(agent: StudyAgent) -> str:
    """Two built-in planners with equal settings are one agent, whatever they are called."""
    made, options = agent.make(), shlex.split(agent.options or "") or [""] * 2
    changed = [option.partition("=")[0] for option in options if "=" in option]
    is_built_in = type(made) is MPCAgent and options[1].replace("-", "").isalpha()
    if is_built_in and all(hasattr(made.settings, name) for name in changed):  # type: ignore[attr-defined]
        return f"{made.settings} {agent.predictor_label}"  # type: ignore[attr-defined]
    return agent.digest


def _key(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:24]


def _code_digest() -> str:
    package, digest = ROOT / "bsmpc_gym", hashlib.sha256()
    for path in sorted([*package.rglob("*.py"), *package.rglob("*.toml")]):
        if not path.relative_to(package).as_posix().startswith(BYSTANDERS):
            digest.update(path.read_bytes())
    digest.update(Path(__file__).with_name("scores.py").read_bytes())
    return digest.hexdigest()[:12]


def _commit() -> str:
    def git(*arguments: str) -> str:
        return subprocess.run(["git", *arguments], cwd=ROOT, capture_output=True, text=True).stdout.strip()

    changed = git("status", "--porcelain", "bsmpc_gym")
    return (git("rev-parse", "--short", "HEAD") or "unknown") + " with changes" * bool(changed)


def _cpu_seconds() -> float:
    """Of this process and its finished children."""
    return sum(os.times()[:4])


def _shown(episodes: Iterable[Any], count: int) -> Iterable[Any]:
    console = Console(stderr=True)
    return track(episodes, "Episodes", count, console=console, transient=True, disable=not console.is_terminal)
