"""One agent on one scenario with one seed, cut off from all other episodes."""

import copy
import random
import traceback
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from typing import Any, TypeAlias

import numpy as np

from bsmpc_gym.agents.base import Agent
from bsmpc_gym.evaluation.metrics import Tally
from bsmpc_gym.evaluation.rollout import Step, drive, make_env, seed_global_generators
from bsmpc_gym.evaluation.study.agents import StudyAgent
from bsmpc_gym.evaluation.study.scenarios import StudyScenario
from bsmpc_gym.evaluation.study.worst import Sketcher, ranks

PlainData: TypeAlias = dict[str, Any]  # as stored in JSON
Score: TypeAlias = Callable[["Trial"], PlainData]  # drives a trial, and returns its record


class Trial:
    """Iterating drives the episode. If the agent or the predictor raises, it ends there, and ``error`` says why."""

    def __init__(self, agent: StudyAgent, scenario: StudyScenario, seed: int) -> None:
        self.agent, self.scenario, self.seed = agent, scenario, seed
        predictor, wrapper = copy.deepcopy((agent.predictor, scenario.wrapper))
        seed_global_generators(seed)  # for a wrapper that draws when it is made
        self.env = make_env(scenario.definition, predictor=predictor, horizon=agent.horizon, wrapper=wrapper)
        self.world: Any = self.env.unwrapped
        self.driver: Agent | None = None  # the agent of this episode, once it is made
        self.error: str | None = None
        self.traceback: str | None = None

    def __iter__(self) -> Iterator[Step]:
        step = None
        self._warm_up()
        try:
            seed_global_generators(self.seed)  # before the agent is made
            self.driver = self.agent.make()
            for step in drive(self.env, self.driver, self.seed):
                yield step
        except (Exception, SystemExit) as error:
            self.note(error)
        if step is None:  # it raised before the start, which is all that there is to score
            yield Step(self.world.reset(seed=self.seed)[0], self.world.snapshot())

    def note(self, error: BaseException) -> None:
        """Keep what was raised, for the record."""
        words = " ".join([f"{type(error).__name__}: {error}", *getattr(error, "__notes__", ())])
        self.error = " ".join(words.split())
        self.traceback = "".join(traceback.format_exception(error))

    def record(self, **findings: Any) -> PlainData:
        """What was found in this trial, with what identifies it."""
        identity = {"agent": self.agent.label, "scenario": self.scenario.label, "seed": self.seed}
        return identity | {"error": self.error, "traceback": self.traceback} | findings

    def _warm_up(self) -> None:
        """Keep compilation out of the timings. An agent that cannot be made shows that in the episode."""
        if not self.agent.warm:
            self.agent.warm = True
            with suppress(Exception, SystemExit):
                getattr(self.agent.make(), "warm_up", lambda: None)()


def run_trial(score: Score, agent: StudyAgent, scenario: StudyScenario, seed: int) -> PlainData:
    with global_generators_kept():
        trial = Trial(agent, scenario, seed)
        with closing(trial.env):
            return score(trial)


def score_driving(trial: Trial, steps: Iterable[Step] | None = None) -> PlainData:
    """The episode's metrics, and the milliseconds of each step. An experiment passes the ``steps`` that it watches."""
    sketcher = Sketcher(trial.scenario.definition)
    tally = Tally.of(trial.scenario.definition, map(sketcher.add, trial if steps is None else steps))
    metrics, people = tally.metrics(), tally.people()
    milliseconds = {stage: np.round(1e3 * np.array(own, float), 4).tolist() for stage, own in tally.seconds.items()}
    sketches = sketcher.sketches(ranks(metrics, trial.scenario.label, trial.seed), trial.agent.worst)
    extras = {name: own for name, own in (("people", people and people._asdict()), ("sketches", sketches)) if own}
    return trial.record(metrics=dict(vars(metrics)), milliseconds=milliseconds, **extras)


@contextmanager
def global_generators_kept() -> Iterator[None]:
    """Put Python's and NumPy's global generators back afterwards as they were."""
    python_state, numpy_state = random.getstate(), np.random.get_state()  # noqa: NPY002
    try:
        yield
    finally:
        random.setstate(python_state)
        np.random.set_state(numpy_state)  # noqa: NPY002
