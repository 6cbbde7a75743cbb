"""One agent's episode in ``bsmpc run``."""

from pathlib import Path
from types import SimpleNamespace
from typing import Any

from bsmpc_gym.agents.factory import make_agent
from bsmpc_gym.compiler.cold_start import expect
from bsmpc_gym.envs.highway import HighwayOvertakeEnv
from bsmpc_gym.evaluation.human import beside_human
from bsmpc_gym.evaluation.metrics import Tally, measure
from bsmpc_gym.evaluation.rollout import drive as roll_out
from bsmpc_gym.evaluation.rollout import make_env
from bsmpc_gym.evaluation.trajectory import trajectory_rows
from bsmpc_gym.prediction.factory import horizon_of
from bsmpc_gym.rendering.frames.trail import Trail
from bsmpc_gym.world.conventions import DT
from bsmpc_gym.world.recording import Snapshot
from bsmpc_gym.world.scenario import Scenario


class Drive:
    """An episode that is scored as it goes. If ``drawn``, it fills ``trail``; if ``kept``, it fills ``steps``."""

    def __init__(
        self, spec: str, settings: dict[str, Any], scene: Scenario, predictor: str, seed: int, drawn: bool, kept: bool
    ) -> None:
        self.name, self.finished = spec, False
        self._drawn, self._kept = drawn, kept
        agent = make_agent(spec, **settings)
        expect(_score_a_step)
        env = make_env(scene, predictor=predictor, horizon=horizon_of(agent))
        if drawn and hasattr(agent, "warm_up"):
            agent.warm_up()  # or the picture would stall when the fail-safe is first needed
        self.trail = Trail(scene, Path(spec).name + " with the oracle" * (predictor.lower() == "oracle"), seed)
        self._steps = roll_out(env, agent, seed)
        self.now = next(self._steps)
        self._tally = Tally(scene, self.now.snapshot)
        self.steps = [self.now]

    def advance(self) -> None:
        """Take a step. The trail gets the moment before it with the plan made for that, and at last the end."""
        before, step = self.now, next(self._steps, None)
        if step is None:
            self.finished = True
        else:
            self.now = step
            self._tally.add(step)
            if self._kept:
                self.steps.append(step)
        if self._drawn:
            self.trail.record(before.snapshot, before.obs, self.now.plan, step.seconds if step else 0.0)

    @property
    def snapshots(self) -> list[Snapshot]:
        return self._tally.snapshots

    def rows(self) -> list[dict[str, Any]]:
        """For ``--trajectory``."""
        lanes, actions = self.trail.scenario.roadway_of(self.now.snapshot).lanes, [None, *self._tally.actions[1:]]
        moments = zip(self.snapshots, actions, strict=False)
        return [{"agent": self.name} | row for now, action in moments for row in trajectory_rows(lanes, now, action)]

    def report(self) -> dict[str, Any]:
        """As ``--json`` gives it. After a takeover, it has the figures of this drive and of the recorded one."""
        scenario, metrics = self.trail.scenario, self._tally.metrics()
        report: dict[str, Any] = {"agent": self.name, "scenario": scenario.name, "seed": self.trail.seed}
        report["finished"] = self.finished
        report |= {name: value for name, value in vars(metrics).items() if name != "goal_reached" or value is not None}
        if conduct := self._tally.people():
            own, human = beside_human(scenario, self.snapshots)
            report |= {"own": own._asdict(), "human": human._asdict() | conduct._asdict()}
        return report


def _score_a_step() -> None:
    """A rehearsal, so that the metrics are compiled beside the rest."""
    env = HighwayOvertakeEnv(duration=DT)
    coasting: Any = SimpleNamespace(act=lambda obs: (0.0, 0.0))
    measure(env.scenario, roll_out(env, coasting, 0))
