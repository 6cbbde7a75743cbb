"""B-SMPC and its baselines: one pipeline, from an observation and a prediction to a `Plan`."""

import math
from collections.abc import Iterator
from dataclasses import replace
from time import perf_counter

import numpy as np

from bsmpc_gym.planning.branching import branching_step
from bsmpc_gym.planning.candidates import N_LANES
from bsmpc_gym.planning.clustering import MAX_LISTED, Branches, cluster_scenarios, joint_branch
from bsmpc_gym.planning.dismissal import new_suspicions, watch_modes
from bsmpc_gym.planning.failsafe import brake_in_lane
from bsmpc_gym.planning.formulation import Formulation, build_problem
from bsmpc_gym.planning.intent import new_intent, reconsider
from bsmpc_gym.planning.maneuvers import Choice, Maneuvers, best_in_lane, plan_maneuvers
from bsmpc_gym.planning.plan import STAGES, Branch, Maneuver, Plan
from bsmpc_gym.planning.problem import TOLERANCE, Trajectories, check
from bsmpc_gym.planning.scene import Scene, build_scene
from bsmpc_gym.planning.settings import Settings
from bsmpc_gym.planning.solvers.base import Solver, make_solver
from bsmpc_gym.planning.warm_start import warm_start
from bsmpc_gym.prediction.base import Prediction
from bsmpc_gym.world.checks import InputError
from bsmpc_gym.world.conventions import HORIZON, Record
from bsmpc_gym.world.observation import View

EVASION_CLEARANCE = 0.1  # m


