"""The ego and the SVs, at their true places and sizes."""

import numpy as np

from bsmpc_gym.rendering.drawing import symbols, theme
from bsmpc_gym.rendering.drawing.text import SMALL, write
from bsmpc_gym.rendering.road.viewport import GOAL_RANK, VEHICLE_RANK, Viewport
from bsmpc_gym.world.conventions import ACCELERATION, DT, HORIZON, S_RATE, YAW, D, Floats, S
from bsmpc_gym.world.recording import Recording

BRAKE_LIGHTS_FROM = -1.0  # m/s^2
_BRAKE_LIGHT = np.array([(-1.04, 0.35), (-1.02, 0.95), (-0.86, 0.95), (-0.88, 0.35)])


def label_cars(port: Viewport) -> None:
    """Keep the labels off all cars, and name the SVs: each by its id, and those that matter with their speed."""
    snapshot, camera, detailed = port.frame.snapshot, port.camera, port.detailed()
    port.labels.avoid(camera.from_body(snapshot.ego_pose, symbols.CORNERS * snapshot.ego_size[:2] / 2))
    for slot in _in_sight(port):
        pose, (length, width), state = snapshot.poses[slot], snapshot.sizes[slot], snapshot.states[slot]
        port.labels.avoid(camera.from_body(pose, symbols.CORNERS * (length / 2, width / 2)))
        number = write(str(snapshot.ids[slot]), theme.PAGE, SMALL, bold=True)
        roof = camera.from_body(pose, np.array([-0.08 * length, 0]))
        if number.width < 0.62 * length * camera.scale and width * camera.scale > 10:
            port.labels.inscribe(number, roof, on_car=True)
        if slot in detailed and port.in_view(roof):
            text = f"car {snapshot.ids[slot]}, {abs(state[S_RATE]):.0f} m/s"
            port.label(text, state[[S, D]], theme.MUTED, VEHICLE_RANK)


def draw_vehicles(port: Viewport) -> None:
    snapshot, camera = port.frame.snapshot, port.camera
    for slot in _in_sight(port):
        pose, half, critical = snapshot.poses[slot], snapshot.sizes[slot] / 2, slot in port.frame.critical
        _draw_car(port, pose, half, theme.CRITICAL if critical else theme.VEHICLE)
        if critical:
            corners = camera.from_body(pose, symbols.CORNERS * (half + 4 / camera.scale))
            symbols.brackets(port.canvas, corners, theme.TEXT)


def draw_human(port: Viewport, human: Recording) -> None:
    """The car that the ego has taken over, where its driver really had it, with the way that it went on."""
    step = round(port.frame.snapshot.time / DT)
    if step >= len(human.present) or not human.present[step, 0]:
        return
    pose, state, half = human.poses[step, 0], human.states[step, 0], human.sizes[0] / 2
    ahead = slice(step, step + HORIZON + 1)
    path = port.camera.from_map(human.poses[ahead, 0][human.present[ahead, 0], :YAW])
    port.canvas.line(path, theme.mix(theme.HUMAN, theme.ASPHALT, 0.6), 1.2)
    symbols.ghost(port.canvas, lambda points: port.camera.from_body(pose, points * half), theme.HUMAN)
    port.labels.avoid(port.camera.from_body(pose, symbols.CORNERS * half))
    lead, reach = state[S] - port.frame.snapshot.ego[S], port.camera.reach
    text = f"human, {abs(state[S_RATE]):.0f} m/s, {abs(lead):.0f} m {'behind' if lead < -0.5 else 'ahead'}"
    nearest_in_view = state[[S, D]] + (np.clip(lead, -0.14 * reach, 0.84 * reach) - lead, 0)
    port.label(text, nearest_in_view, theme.HUMAN, GOAL_RANK)


def draw_ego(port: Viewport) -> None:
    snapshot = port.frame.snapshot
    half = np.array(snapshot.ego_size[:2]) / 2
    _draw_car(port, snapshot.ego_pose, half, theme.ALARM if snapshot.collision or snapshot.off_road else theme.EGO)
    if snapshot.ego[ACCELERATION] < BRAKE_LIGHTS_FROM:
        for side in (1, -1):
            light = _BRAKE_LIGHT * half * (1, side)
            port.canvas.fill(port.camera.from_body(snapshot.ego_pose, light), theme.ALARM)


def _draw_car(port: Viewport, pose: Floats, half: Floats, colour: theme.Colour) -> None:
    symbols.car(port.canvas, lambda points: port.camera.from_body(pose, points * half), colour)


def _in_sight(port: Viewport) -> list[int]:
    snapshot, camera = port.frame.snapshot, port.camera
    outside = np.abs(camera.from_map(snapshot.poses[:, :YAW]) - camera.rect.center) - np.divide(camera.rect.size, 2)
    return np.flatnonzero(snapshot.present & (outside.max(axis=1) < snapshot.sizes[:, 0] * camera.scale)).tolist()
