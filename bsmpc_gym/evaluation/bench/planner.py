"""The time of a planning step: by solver, in the tail, and against the number of SVs."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from time import perf_counter

import numpy as np
from threadpoolctl import threadpool_limits

from bsmpc_gym.agents.base import Agent
from bsmpc_gym.agents.factory import make_agent
from bsmpc_gym.agents.mpc import MPCAgent
from bsmpc_gym.envs.catalog import DEFAULT_SCENARIO, load_scenario
from bsmpc_gym.evaluation.bench.rows import CrowdPoint, Effort, Row
from bsmpc_gym.evaluation.rollout import Step, drive, make_env
from bsmpc_gym.evaluation.study.seeds import choose_seeds
from bsmpc_gym.prediction.iaimm import IAIMMKF
from bsmpc_gym.world.conventions import DT
from bsmpc_gym.world.observation import Observation

REFERENCES = {  # what `bsmpc` is timed against, and the speed-up wanted over it
    "paper": ("act of paper-bsmpc / of bsmpc", 100),
    "ipopt": ("act with IPOPT / with the tree solver", 12),
    "fatrop": ("act with Fatrop / with the tree solver", 5),
}
CROWDS, CROWD_LANES, CROWD_DURATION = (2, 4, 8, 16, 24, 32, 40), 4, 10.0
MERGE, MERGE_CARS, MERGE_DURATION = "dense-merge", 14, 15.0  # so many cars stay beside the ego for so many seconds


def compare_solvers(effort: Effort) -> Iterator[Row]:
    """Drive each episode once, then show its observations to each agent and to the predictor in turn."""
    env, predictor = make_env(), IAIMMKF()
    agents: dict[str, Agent] = {solver: warm_agent(solver) for solver in ("tree", "ipopt", "fatrop")}
    agents["paper"] = make_agent("paper-bsmpc")
    ms: dict[str, list[float]] = {name: [] for name in (*agents, "predictor")}
    with threadpool_limits(1):  # again, for the BLAS that CasADi has only just loaded
        for seed in study_seeds(effort.solver_episodes):
            observations = [step.obs for step in drive(env, agents["tree"], seed)][:-1]
            for solver, agent in agents.items():
                ms[solver] += _replay(agent.act, observations)
            ms["predictor"] += _replay(predictor.predict, observations)

    median = {name: float(np.median(times)) for name, times in ms.items()}
    for solver, (name, wanted) in REFERENCES.items():
        detail = f"{median[solver]:.3g} ms against {median['tree']:.3g} ms, {len(ms[solver]):,} steps"
        speed_up = median[solver] / median["tree"]
        yield Row(f"{solver}_over_tree", name, speed_up, "x", detail, wanted)
    share, detail = median["predictor"] / median["tree"], f"{median['predictor']:.3g} ms"
    yield Row("predictor_over_act", "Predictor step / act", share, "x", detail, at_most=0.25)


def time_study(effort: Effort) -> Iterator[Row]:
    """Every step of the default scenario in closed loop, second chances and the fail-safe included."""
    env, agent = make_env(), warm_agent()
    ms = [one for seed in study_seeds(effort.study_episodes) for one in act_ms(drive(env, agent, seed))]
    median, p99, slowest = np.percentile(ms, [50, 99, 100]).tolist()
    yield Row("act_median", "act, median", median, "ms", f"{effort.study_episodes} episodes, {len(ms):,} steps")
    yield Row("act_p99_over_median", "act, p99 / median", p99 / median, "x", f"{p99:.3g} ms", at_most=5)
    yield Row("act_slowest", "act, slowest step", slowest, "ms", at_most=1e3 * DT)


def time_crowds(effort: Effort) -> Iterator[CrowdPoint]:
    agent, predictor = warm_agent(), IAIMMKF()
    for n_vehicles in CROWDS:
        env = make_env(n_lanes=CROWD_LANES, n_vehicles=n_vehicles, duration=CROWD_DURATION, reactive=True)
        ms, predictor_ms = [], []
        for seed in study_seeds(effort.crowd_episodes):
            steps = list(drive(env, agent, seed))
            ms += act_ms(steps)
            predictor_ms += _replay(predictor.predict, [step.obs for step in steps])
        median, p99 = np.percentile(ms, [50, 99]).tolist()
        yield CrowdPoint(n_vehicles, median, p99, float(np.median(predictor_ms)))


def time_merges(effort: Effort) -> Iterator[Row]:
    """The steps until the ego has merged. Default episodes run in between, as the machine's speed may change."""
    scene = load_scenario(MERGE)
    assert scene.queue is not None
    queue = replace(scene.queue, count=MERGE_CARS - len(scene.vehicles))
    env, agent = make_env(replace(scene, queue=queue, duration=MERGE_DURATION)), warm_agent()
    default_env, ms, default_ms = make_env(), [], []
    for seed in study_seeds(effort.solver_episodes):
        ms += act_ms(step for step in drive(env, agent, seed) if not step.snapshot.goal_reached)
        default_ms += act_ms(drive(default_env, agent, seed))
    median, p99 = np.percentile(ms, [50, 99]).tolist()
    name = f"act while merging among {MERGE_CARS} cars"
    usual = float(np.median(default_ms))
    detail = f"{median:.3g} ms against {usual:.3g} ms"
    yield Row("merge_over_default", f"{name} / with 2", median / usual, "x", detail, at_most=3)
    yield Row("merge_p99", f"{name}, p99", p99, "ms", at_most=10)


def crowd_row(point: CrowdPoint, default_ms: float) -> Row:
    measure = f"act with {point.n_vehicles} SVs on {CROWD_LANES} lanes / with 2"
    return Row("crowd_over_default", measure, point.act_ms / default_ms, "x", f"{point.act_ms:.3g} ms", at_most=5)


def act_ms(steps: Iterable[Step]) -> list[float]:
    """Of one episode, whose first step is the reset."""
    return [1e3 * step.seconds for step in steps][1:]


def warm_agent(solver: str = "tree") -> MPCAgent:
    agent = MPCAgent(solver=solver)
    agent.warm_up()
    return agent


def study_seeds(count: int) -> Sequence[int]:
    """Spread over the study's grid."""
    return choose_seeds(load_scenario(DEFAULT_SCENARIO), count, None)


def _replay(function: Callable[[Observation], object], observations: Sequence[Observation]) -> list[float]:
    """The milliseconds of each call. An episode's first observation resets agents and predictors by itself."""
    ms = []
    for obs in observations:
        start = perf_counter()
        function(obs)
        ms.append(1e3 * (perf_counter() - start))
    return ms
