"""The road from above, layer by layer."""

import pygame

from bsmpc_gym.rendering.drawing import theme
from bsmpc_gym.rendering.drawing.canvas import Canvas
from bsmpc_gym.rendering.drawing.text import write
from bsmpc_gym.rendering.frames import wording
from bsmpc_gym.rendering.frames.frame import Frame
from bsmpc_gym.rendering.options import ViewOptions
from bsmpc_gym.rendering.road import branches, cars, ground, modes, regions
from bsmpc_gym.rendering.road.camera import Camera
from bsmpc_gym.rendering.road.labels import Labels
from bsmpc_gym.rendering.road.viewport import Viewport
from bsmpc_gym.world.scenario import Scenario


def draw_birds_eye(canvas: Canvas, rect: pygame.Rect, scenario: Scenario, frame: Frame, view: ViewOptions) -> None:
    port = Viewport(canvas, Camera(scenario, frame.snapshot, rect, view.zoom), Labels(canvas, rect), frame, view)
    with canvas.within(rect):
        canvas.box(rect, theme.VERGE)
        ground.draw_road(port)
        for goal in (scenario.goal, *scenario.other_goals):
            if goal is not None:
                ground.draw_goal(port, goal)
        if scenario.human is not None:
            cars.draw_human(port, scenario.human)
        if view.shows("regions"):
            regions.draw_regions(port)
        if view.shows("modes"):
            modes.draw_modes(port)
        if view.shows("branches"):
            branches.draw_branches(port)
            branches.draw_proposal(port)
        _draw_sign(port)
        if view.shows("text"):
            cars.label_cars(port)
            port.labels.place()
            ground.inscribe_road(port)
        cars.draw_vehicles(port)
        cars.draw_ego(port)
        if view.shows("branches"):
            branches.draw_fork(port)


def _draw_sign(port: Viewport) -> None:
    """Say it plainly when something has gone wrong, a shield steps in, or the goal is reached."""
    snapshot, plan, rect = port.frame.snapshot, port.frame.plan, port.camera.rect
    driven = wording.aim(port.frame.branches[0], port.camera.roadway.lanes) if port.frame.branches else ""
    signs = (
        (snapshot.collision, "COLLISION", theme.ALARM),
        (snapshot.off_road, "OFF THE ROAD", theme.ALARM),
        (plan is not None and plan.fallback, "FAIL-SAFE IS DRIVING", theme.ALARM),
        (plan is not None and plan.intervened, f"SHIELD DRIVES {driven}", theme.PROPOSAL),
        (snapshot.goal_reached, "GOAL REACHED", theme.GOAL),
    )
    for holds, text, colour in signs:
        if holds:
            words = write(text, theme.PAGE, bold=True)
            plate = words.get_rect().inflate(24, 12).move_to(topleft=rect.topleft)
            port.canvas.box(rect, colour, border=2)
            port.canvas.box(plate, colour)
            port.canvas.text(words, center=plate.center)
            port.labels.reserve(plate)
            return
