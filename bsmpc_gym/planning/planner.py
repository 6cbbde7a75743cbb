"""B-SMPC and its baselines: one pipeline, from an observation with predictions to a `Plan`."""

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import pairwise
from time import perf_counter
from typing import Any

from bsmpc_gym.planning.answer import as_plan
from bsmpc_gym.planning.beliefs.base import Stage, checked_prediction
from bsmpc_gym.planning.failsafe import fail_safe
from bsmpc_gym.planning.maneuvers.aim import reconsidered
from bsmpc_gym.planning.maneuvers.choice import plan_maneuvers
from bsmpc_gym.planning.maneuvers.own_terms import Cost, name_terms, with_own_terms
from bsmpc_gym.planning.plan import STAGES, Plan, Proposal, checked_proposal, judge_proposal
from bsmpc_gym.planning.settings import Settings
from bsmpc_gym.planning.solvers.base import Solver
from bsmpc_gym.planning.solvers.solving import solve_tree
from bsmpc_gym.planning.stages import choose_stages, guarded
from bsmpc_gym.planning.state import State, first_state, next_state, perceive
from bsmpc_gym.planning.tree.branches import form_branches
from bsmpc_gym.planning.tree.branching import BranchingTime, branching_step
from bsmpc_gym.planning.tree.clustering import Clustering, all_in_one, cluster
from bsmpc_gym.planning.tree.scenarios import list_scenarios, require_listable
from bsmpc_gym.support.checks import InputError
from bsmpc_gym.world.observation import Observation, read_ego_size, read_view
from bsmpc_gym.world.town.observation import read_town

STAGE_KEYWORDS = ("reactions", "clustering", "branching_time", "solver", "costs")


class Planner:
    """Plans a tree of trajectories from each observation of an episode.

    Between steps it remembers the lane and the gap that it aims for, and what it believes of the other drivers.

    Args:
        costs: Terms ``f(candidates, obs)`` that add to the cost of each maneuver, as a list or a dict by name.
        reactions: A stage ``f(obs, prediction, plan)`` that returns the prediction to plan on. True is the built-in
            one, in which other drivers may make room. False leaves the stage out.
        clustering: A stage ``f(scenarios)`` that says which scenarios share a branch.
        branching_time: A stage ``f(branches, prediction)`` that returns the last shared input.
        solver: "tree", "ipopt", "fatrop", or an object with ``solve(problem, guess)``.
        **settings: Any of the settings that the page on agents lists.
    """

    def __init__(
        self,
        /,
        *,
        costs: Sequence[Cost] | Mapping[str, Cost] = (),
        reactions: Stage | bool = True,
        clustering: Clustering | None = None,
        branching_time: BranchingTime | None = None,
        solver: Solver | str | None = None,
        **settings: Any,
    ) -> None:
        named = {"solver": solver} if isinstance(solver, str) else {}
        self._costs = {name: partial(guarded, f"the cost {name}", term) for name, term in name_terms(costs).items()}
        self._given = reactions, clustering, branching_time, None if named else solver
        self.settings = Settings.from_mapping(settings | named)

    @property
    def settings(self) -> Settings:
        """Assigning other settings chooses the stages again, and begins a new episode."""
        return self._settings

    @settings.setter
    def settings(self, settings: Settings) -> None:
        if not isinstance(settings, Settings):
            raise InputError(f"settings must be made with dataclasses.replace(planner.settings, ...), not {settings!r}")
        self._stages, self._settings = choose_stages(settings, *self._given), settings
        self._state: State | None = None

    @property
    def solver(self) -> Solver:
        return self._stages.solver

    def reset(self) -> None:
        """Begin a new episode. `plan` does so by itself when the time has not moved on, or by more than the horizon."""
        self._state = None
        for stage in (*self._given[:-1], self.solver):
            getattr(stage, "reset", lambda: None)()

    def plan(self, obs: Observation, proposal: Proposal | None = None) -> Plan:
        """``proposal`` is a lane and a speed to drive if they are safe, in place of the planner's own choice."""
        clock, view, size, state = [perf_counter()], read_view(obs), read_ego_size(obs), self._state
        town = read_town(obs, view)
        if state is None or not state.leads_to(view, size):
            self.reset()
            state = first_state(view, town is not None, size, self._settings, self._stages.reactions)
        obs, stages, settings = {**obs, **view._asdict()}, self._stages, state.numbers

        given = prediction = checked_prediction(obs)  # eq. 1
        for stage in state.beliefs:
            prediction = stage(obs, prediction, state.plan)
        moment = perceive(state, view, town, given, prediction, checked_proposal(proposal))
        scene, modes = moment.scene, moment.scene.modes
        maneuvers = plan_maneuvers(scene, moment.rules, state.aim, settings)  # eq. 10
        maneuvers, own_terms = with_own_terms(self._costs, maneuvers, obs)
        clock.append(perf_counter())
        scenarios, hedged, prospects = list_scenarios(modes, maneuvers, settings)  # eq. 12
        if self._settings.lists_every_sv:
            require_listable(modes, hedged)
        labels = cluster(stages.clustering, scenarios)
        branches = form_branches(modes, hedged, maneuvers, scenarios, labels, settings)  # eq. 13 and 14
        clock.append(perf_counter())
        step = branching_step(stages.branching_time, branches, moment.merged.prediction)  # eq. 19
        clock.append(perf_counter())
        answers = [solve_tree(stages.solve, scene, maneuvers.candidates, branches, step, settings)]  # eq. 9
        if answers[0].needs_backup:  # the branches part too late to go their ways: one way for all may still do
            joint = form_branches(modes, hedged, maneuvers, scenarios, all_in_one(scenarios), settings)
            answers.append(solve_tree(stages.solve, scene, maneuvers.candidates, joint, step, settings))

        answer = min(answers, key=lambda option: option.rank)
        solving = map(sum, zip(*[option.seconds for option in answers], strict=True))
        timings = dict(zip(STAGES, [*[end - start for start, end in pairwise(clock)], *solving], strict=True))
        aim = reconsidered(state.aim, prospects, maneuvers.request, moment.elapsed, settings)
        if answer.is_valid:
            plan = as_plan(answer, moment, hedged, maneuvers, own_terms, aim, stages.solver, timings)
        else:
            plan = fail_safe(moment, hedged, maneuvers, stages.solver, timings)
        if proposal is not None:
            plan = judge_proposal(plan, proposal, maneuvers.lanes["index"].tolist(), self._settings.cluster_speed)
        self._state = next_state(state, moment, aim, plan)
        return plan
