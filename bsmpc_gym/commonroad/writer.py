"""Episodes as CommonRoad files: a solution to a planning problem, or a scenario of their own."""

import math
import tempfile
import warnings
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

import numpy as np
from commonroad.common.file_writer import CommonRoadFileWriter
from commonroad.common.solution import (
    CommonRoadSolutionWriter,
    CostFunction,
    PlanningProblemSolution,
    Solution,
    VehicleModel,
    VehicleType,
)
from commonroad.common.util import FileFormat
from commonroad.planning.planning_problem import PlanningProblemSet
from commonroad.scenario.scenario import Tag
from commonroad.scenario.state import KSState
from commonroad.scenario.trajectory import Trajectory

from bsmpc_gym.commonroad.export import export_episode
from bsmpc_gym.commonroad.feasibility import TOLERANCE, first_fault
from bsmpc_gym.commonroad.source import Source, open_content, pick_problem, quietly
from bsmpc_gym.support.checks import InputError
from bsmpc_gym.support.paths import COMMONROAD_SUFFIXES, blaming, replace_file, same_file, user_path
from bsmpc_gym.world.bicycle import drive
from bsmpc_gym.world.conventions import ACCELERATION, DT, SPEED, STEERING, YAW, Floats
from bsmpc_gym.world.recording import Snapshot
from bsmpc_gym.world.scenario import Scenario


def write_solution(
    path: str | Path, source_path: str | Path, planning_problem: int | None, snapshots: Sequence[Snapshot]
) -> None:
    """Write the ego's trajectory (KS model, BMW 320i) at the time steps of the file that it drove.

    ``snapshots`` are those of one episode, from its start. An existing file is replaced. A warning says if the
    official checker will find the drive infeasible, and why.
    """
    path, source_path = user_path(path), user_path(source_path)
    if source_path.suffix.lower() not in COMMONROAD_SUFFIXES:
        raise InputError(f"a solution needs a CommonRoad scenario (.xml or .pb), not {source_path}")
    _require_episode(snapshots)
    content = open_content(source_path)
    with blaming(source_path):
        source = pick_problem(content, planning_problem)
    if same_file(path, source_path):
        raise InputError(f"{path}: the solution would overwrite its own scenario")
    start, number = source.problem.initial_state, source.problem.planning_problem_id
    if math.dist(snapshots[0].ego_pose[:YAW], start.position[:YAW]) > TOLERANCE[0]:
        raise InputError(f"{source_path}: the drive does not begin at the start of planning problem {number}")
    states = _states(source, snapshots)
    steps = [
        KSState(step, np.array([x, y]), steering_angle=steering, velocity=speed, orientation=yaw)
        for step, (x, y, yaw, speed, _, steering) in enumerate(states.tolist(), start.time_step)
    ]
    trajectory = Trajectory(start.time_step, steps)
    driven = PlanningProblemSolution(number, VehicleModel.KS, VehicleType.BMW_320i, CostFunction.WX1, trajectory)
    solution = Solution(source.scenario.scenario_id, [driven], datetime.now())
    replace_file(path, CommonRoadSolutionWriter(solution).dump().encode())
    if fault := first_fault(states, source.scenario.dt):
        warnings.warn(f"{path}: CommonRoad's checker will find this solution infeasible: {fault}", stacklevel=2)


def write_scenario(path: str | Path, scenario: Scenario, snapshots: Sequence[Snapshot]) -> None:
    """Write an episode as CommonRoad XML (2020a): its road, its traffic as driven, and the ego's start and goal.

    ``snapshots`` are those of one episode, from its start. An existing file is replaced.
    """
    _require_episode(snapshots)
    with quietly(), tempfile.TemporaryDirectory() as folder:  # the library prompts or prints if its file exists
        exported, problem = export_episode(scenario, snapshots)
        writer = CommonRoadFileWriter(
            exported,
            PlanningProblemSet([problem]),
            author="bsmpc-gym",
            affiliation="",
            source="simulation",
            tags={Tag.URBAN if snapshots[0].town else Tag.HIGHWAY, Tag.SIMULATED},
            decimal_precision=6,
            file_format=FileFormat.XML,
        )
        draft = Path(folder, "scenario.xml")
        writer.write_to_file(str(draft))
        replace_file(user_path(path), draft.read_bytes())


def _require_episode(snapshots: Sequence[Snapshot]) -> None:
    if not snapshots or any(abs(snapshot.time - step * DT) > DT / 2 for step, snapshot in enumerate(snapshots)):
        raise InputError("give the snapshots of one episode: one after reset(), then one after each step()")


def _states(source: Source, snapshots: Sequence[Snapshot]) -> Floats:
    """(n, 6) the ego on the map, at the time steps of the file."""
    start, period = source.problem.initial_state, source.scenario.dt
    driven = np.array([[*snapshot.ego_pose, *snapshot.ego[SPEED:]] for snapshot in snapshots])
    driven[:, YAW] += math.tau * round((start.orientation - driven[0, YAW]) / math.tau)
    # An episode may end between two time steps of the file. A failure must still be in the solution.
    steps, failed = round(snapshots[-1].time / period, 6), snapshots[-1].collision or snapshots[-1].off_road
    last = max(math.ceil(steps) if failed else math.floor(steps), 1)
    return np.array([_state_at(driven, step * period) for step in range(last + 1)])


def _state_at(driven: Floats, time: float) -> Floats:
    """Drive on from the last control step before ``time``, with the inputs that led to the next."""
    step = min(math.floor(time / DT + 1e-6), len(driven) - 1)
    state = driven[step].copy()
    rates = (driven[min(step + 1, len(driven) - 1)] - state) / DT
    drive(state, rates[ACCELERATION], rates[STEERING], max(time - step * DT, 0.0))
    return state
