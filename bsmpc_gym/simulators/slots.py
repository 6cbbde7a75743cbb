"""The ego's sensor, and which car has which row of the observation."""

import numbers
from collections import deque
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Annotated

from bsmpc_gym.support.checks import Checked, Within
from bsmpc_gym.world.vehicles import MAX_VEHICLES

SLOTS = 32


@dataclass(frozen=True)
class Sensor(Checked):
    """What the ego sees of the other cars."""

    slots: Annotated[int, Within(1, MAX_VEHICLES)] = SLOTS
    sensor_range: Annotated[float, Within(1, 10_000)] | None = None  # m to a car's nearest point; None is any distance
    noise: Annotated[float, Within(0, 10)] = 0.0  # a factor on the noise of ``HighwayOvertake-v0``


class Slots:
    """A car keeps its slot for as long as it is seen. A slot that falls free is the last to be given out again."""

    def __init__(self, count: int) -> None:
        self._free = deque(range(count))
        self._taken: dict[Hashable, int] = {}
        self._numbers: dict[Hashable, int] = {}
        self._used: set[int] = set()

    def assign(self, names: Sequence[Hashable]) -> list[int]:
        """The slot of each of these cars. All others lose theirs."""
        self._free.extend(slot for name, slot in self._taken.items() if name not in names)
        self._taken = {name: self._taken[name] if name in self._taken else self._free.popleft() for name in names}
        return list(self._taken.values())

    def number(self, name: Hashable) -> int:
        """The car's id in the observation: its own if that is a whole number, or else one that no other car has."""
        if name not in self._numbers:
            number = int(name) if isinstance(name, numbers.Integral) and 0 <= int(name) < 2**62 else len(self._used)
            while number in self._used:
                number += 1
            self._numbers[name] = number
            self._used.add(number)
        return self._numbers[name]
