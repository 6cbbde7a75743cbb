"""The scene from above, layer by layer."""

import pygame

from bsmpc_gym.rendering import cars, layers, road, theme
from bsmpc_gym.rendering.camera import Camera
from bsmpc_gym.rendering.canvas import Canvas
from bsmpc_gym.rendering.frame import Frame
from bsmpc_gym.rendering.labels import Labels
from bsmpc_gym.rendering.stage import Stage
from bsmpc_gym.rendering.text import write
from bsmpc_gym.rendering.view import View
from bsmpc_gym.world.scenario import Scenario


def draw_scene(canvas: Canvas, rect: pygame.Rect, scenario: Scenario, frame: Frame, view: View) -> None:
    stage = Stage(canvas, Camera(scenario, frame.snapshot, rect, view.zoom), Labels(canvas, rect), frame, view)
    with canvas.within(rect):
        canvas.box(rect, theme.VERGE)
        road.draw_road(stage)
        for goal in (scenario.goal, *scenario.other_goals):
            if goal is not None:
                road.draw_goal(stage, goal)
        if view.shows("regions"):
            layers.draw_regions(stage)
        if view.shows("modes"):
            layers.draw_modes(stage)
        if view.shows("branches"):
            layers.draw_branches(stage)
        _draw_sign(stage)
        if view.shows("text"):
            cars.label_cars(stage)
            stage.labels.place()
            road.inscribe_road(stage)
        cars.draw_vehicles(stage)
        cars.draw_ego(stage)
        if view.shows("branches"):
            layers.draw_fork(stage)


def _draw_sign(stage: Stage) -> None:
    """Say it plainly when something has gone wrong, or the goal is reached."""
    snapshot, plan, rect = stage.frame.snapshot, stage.frame.plan, stage.camera.rect
    signs = (
        (snapshot.collision, "COLLISION", theme.ALARM),
        (snapshot.off_road, "OFF THE ROAD", theme.ALARM),
        (plan is not None and plan.fallback, "FAIL-SAFE IS DRIVING", theme.ALARM),
        (snapshot.goal_reached, "GOAL REACHED", theme.GOAL),
    )
    for holds, text, colour in signs:
        if holds:
            words = write(text, theme.PAGE, bold=True)
            plate = words.get_rect().inflate(24, 12).move_to(topleft=rect.topleft)
            stage.canvas.box(rect, colour, border=2)
            stage.canvas.box(plate, colour)
            stage.canvas.text(words, center=plate.center)
            stage.labels.reserve(plate)
            return
