"""``bsmpc compile``."""

from dataclasses import replace
from time import perf_counter

from bsmpc_gym.support.checks import InputError


def compile() -> None:
    """Fill the cache of machine code, so that later runs start at once: in a Dockerfile, say."""
    from bsmpc_gym.agents.mpc import plan_one_step
    from bsmpc_gym.compiler.cache import folders
    from bsmpc_gym.compiler.cold_start import Entry, fill_cache, find_missing
    from bsmpc_gym.envs.dynamics import run

    if not isinstance(run, Entry):
        raise InputError("NUMBA_DISABLE_JIT is set, so nothing can be compiled")
    rehearsals = plan_one_step, _score_drivers, _step_learning_envs, _drive_in_town
    if not folders().writable and find_missing(*rehearsals):
        raise InputError("no folder for the cache is writable; set NUMBA_CACHE_DIR to one that is")
    start = perf_counter()
    count = fill_cache(*rehearsals)
    print(f"Compiled {count} functions in {perf_counter() - start:.0f} s." if count else "All is compiled already.")


def _score_drivers(scene: str = "cut-in", agents: tuple[str, ...] = ("idm", "fsm")) -> None:
    from bsmpc_gym.agents.factory import make_agent
    from bsmpc_gym.envs.catalog import load_scenario
    from bsmpc_gym.evaluation.metrics import measure
    from bsmpc_gym.evaluation.rollout import drive, make_env

    scenario = replace(load_scenario(scene), duration=0.2)
    for name in agents:
        measure(scenario, drive(make_env(scenario), make_agent(name), 0))


def _drive_in_town() -> None:
    import gymnasium

    scene = "left-turn:turns=0.5"  # it has no streams, whose warm-up would be slow in a rehearsal
    _score_drivers(scene, ("bsmpc", "idm"))
    env = gymnasium.make("UrbanDriveRL-v0", scenario=scene, disable_env_checker=True)
    env.reset(seed=0)
    env.step(env.action_space.sample())


def _step_learning_envs() -> None:
    import gymnasium

    for name in ("HighwayOvertake-v0", "HighwayOvertakeRL-v0"):
        for env in (gymnasium.make(name, disable_env_checker=True), gymnasium.make_vec(name, 2)):
            env.reset(seed=0)
            env.step(env.action_space.sample())
