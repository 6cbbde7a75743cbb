"""The wrapper that draws an agent's plan."""

import warnings
from typing import Any, SupportsFloat

import gymnasium

from bsmpc_gym.planning.plan import Plan
from bsmpc_gym.rendering.frames.trail import Trail
from bsmpc_gym.rendering.renderer import Renderer
from bsmpc_gym.support.checks import InputError


class PlanOverlay(gymnasium.Wrapper, gymnasium.utils.RecordConstructorArgs):
    """Adds ``agent.plan`` to the env's picture, and the predictions if it is wrapped around `PredictorWrapper`.

    Any agent whose ``plan`` is a `Plan` is drawn alike. With ``render_mode="human"``, ``step`` first shows the state
    that the agent acted on, with the plan that it made for it; the episode's last state follows its last step.
    With ``"rgb_array"``, ``render`` gives the present state with what is left of the agent's latest plan.
    """

    def __init__(self, env: gymnasium.Env, agent: object) -> None:
        if not hasattr(getattr(env, "unwrapped", None), "shows_itself"):
            raise InputError(
                f"PlanOverlay takes a single HighwayOvertake-v0 env and an agent, not {type(env).__name__}; "
                'to draw a plan in highway-env, use gym.make("HighwayOvertake-v0", scenario="highway-v0")'
            )
        if env.render_mode == "rgb_array_list":
            raise InputError('use render_mode="rgb_array", and wrap the PlanOverlay in RenderCollection')
        if isinstance(agent, str | type):
            raise InputError(f"PlanOverlay takes the agent itself, as make_agent returns it, not {agent!r}")
        gymnasium.utils.RecordConstructorArgs.__init__(self, agent=agent, _disable_deepcopy=True)
        super().__init__(env)
        self.agent = agent
        self._world: Any = env.unwrapped
        env.set_wrapper_attr("shows_itself", False)
        self._renderer = Renderer()
        self._trail: Trail | None = None
        self._obs: Any = None

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        self._obs, info = self.env.reset(seed=seed, options=options)
        name = getattr(self.agent, "name", None)
        title = name if isinstance(name, str) else type(self.agent).__name__
        self._trail = Trail(self._world.scenario, title, info.get("seed"))
        return self._obs, info

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        self._present()
        self._obs, reward, terminated, truncated, info = self.env.step(action)
        if terminated or truncated:
            self._present()
        truncated |= self._renderer.report_closing(info)
        return self._obs, reward, terminated, truncated, info

    def render(self) -> Any:
        return self._renderer.array(self._record()) if self.render_mode == "rgb_array" else self.env.render()

    def close(self) -> None:
        self._renderer.close()
        super().close()

    def _present(self) -> None:
        """Keep this moment for the charts, and show it if there is a window."""
        if self.render_mode == "human":
            self._renderer.show(self._record())
        elif self.render_mode is not None:
            self._record()

    def _record(self) -> Trail:
        if self._trail is None:
            raise gymnasium.error.ResetNeeded("call reset() before step() or render()")
        plan = getattr(self.agent, "plan", None)
        if plan is not None and not isinstance(plan, Plan):
            warnings.warn(f"agent.plan is not drawn: it is a {type(plan).__name__}, not a bsmpc_gym.Plan", stacklevel=2)
            plan = None
        self._trail.record(self._world.snapshot(), self._obs, plan)
        return self._trail
