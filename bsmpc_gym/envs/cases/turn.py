"""A left turn across one oncoming car, which may turn left too and so leave the way free."""

from dataclasses import dataclass, replace
from typing import Annotated

from bsmpc_gym.envs.built_in import load_built_in
from bsmpc_gym.envs.cases.base import Case
from bsmpc_gym.support.checks import Within
from bsmpc_gym.world.scenario import Scenario
from bsmpc_gym.world.town.description import SLOWING, Slowing, Town, User

START = (0.0, 60.0)  # m along its arm: going straight on, it is at the junction 4 to 10 s later, and the ego after 6
DURATION = 40.0  # s


@dataclass(frozen=True)
class LeftTurn(Case):
    """The harder the car slows for its turn, the later it begins to, and the later the turn shows."""

    kind = "left-turn"

    turns: Annotated[float, Within(0, 1)] = 0.5  # its chance of turning, to the nearest per cent
    slowing: Slowing = SLOWING

    def scenario(self) -> Scenario:
        scene, percent = load_built_in(self.kind), round(100 * self.turns)
        assert isinstance(scene.town, Town)
        car = User(("east",), ("south",) * percent + ("west",) * (100 - percent), START)
        return replace(scene, duration=DURATION, town=replace(scene.town, slowing=self.slowing, users=(car,)))
