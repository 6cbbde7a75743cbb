"""The last resort, for when no solver answers: the best maneuver that stays in lane and brakes."""

import warnings

import numpy as np

from bsmpc_gym.planning.maneuvers.aim import OWN_SIDE
from bsmpc_gym.planning.maneuvers.choice import Maneuvers, best_in_lane, fill_table
from bsmpc_gym.planning.plan import FAIL_SAFE, Branch, Plan
from bsmpc_gym.planning.problem.formulation import drive_candidate
from bsmpc_gym.planning.solvers.base import Solver, name_of
from bsmpc_gym.planning.state import Moment
from bsmpc_gym.world.conventions import N_INPUTS, N_STATES, SPEED, Array


def fail_safe(moment: Moment, hedged: Array, maneuvers: Maneuvers, solver: Solver, timings: dict[str, float]) -> Plan:
    cause = f" ({failure})" if (failure := getattr(solver, "failure", "")) else ""
    warnings.warn(f"the solver {name_of(solver)} gave no valid answer{cause}, so the ego brakes in lane", stacklevel=1)
    scene, settings, candidates = moment.scene, moment.settings, maneuvers.candidates
    table = np.empty_like(maneuvers.common)
    fill_table(maneuvers, (scene.modes["probability"] > 0) & ~hedged, table)
    fastest = max(scene.ego[SPEED] - settings.speed_lag * settings.comfortable_braking, candidates.speeds[0])
    table[:, candidates.speeds > fastest] = np.inf
    target, pace, _ = best_in_lane(maneuvers, table, OWN_SIDE)
    branch = Branch(1.0, np.empty((settings.horizon + 1, N_STATES)), np.empty((settings.horizon, N_INPUTS)))
    drive_candidate(scene, candidates, target, pace, settings, branch.states, branch.inputs)
    step = len(branch.inputs) - 1
    return Plan((branch,), step, fallback=True, timings=timings, solver=FAIL_SAFE, prediction=moment.prediction)
