"""Digests of what a study has read, by which it tells at once that a folder or a worker holds something else."""

import sys
from functools import cache
from pathlib import Path
from typing import Any

import joblib

from bsmpc_gym.agents.factory import policy_named_in
from bsmpc_gym.evaluation.study.request import in_words, is_agent_file, is_import
from bsmpc_gym.support.checks import Checked
from bsmpc_gym.support.paths import user_path


@cache
def package_digest() -> str:
    paths = sorted(Path(__file__).parents[2].rglob("*.py"), key=Path.as_posix)
    return joblib.hash([path.read_text(encoding="utf-8") for path in paths])


def source_digest(source: Any, *others: Any) -> str:
    """Of an agent's or a predictor's name and files, or else of its checked settings. Only driving shows the rest."""
    files: list[Any] = []
    if is_agent_file(source):
        files = [path := user_path(source), path.suffix.lower() == ".toml" and policy_named_in(path)]
    elif is_import(source):
        files = [getattr(sys.modules.get(source.partition(":")[0]), "__file__", None)]
    settings = getattr(source, "settings", None)
    words = in_words([source if isinstance(source, str) else None, isinstance(settings, Checked) and settings, others])
    return joblib.hash([words, [Path(file).read_bytes() for file in files if file and Path(file).is_file()]])
