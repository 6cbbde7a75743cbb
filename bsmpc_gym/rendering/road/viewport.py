"""What every layer of the road draws with."""

from typing import NamedTuple

import numpy as np

from bsmpc_gym.rendering.drawing.canvas import Canvas
from bsmpc_gym.rendering.drawing.theme import Colour
from bsmpc_gym.rendering.frames.frame import Frame
from bsmpc_gym.rendering.options import ViewOptions
from bsmpc_gym.rendering.road.camera import Camera
from bsmpc_gym.rendering.road.labels import ROW, Label, Labels
from bsmpc_gym.world.conventions import D, Floats, S, Y

# The order in which labels choose their places.
BRANCH_RANK, PROPOSAL_RANK, FORK_RANK, GOAL_RANK, MODE_RANK, VEHICLE_RANK = range(6)
FEW, DETAILED = 3, 2  # a few SVs all get ellipses and labels; of more, only some do


class Viewport(NamedTuple):
    canvas: Canvas
    camera: Camera
    labels: Labels
    frame: Frame
    view: ViewOptions

    def detailed(self) -> list[int]:
        """The slots of the SVs that are drawn in full: the one that the watcher picked, or those that matter most."""
        picked = self.frame.slot_of(self.view.vehicle)
        if picked is not None:
            return [picked]
        subject = self.frame.slot_of(self.frame.subject)
        slots = sorted(self.frame.by_interest(), key=lambda slot: slot != subject)
        return slots if len(slots) <= FEW else slots[:DETAILED]

    def in_view(self, point: Floats) -> bool:
        (x, y), rect = point.tolist(), self.camera.rect
        return bool(rect.left < x < rect.right and rect.top < y < rect.bottom)

    def last_in_view(self, path: Floats) -> int | None:
        return next((step for step in reversed(range(len(path))) if self.in_view(path[step])), None)

    def label(self, text: str, point: Floats, colour: Colour, rank: int, left: bool | None = None) -> None:
        """Label a point (s, d) from beside the road: from the given side if there is room, by default the nearer."""
        sides = self.camera.sides(point[S])
        right_y, left_y = self.camera.from_road([(point[S], side) for side in sides])[:, Y]
        verges = [(right_y + 18, right_y + 18 + ROW), (left_y - 18, left_y - 18 - ROW)]
        if point[D] > sides[0] + 0.6 * (sides[1] - sides[0]) if left is None else left:
            verges.reverse()
        self.labels.add(Label(text, self.camera.from_road(point), colour, rank, verges, solid=rank == BRANCH_RANK))

    def rectangle(self, low: Floats, high: Floats) -> Floats:
        """The outline in pixels of a box in the road frame, which bends with the road."""
        s = np.linspace(low[0], high[0], int(np.clip((high[0] - low[0]) / 3, 2, 100)))
        return self.camera.from_road(np.column_stack([np.r_[s, s[::-1]], np.repeat([low[1], high[1]], len(s))]))
