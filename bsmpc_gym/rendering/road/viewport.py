"""What every layer of the road draws with, and the labels that stand beside the road, clear of each other."""

import itertools

import numpy as np
import pygame
from numpy.typing import ArrayLike

from bsmpc_gym.rendering.drawing import theme
from bsmpc_gym.rendering.drawing.canvas import NORMAL, Canvas, write
from bsmpc_gym.rendering.frames.frame import Frame
from bsmpc_gym.rendering.options import ViewOptions
from bsmpc_gym.rendering.road.camera import SHOULDER, Camera
from bsmpc_gym.world.conventions import D, Floats, S, Y
from bsmpc_gym.world.scenario import Scenario

BRANCH_RANK, EVENT_RANK, FORK_RANK, GOAL_RANK, MODE_RANK, VEHICLE_RANK = range(6)  # in which labels choose places
PADDING = (12, 4)  # px that a label's plate is larger than its text
ROW, GAP = 21, 7  # px between labels that are stacked, and between a label and its point
SHIFTS = ((0, 0.5, -0.5, 1, -1), (1.5, -1.5, 2, -2, 2.5, -2.5))  # near and far, in halves of a label's width


class Viewport(Camera):
    def __init__(self, canvas: Canvas, rect: pygame.Rect, scenario: Scenario, frame: Frame, view: ViewOptions) -> None:
        super().__init__(scenario, frame.snapshot, rect, view.zoom)
        self.canvas, self.scenario, self.frame, self.view = canvas, scenario, frame, view
        self.lanes = frame.snapshot.lanes or self.roadway.lanes  # a simulator may close one during the episode
        self.texts, self.cars, self.road = list[pygame.Rect](), list[pygame.Rect](), list[pygame.Rect]()  # taken
        self.paths: list[tuple[Floats, list[str]]] = []  # the pixels of each that is drawn, and what it is
        self._room, self._labels = rect.inflate(-8, -8), list[tuple[int, str, Floats, theme.Colour]]()

    def label(self, text: str, point: ArrayLike, colour: theme.Colour, rank: int) -> None:
        """Ask for a label on a point (s, d)."""
        self._labels.append((rank, text, np.asarray(point), colour))

    def label_path(self, text: str, path: Floats, colour: theme.Colour, rank: int) -> None:
        """At its last point in view, if there is one."""
        if len(steps := self.in_view(self.from_road(path))):
            self.label(text, path[steps[-1]], colour, rank)

    def inscribe(self, words: pygame.Surface, centre: Floats, on_car: bool = False) -> None:
        """Bare text at exactly this pixel, if it is free."""
        rect = words.get_rect(center=centre.round().tolist())
        if self._room.contains(rect) and rect.collidelist(self.texts if on_car else self.texts + self.cars) < 0:
            self.texts.append(self.canvas.text(words, center=rect.center))

    def place_labels(self) -> None:
        """As many as fit. A branch's is dark text on a plate of its colour, and the others are the reverse."""
        plates = []
        for rank, text, point, colour in sorted(self._labels, key=lambda label: label[0]):
            solid, pixel = rank == BRANCH_RANK, self.from_road(point)
            words = write(text, theme.PAGE, NORMAL, True) if solid else write(text, theme.mix(colour, theme.TEXT, 0.85))
            if plate := self._free_place(words.get_rect().inflate(PADDING), point, rank in (BRANCH_RANK, FORK_RANK)):
                self.texts.append(plate)
                self.canvas.text(words, center=plate.center)
                nearest = np.clip(pixel, np.add(plate.topleft, 4), np.subtract(plate.bottomright, 4))
                self.canvas.line([pixel, nearest], colour, ink=0.55)
                plates.append((plate, colour if solid else theme.PAGE))
        for plate, colour in plates:
            self.canvas.box(plate, colour, radius=5)

    def _free_place(self, plate: pygame.Rect, point: Floats, on_left: bool) -> pygame.Rect | None:
        """In two rows on each side of the road: first on the nearer side, unless the left one is asked for."""
        right, left = self.sides(point[S])
        (x, _), *sides = self.from_road([(point[S], d) for d in (point[D], right, left)])
        rows = SHOULDER * self.scale + ROW * np.array([0.65, 1.65])
        verges = [sides[0][Y] + rows, sides[1][Y] - rows][
            :: -1 if on_left or point[D] > 0.4 * right + 0.6 * left else 1
        ]
        for shifts, verge in itertools.product(SHIFTS, verges):
            for shift, y in itertools.product(shifts, verge):
                plate.center = round(x + shift * (plate.width / 2 + GAP)), round(y)
                inside = plate.clamp(self._room)
                is_free = inside.inflate(4, 2).collidelist(self.texts + self.cars) < 0 > inside.collidelist(self.road)
                if is_free and abs(inside.y - plate.y) < ROW:
                    return inside
        return None


def bounds(points: Floats) -> list[pygame.Rect]:
    """The rectangle around each of (n, corners, 2) shapes."""
    low, high = np.floor(points.min(axis=1)), np.ceil(points.max(axis=1))
    return list(map(pygame.Rect, np.hstack([low, high - low]).tolist()))
