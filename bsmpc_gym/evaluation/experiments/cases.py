"""For experiments that drive each of many cases once: a seeded sample of a grid, or the rows of the user's tables."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bsmpc_gym.envs.cases import read_case
from bsmpc_gym.envs.cases.base import Case
from bsmpc_gym.envs.cases.table import TabledCase, read_table
from bsmpc_gym.evaluation.study.request import Request, as_list, is_text
from bsmpc_gym.evaluation.study.seeds import read_seeds
from bsmpc_gym.evaluation.study.study import Study
from bsmpc_gym.evaluation.study.trial import PlainData
from bsmpc_gym.support.checks import InputError
from bsmpc_gym.support.paths import user_path

CASES = 150  # that are drawn from a grid


def read_tables(request: Request, kinds: Sequence[type[Case]]) -> list[list[TabledCase]]:
    """The tables that the request names as its scenarios."""
    for table in (tables := as_list(request.scenarios)):
        if not is_text(table) or Path(table).suffix.lower() not in (".csv", ".tsv", ".txt"):
            raise InputError(f"this experiment takes tables of cases (.csv) as its scenarios, not {table!r}")
    return [read_table(user_path(table), kinds) for table in tables]


def drawn(items: Sequence[Any], request: Request) -> list[Any]:
    """As many as the request has episodes. A larger sample holds each smaller one of the same seed."""
    count, seed = read_seeds(request.episodes, request.first_seed)
    count = count or (CASES if request.scenarios is None else len(items))
    return [items[index] for index in sorted(np.random.default_rng(seed).permutation(len(items))[:count])]


def study_of(cases: Sequence[Case], request: Request, **details: Any) -> Study:
    """Each case has a seed of its own."""
    made = Study.of(replace(request, scenarios=[case.name for case in cases], episodes=1))
    seeded = enumerate(made.scenarios, made.scenarios[0].seeds[0])
    return Study(made.agents, [replace(own, seeds=range(seed, seed + 1)) for seed, own in seeded], details=details)


def case_of(row: PlainData) -> Any:
    """The case that an episode was driven on."""
    return read_case(row["scenario"])
