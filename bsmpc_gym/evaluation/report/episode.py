"""One episode's record, as users and reports read it."""

from dataclasses import dataclass, field, fields
from typing import Any, Self

from bsmpc_gym.evaluation.metrics import Metrics
from bsmpc_gym.evaluation.study.outline import Outline
from bsmpc_gym.evaluation.study.trial import PlainData
from bsmpc_gym.world.conventions import DT


@dataclass(frozen=True)
class Episode:
    """How one agent did on one scenario with one seed."""

    agent: str
    scenario: str
    seed: int
    error: str | None  # what the agent or the predictor raised
    traceback: str | None
    metrics: Metrics
    replay: str  # the command that drives this episode again
    sketches: dict[str, Any] = field(repr=False, compare=False)  # if it may be among the worst

    @classmethod
    def of(cls, outline: Outline, record: PlainData) -> Self:
        known = {field.name for field in fields(Metrics)}  # a later release may have stored more
        return cls(
            **{key: record[key] for key in ("agent", "scenario", "seed", "error", "traceback")},
            metrics=Metrics(**{key: value for key, value in record["metrics"].items() if key in known}),
            replay=outline.replay(record["agent"], record["scenario"], record["seed"]),
            sketches=record.get("sketches", {}),
        )

    @property
    def failed(self) -> bool:
        return self.metrics.failed or self.error is not None

    @property
    def completed(self) -> bool:
        """Whether it ran to its end, be it with the fail-safe's help."""
        return not (self.metrics.collision or self.metrics.off_road or self.error is not None)

    @property
    def cause(self) -> str:
        """Why it failed, in words."""
        metrics, when = self.metrics, f"at {self.metrics.steps * DT:.1f} s"
        causes = {
            f"collision {when}": metrics.collision,
            f"off the road {when}": metrics.off_road,
            f"{metrics.fallback_steps} fail-safe step{'s' * (metrics.fallback_steps > 1)}": metrics.fallback_steps,
            "ran a red light or a stop sign": metrics.red_lights_run,
            f"{self.error} ({when})": self.error,
        }
        return ", ".join(cause for cause, applies in causes.items() if applies)
