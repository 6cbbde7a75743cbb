"""Opening a CommonRoad file, XML or protobuf, and picking its planning problem."""

import logging
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np
from commonroad.common.file_reader import CommonRoadFileReader
from commonroad.planning.planning_problem import PlanningProblem, PlanningProblemSet
from commonroad.scenario.scenario import Scenario
from lxml.etree import tostring

from bsmpc_gym.commonroad.markup import parse_xml
from bsmpc_gym.commonroad.repairs import repair
from bsmpc_gym.commonroad.signs import Signs, network_signs, take_signs
from bsmpc_gym.support.checks import InputError, convert
from bsmpc_gym.support.files import read_bytes
from bsmpc_gym.support.paths import blaming

MAX_FILE_BYTES = 100_000_000
PERIODS = (0.001, 1.0)  # s, the shortest and the longest time step of a file


class Content(NamedTuple):
    """A file as commonroad-io holds it, and its traffic signs."""

    scenario: Scenario
    problems: PlanningProblemSet
    signs: Signs


class Source(NamedTuple):
    """A file's scenario, with the problem to solve in it."""

    scenario: Scenario
    problem: PlanningProblem
    taken_over: int | None = None  # the id of the car from whose recording the problem was made

    def seconds(self, time_step: float) -> float:
        """A time step of the file on the episode's clock, which starts with the planning problem."""
        return round((time_step - self.problem.initial_state.time_step) * self.scenario.dt, 9)


def open_content(path: Path, for_town: bool = False) -> Content:
    """Lights and line markings are read only ``for_town``."""
    is_protobuf = path.suffix.lower() == ".pb"
    contents = [read_bytes(part, MAX_FILE_BYTES) for part in (_protobuf_parts(path) if is_protobuf else [path])]
    with blaming(path):
        if is_protobuf:
            scenario, problems = _parse(CommonRoadFileReader(None, *contents))
            signs = network_signs(scenario.lanelet_network)
        else:
            root = parse_xml(contents[0])
            repair(root, for_town)
            signs = take_signs(root)
            scenario, problems = _parse(CommonRoadFileReader(tostring(root)))
        if not PERIODS[0] <= scenario.dt <= PERIODS[1]:
            raise InputError(f"the time step must be between {PERIODS[0]} and {PERIODS[1]:g} s, not {scenario.dt:g}")
        return Content(scenario, problems, signs)


@contextmanager
def quietly() -> Iterator[None]:
    """Silence commonroad-io's remarks on old spellings and names, hundreds for some public files."""
    logger = logging.getLogger("commonroad")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logger.setLevel(level)


def _parse(reader: CommonRoadFileReader) -> tuple[Scenario, PlanningProblemSet]:
    try:
        with quietly():
            return (reader.open() if reader.filename_2020a else reader.open_all())[:2]
    except Exception as error:  # the library reports bad content with any type, down to a bare Exception
        cause = " ".join(str(error).split())[:200]
        if not cause or "NoneType" in cause:
            cause = "an element is missing, or refers to one that is"
        raise InputError(f"not a valid CommonRoad scenario: {cause}") from None


def _protobuf_parts(path: Path) -> list[Path]:
    """The map, scenario and dynamic files, given either of the last two: ``A-1``, ``A-1_2_T-1-SC``, ``A-1_2_T-1``."""
    read_bytes(path, MAX_FILE_BYTES)  # a fault of this file comes before the lack of another
    dynamic = path.stem.removesuffix("-SC")
    road = re.sub(r"^C-|_\d+(_[A-Z](-\d+)+)?$", "", dynamic)
    parts = [path.with_name(stem + path.suffix) for stem in (road, f"{dynamic}-SC", dynamic)]
    missing = [part.name for part in parts if not part.exists()]
    if missing:
        raise InputError(
            f"{path}: a protobuf scenario is three files, and {' and '.join(missing)} must lie beside this one; "
            "convert the older one-file protobuf to XML with commonroad-io 2024.3"
        )
    return parts


def pick_problem(content: Content, wanted: int | None) -> Source:
    """``wanted`` is the id of a planning problem; the default is the first."""
    by_id = content.problems.planning_problem_dict
    if not by_id:
        raise InputError("the file has no planning problem, so the ego has no start")
    wanted = next(iter(by_id)) if wanted is None else convert("planning_problem", wanted, int)
    if wanted not in by_id:
        raise InputError(f"no planning problem {wanted}; the file has {', '.join(map(str, by_id))}")
    start = by_id[wanted].initial_state
    values = (start.time_step, start.orientation, start.velocity)
    if not isinstance(start.position, np.ndarray) or not all(isinstance(value, int | float) for value in values):
        raise InputError("the ego's initial state must be exact, not a region or an interval")
    if not np.isfinite([*start.position, *values]).all():
        raise InputError("the ego's initial state is not finite")
    return Source(content.scenario, by_id[wanted])
