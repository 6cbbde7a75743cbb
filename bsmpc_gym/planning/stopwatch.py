"""The time that each stage of a plan takes."""

from time import perf_counter

from bsmpc_gym.planning.plan import STAGES


class Stopwatch:
    def __init__(self) -> None:
        self.timings = dict.fromkeys(STAGES, 0.0)
        self._last = perf_counter()

    def lap(self, stage: str) -> None:
        """Count the seconds since the last lap towards this stage."""
        now = perf_counter()
        self.timings[stage] += now - self._last
        self._last = now
