"""One entrant on one course with one seed, cut off from all other episodes."""

import copy
import random
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from typing import Any, TypeAlias

import numpy as np

from bsmpc_gym.evaluation.courses import Course
from bsmpc_gym.evaluation.entrants import Entrant
from bsmpc_gym.evaluation.metrics import measure
from bsmpc_gym.evaluation.rollout import Step, drive, make_env, seed_global_generators

Record: TypeAlias = dict[str, Any]  # plain data, as stored in JSON

TIMED_STAGES = ("solve", "clustering", "branching")  # of `Plan.timings`


class Trial:
    """Iterating drives the episode. If the agent or the predictor raises, it ends there, and ``error`` says why."""

    def __init__(self, entrant: Entrant, course: Course, seed: int) -> None:
        self.entrant, self.course, self.seed = entrant, course, seed
        self.env = make_env(course.scenario, predictor=copy.deepcopy(entrant.predictor))
        self.world: Any = self.env.unwrapped
        self.error: str | None = None
        self.traceback: str | None = None

    def __iter__(self) -> Iterator[Step]:
        step = None
        self._warm_up()
        try:
            with _seeded(self.seed):
                for step in drive(self.env, self.entrant.make(), self.seed):
                    yield step
        except (Exception, SystemExit) as error:
            self.error = " ".join(f"{type(error).__name__}: {error}".split())
            self.traceback = traceback.format_exc()
        if step is None:  # it raised before the start, which is all that there is to score
            yield Step(self.world.reset(seed=self.seed)[0], self.world.snapshot())

    def record(self, **findings: Any) -> Record:
        """What was found in this trial, with what identifies it."""
        identity = {"agent": self.entrant.label, "scenario": self.course.label, "seed": self.seed}
        return identity | {"error": self.error, "traceback": self.traceback} | findings

    def _warm_up(self) -> None:
        """Keep compilation out of the timings. An agent that cannot be made shows that in the episode."""
        if not self.entrant.warm:
            self.entrant.warm = True
            with suppress(Exception, SystemExit):
                getattr(self.entrant.make(), "warm_up", lambda: None)()


def score_driving(trial: Trial) -> Record:
    """The episode's metrics, and the milliseconds of each step."""
    times: dict[str, list[float]] = {}

    def timed(step: Step) -> Step:
        if step.action is not None:
            stages = step.plan.timings if step.plan else {}
            seconds = {"act": step.seconds} | {stage: stages[stage] for stage in TIMED_STAGES if stage in stages}
            for name, value in seconds.items():
                times.setdefault(name, []).append(round(1e3 * float(value), 4))
        return step

    metrics = measure(trial.course.scenario, map(timed, trial))
    return trial.record(metrics=asdict(metrics), milliseconds=times)


@contextmanager
def _seeded(seed: int) -> Iterator[None]:
    """Seed the global generators before the agent is made, and give the caller its own back afterwards."""
    python_state, numpy_state = random.getstate(), np.random.get_state()  # noqa: NPY002
    seed_global_generators(seed)
    try:
        yield
    finally:
        random.setstate(python_state)
        np.random.set_state(numpy_state)  # noqa: NPY002
