"""Which car has which row of the observation."""

import numbers
from collections import deque
from collections.abc import Hashable, Sequence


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
