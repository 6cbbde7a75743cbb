"""B-SMPC and its baselines: one pipeline, from an observation with predictions to a `Plan`."""

from typing import Any

from bsmpc_gym.planning.answer import as_plan
from bsmpc_gym.planning.failsafe import fail_safe
from bsmpc_gym.planning.maneuvers.choice import plan_maneuvers
from bsmpc_gym.planning.memory import Memory
from bsmpc_gym.planning.plan import Plan, Proposal, checked_proposal, judge_proposal
from bsmpc_gym.planning.settings import Settings
from bsmpc_gym.planning.solvers.base import Solver, name_of
from bsmpc_gym.planning.solving import solve_tree
from bsmpc_gym.planning.stages import choose_stages
from bsmpc_gym.planning.stopwatch import Stopwatch
from bsmpc_gym.planning.tree.branches import form_branches
from bsmpc_gym.planning.tree.branching import BranchingTime, branching_step
from bsmpc_gym.planning.tree.clustering import Clustering, all_in_one, cluster
from bsmpc_gym.planning.tree.scenarios import find_scenarios
from bsmpc_gym.world.observation import Observation


class Planner:
    """Plans a tree of trajectories from each observation of an episode.

    The keywords are the fields of `Settings`. ``clustering``, ``branching_time`` and ``solver`` replace a stage with
    plain Python: see `Clustering`, `BranchingTime` and `Solver`. Between steps it remembers only the lane that it
    aims for, and its escape in an emergency.
    """

    def __init__(
        self,
        /,
        *,
        clustering: Clustering | None = None,
        branching_time: BranchingTime | None = None,
        solver: Solver | str | None = None,
        **settings: Any,
    ) -> None:
        named = {"solver": solver} if isinstance(solver, str) else {}
        self.settings = Settings.from_mapping(settings | named)
        self.clustering, self.branching_time, self.solver = choose_stages(
            self.settings, clustering, branching_time, None if named else solver
        )
        self._memory = Memory(self.settings)

    def reset(self) -> None:
        """Begin a new episode. `plan` does so by itself when the time has not moved on."""
        self._memory.forget(self.solver)

    def plan(self, obs: Observation, proposal: Proposal | None = None) -> Plan:
        """``proposal`` is a lane and a speed to drive if they are safe, in place of the planner's own choice."""
        watch = Stopwatch()
        scene, prediction, places, aim, settings = self._memory.observe(obs, self.solver)
        maneuvers = plan_maneuvers(scene, aim, checked_proposal(proposal), settings)  # eq. 10
        watch.lap("maneuvers")
        scenarios = find_scenarios(scene.modes, maneuvers, aim, settings)  # eq. 12
        labels = cluster(self.clustering, scenarios)
        branches = form_branches(scene.modes, maneuvers, scenarios, labels, settings)  # eq. 13 and 14
        watch.lap("clustering")
        step = branching_step(self.branching_time, branches, prediction)  # eq. 19
        watch.lap("branching")
        answer = solve_tree(self.solver, scene, maneuvers, branches, step, settings, watch)  # eq. 9

        if answer.needs_backup:  # the branches part too late to go their ways: one way for all may still do
            joint = form_branches(scene.modes, maneuvers, scenarios, all_in_one(scenarios), settings)
            backup = solve_tree(self.solver, scene, maneuvers, joint, step, settings, watch)
            answer = min(answer, backup, key=lambda option: option.rank)
        if answer.is_valid:
            plan = as_plan(answer, scene, places, settings, name_of(self.solver), watch.timings)
        else:
            plan = fail_safe(scene, maneuvers, settings, name_of(self.solver), watch.timings)
        return plan if proposal is None else judge_proposal(plan, proposal, aim.own_lane, settings.cluster_speed)