class Planner:
    """Plans one episode, step by step. It remembers its last plan, its aim, and what each SV may be up to."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.solver = make_solver(settings.solver)
        self._second_solver = make_solver("tree")
        self._numbers = settings.as_record()
        bare = replace(
            settings, chance_constraints=False, clearance=EVASION_CLEARANCE, side_clearance=EVASION_CLEARANCE
        )
        self._bare_numbers = bare.as_record()
        self.reset()

    def reset(self) -> None:
        self.previous: Plan | None = None
        self._intent = new_intent()
        self._suspicions = new_suspicions((0, 0))

    def plan(self, view: View, prediction: Prediction) -> Plan:
        self._timings, self._lap_start = dict.fromkeys(STAGES, 0.0), perf_counter()
        scene = self._scene(view, prediction)
        maneuvers = plan_maneuvers(scene, self._intent, self._numbers)
        self._lap("maneuvers")
        branches = self._branches(scene, maneuvers)
        self._lap("clustering")
        step = self._branching_step(branches, prediction)
        self._lap("branching")
        self.previous = (
            self._solve(scene, maneuvers, branches, step, self._numbers)
            or self._back_up(scene, maneuvers, self._numbers)
            or self._evade(scene, view, prediction)
        )
        reconsider(self._intent, branches.losses, self._numbers)
        return self.previous

    def warm_up(self, view: View, prediction: Prediction) -> None:
        self.solver.prepare(1 if self.settings.scenarios in ("joint", "likeliest") else self.settings.max_branches)
        self.plan(view, prediction)
        scene = build_scene(view, prediction, self._numbers, likeliest_only=True)
        self._evade(scene, view, prediction)
        brake_in_lane(scene)
        self.reset()

    def _evade(self, scene: Scene, view: View, prediction: Prediction) -> Plan:
        """Start from the maneuvers that just avoid the likeliest modes.

        The car is nimbler than any maneuver, so it may yet keep every margin. If not, the fail-safe drives: the same
        with next to no margin, or else braking in lane.
        """
        bare = build_scene(view, prediction, self._bare_numbers, likeliest_only=True)
        maneuvers = plan_maneuvers(bare, self._intent, self._bare_numbers)
        if plan := self._back_up(scene, maneuvers, self._numbers):
            return plan
        if plan := self._back_up(bare, maneuvers, self._bare_numbers):
            return replace(plan, fallback=True)
        states, inputs = brake_in_lane(bare)
        self._lap("solve")
        return Plan((Branch(1.0, states[0], inputs[0]),), fallback=True, timings=self._timings)

    def _scene(self, view: View, prediction: Prediction) -> Scene:
        scene = build_scene(view, prediction, self._numbers, self.settings.scenarios == "likeliest")
        if self._suspicions.shape != scene.modes.shape:
            self._suspicions = new_suspicions(scene.modes.shape)
        watch_modes(scene, view.vehicle_ids, self._suspicions, self._numbers)
        return scene

    def _branches(self, scene: Scene, maneuvers: Maneuvers) -> Branches:
        kind = self.settings.scenarios
        if kind in ("joint", "likeliest"):
            return joint_branch(scene.modes, maneuvers, _by_cost(maneuvers)[0], True)
        if kind == "listed":
            count = math.prod(np.count_nonzero(scene.modes["probability"], axis=1).clip(1).tolist())
            if count > MAX_LISTED:
                raise InputError(
                    f"{count} scenarios are too many to plan without clustering; the limit is {MAX_LISTED}"
                )
        return cluster_scenarios(scene.modes, maneuvers, self._numbers, kind == "listed")

    def _branching_step(self, branches: Branches, prediction: Prediction) -> int:
        if self.settings.branching_step is None or len(branches.items) == 1:
            return branching_step(branches, prediction, self.settings.dtw_threshold)
        return min(self.settings.branching_step, HORIZON - 1)

    def _back_up(self, scene: Scene, maneuvers: Maneuvers, numbers: Record) -> Plan | None:
        """Try each lane's maneuver in turn, as one branch that answers all modes."""
        for choice in _by_cost(maneuvers):
            branches = joint_branch(scene.modes, maneuvers, choice, False)
            if plan := self._solve(scene, maneuvers, branches, HORIZON - 1, numbers):
                return plan
        return None

    def _solve(self, scene: Scene, maneuvers: Maneuvers, branches: Branches, step: int, numbers: Record) -> Plan | None:
        if not len(branches.items):
            return None
        formulation = build_problem(scene, maneuvers, branches, step, numbers)
        self._lap("constraints")
        for solver, guess in self._attempts(formulation, branches):
            inputs = solver.solve(formulation.problem, guess)
            self._lap("solve")
            verdict = check(formulation.problem, inputs)
            self._lap("check")
            if verdict.violation <= TOLERANCE:
                return self._assemble(scene, branches, formulation, Trajectories(verdict.states, inputs))
        return None

    def _attempts(self, formulation: Formulation, branches: Branches) -> Iterator[tuple[Solver, Trajectories]]:
        """The chosen solver from a warm start; then the tree solver from the maneuvers' own paths."""
        guess = warm_start(formulation.sketch, branches, self.previous)
        yield self.solver, guess
        if guess is not formulation.sketch or self.settings.solver != "tree":
            yield self._second_solver, formulation.sketch

    def _assemble(self, scene: Scene, branches: Branches, formulation: Formulation, solution: Trajectories) -> Plan:
        answered = (branches.modes[:, :, None] >> np.arange(scene.modes.shape[1])) & 1 != 0
        slots, modes = scene.modes["dismissed"].nonzero()
        return Plan(
            branches=tuple(
                Branch(
                    probability,
                    solution.states[b],
                    solution.inputs[b],
                    Maneuver(lane, max(speed, 0.0), d),
                    answered[b],
                    formulation.keep_out[b],
                )
                for b, (probability, lane, speed, d, _, _) in enumerate(branches.items.tolist())
            ),
            branching_step=formulation.problem.branching_step,
            critical=tuple(branches.critical.nonzero()[0].tolist()),
            dismissed=tuple(zip(slots.tolist(), modes.tolist(), strict=True)),
            timings=self._timings,
        )

    def _lap(self, stage: str) -> None:
        now = perf_counter()
        self._timings[stage] += now - self._lap_start
        self._lap_start = now


def _by_cost(maneuvers: Maneuvers) -> list[Choice]:
    """Each lane's best answer to all modes at once, the cheapest first."""
    choices = [best_in_lane(maneuvers.candidates[0], maneuvers.sets.joint, side) for side in range(N_LANES)]
    return sorted(choices, key=lambda choice: choice.cost)
