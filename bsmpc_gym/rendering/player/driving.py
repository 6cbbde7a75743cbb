"""The arrow keys as the controls of a car. The road runs from left to right, so up is the lane to the left."""

from weakref import WeakSet

ARROWS = ("up", "down", "left", "right")
HINT = "← →: brake, speed up     ↑ ↓: change lane     Space: pause"

drivers: "WeakSet[DrivingKeys]" = WeakSet()  # while there is one, a window that is playing hands it the arrow keys


class DrivingKeys:
    """What the driver has done with the keys."""

    def __init__(self) -> None:
        self._held: set[str] = set()
        self._struck: list[str] = []
        drivers.add(self)

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return DrivingKeys, ()

    def press(self, key: str) -> None:
        if key not in self._held:  # a held key repeats
            self._held.add(key)
            self._struck.append(key)

    def release(self, key: str) -> None:
        self._held.discard(key)

    def take(self) -> tuple[int, int]:
        """Since the last call: the lanes to move to the left, and the pedal, which is -1 to brake and 1 to speed up."""
        struck, self._struck = self._struck, []
        pedals = self._held.union(struck)
        return struck.count("up") - struck.count("down"), -1 if "left" in pedals else int("right" in pedals)
