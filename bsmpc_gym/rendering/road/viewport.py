"""What every layer of the road draws with, and the labels that stand beside the road, clear of each other."""

import itertools
from collections.abc import Iterator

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

# The order in which labels choose their places.
BRANCH_RANK, EVENT_RANK, FORK_RANK, GOAL_RANK, MODE_RANK, VEHICLE_RANK, ODDS_RANK = range(7)
PADDING = (12, 4)  # px that a label's plate is larger than its text
ROW, GAP = 21, 7  # px between labels that are stacked, and between a label and its point
SHIFTS = ((0, 0.5, -0.5, 1, -1), (1.5, -1.5, 2, -2, 2.5, -2.5))  # near and far, in halves of a label's width
AROUND = np.array([(0, -1), (0, 1), (1, -1), (-1, -1), (1, 1), (-1, 1), (1, 0), (-1, 0)])  # the sides tried in a town

Places = Iterator[tuple[float, float]]  # for a label's centre, the best first


class Viewport(Camera):
    def __init__(self, canvas: Canvas, rect: pygame.Rect, scenario: Scenario, frame: Frame, view: ViewOptions) -> None:
        super().__init__(scenario, frame.snapshot, rect, view.zoom)
        self.canvas, self.scenario, self.frame, self.view = canvas, scenario, frame, view
        self.lanes = frame.snapshot.lanes or self.roadway.lanes  # a simulator may close one during the episode
        self.texts, self.cars, self.road = list[pygame.Rect](), list[pygame.Rect](), list[pygame.Rect]()  # taken
        self.paths: list[tuple[Floats, list[str]]] = []  # the pixels of each that is drawn, and what it is
        self._room, self._labels = rect.inflate(-8, -8), list[tuple[int, str, Floats, Floats, theme.Colour]]()

    def label(self, text: str, point: ArrayLike, colour: theme.Colour, rank: int) -> None:
        """Ask for a label on a point (s, d)."""
        self._labels.append((rank, text, np.asarray(point), self.from_road(point), colour))

    def label_path(self, text: str, path: Floats, colour: theme.Colour, rank: int) -> None:
        """At its last point in view, if there is one."""
        if len(steps := self.in_view(self.from_road(path))):
            self.label(text, path[steps[-1]], colour, rank)

    def label_track(self, text: str, track: Floats, colour: theme.Colour, rank: int) -> None:
        """Likewise on the map. Only in a town, where labels need no place along the road."""
        if len(steps := self.in_view(pixels := self.from_map(track))):
            self._labels.append((rank, text, np.zeros(2), pixels[steps[-1]], colour))

    def inscribe(self, words: pygame.Surface, centre: Floats, on_car: bool = False) -> None:
        """Bare text at exactly this pixel, if it is free."""
        rect = words.get_rect(center=centre.round().tolist())
        if self._room.contains(rect) and rect.collidelist(self.texts if on_car else self.texts + self.cars) < 0:
            self.texts.append(self.canvas.text(words, center=rect.center))

    def place_labels(self) -> None:
        """As many as fit. A branch's is dark text on a plate of its colour, and the others are the reverse."""
        plates = []
        for rank, text, point, pixel, colour in sorted(self._labels, key=lambda label: label[0]):
            solid = rank == BRANCH_RANK
            words = write(text, theme.PAGE, NORMAL, True) if solid else write(text, theme.mix(colour, theme.TEXT, 0.85))
            plate, on_left = words.get_rect().inflate(PADDING), rank in (BRANCH_RANK, FORK_RANK)
            places = _around(plate, pixel, rank) if self.in_town else self._beside_road(plate, point, on_left)
            if free := self._first_free(plate, places, [] if rank == ODDS_RANK else self.road):
                plate = free
                self.texts.append(plate)
                self.canvas.text(words, center=plate.center)
                nearest = np.clip(pixel, np.add(plate.topleft, 4), np.subtract(plate.bottomright, 4))
                self.canvas.line([pixel, nearest], colour, ink=0.55)
                plates.append((plate, colour if solid else theme.PAGE))
        for plate, colour in plates:
            self.canvas.box(plate, colour, radius=5)

    def _beside_road(self, plate: pygame.Rect, point: Floats, on_left: bool) -> Places:
        """In two rows on each side of the road: first on the nearer side, unless the left one is asked for."""
        right, left = self.sides(point[S])
        (x, _), *sides = self.from_road([(point[S], d) for d in (point[D], right, left)])
        rows = SHOULDER * self.scale + ROW * np.array([0.65, 1.65])
        verges = [sides[0][Y] + rows, sides[1][Y] - rows][
            :: -1 if on_left or point[D] > 0.4 * right + 0.6 * left else 1
        ]
        for shifts, verge in itertools.product(SHIFTS, verges):
            for shift, y in itertools.product(shifts, verge):
                yield x + shift * (plate.width / 2 + GAP), y

    def _first_free(self, plate: pygame.Rect, places: Places, road: list[pygame.Rect]) -> pygame.Rect | None:
        for x, y in places:
            wanted = plate.move_to(center=(round(x), round(y)))
            inside = wanted.clamp(self._room)
            is_free = inside.inflate(4, 2).collidelist(self.texts + self.cars) < 0 > inside.collidelist(road)
            if is_free and abs(inside.y - wanted.y) < ROW:
                return inside
        return None


def _around(plate: pygame.Rect, pixel: Floats, rank: int) -> Places:
    """In ever wider rings. A bare probability stays close to its path, even if that is on the road."""
    for gap in (2, ROW / 2) if rank == ODDS_RANK else ROW * np.arange(1, 9):
        yield from pixel + AROUND * (np.divide(plate.size, 2) + gap)


def bounds(points: Floats) -> list[pygame.Rect]:
    """The rectangle around each of (n, corners, 2) shapes."""
    low, high = np.floor(points.min(axis=1)), np.ceil(points.max(axis=1))
    return list(map(pygame.Rect, np.hstack([low, high - low]).tolist()))
