"""What every test run shares: one thread a process, repeatable Hypothesis runs, and one compilation."""

import os

from hypothesis import settings

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

settings.register_profile("repeatable", derandomize=True, deadline=None, database=None)
settings.load_profile("repeatable")


def pytest_configure(config):
    """Fill Numba's cache before parallel workers start, so that they do not each compile the same code."""
    if config.getoption("numprocesses", None) and not hasattr(config, "workerinput"):
        from bsmpc_gym import make_agent

        print("Compiling, if this is the first run (up to two minutes) ...", flush=True)
        make_agent("bsmpc").warm_up()
