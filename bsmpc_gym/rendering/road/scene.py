"""What is really there, at its true place and size: the road, the goal and the cars."""

import numpy as np

from bsmpc_gym.rendering.drawing import symbols, theme
from bsmpc_gym.rendering.drawing.canvas import write
from bsmpc_gym.rendering.frames import outlines, wording
from bsmpc_gym.rendering.road.camera import SHOULDER
from bsmpc_gym.rendering.road.viewport import EVENT_RANK, GOAL_RANK, VEHICLE_RANK, Viewport, bounds
from bsmpc_gym.world.conventions import ACCELERATION, DT, HORIZON, S_RATE, SPEED, YAW, D, S
from bsmpc_gym.world.goal import GOAL_TIME
from bsmpc_gym.world.lanes import centre_at, is_usable
from bsmpc_gym.world.town.observation import CYCLIST, PERSON

SAMPLES = 140  # of the road in view
BRAKE_LIGHTS_FROM = -1.0  # m/s^2
_BRAKE_LIGHT = np.array([(-1.04, 0.35), (-1.02, 0.95), (-0.86, 0.95), (-0.88, 0.35)])


def draw_road(port: Viewport) -> None:
    if port.stretch[1] <= port.stretch[0]:
        return
    sides, dashes = outlines.road_lines(port.lanes, *port.stretch, SAMPLES)
    right, left = port.from_road(sides + np.array([[(0, -SHOULDER)], [(0, SHOULDER)]]))
    port.canvas.shape(np.concatenate([right, left[::-1]]), theme.ASPHALT)
    for line in (*port.from_road(sides), *port.from_road(dashes)):
        port.canvas.line(line, theme.MARKING, 1.6)
    port.road += bounds(np.stack([right[:-1], right[1:], left[:-1], left[1:]], axis=1))


def inscribe_road(port: Viewport) -> None:
    """Lane numbers at the left border, the end of the map, and ``s`` along the right side of the road."""
    s, end = port.s_at(0.03), port.roadway.end
    for lane in range(port.lanes.speed_limits.shape[1]):
        if is_usable(port.lanes, lane, s):
            port.inscribe(write(f"lane {lane}"), port.from_road((s, centre_at(port.lanes, lane, s))))
    if end <= port.stretch[1]:
        port.inscribe(write("end of the map"), port.from_road((end + 55 / port.scale, sum(port.sides(end)) / 2)))
    for s in outlines.posts(*port.stretch, least_spacing=120 / port.scale):
        post = port.from_road((s, port.sides(s)[0] - SHOULDER - 13 / port.scale))
        port.inscribe(write(f"{s:.0f} m", theme.MARKING), post)


def draw_goals(port: Viewport) -> None:
    for area in outlines.goal_areas(port.scenario, port.roadway, *port.stretch):
        port.canvas.shape(port.from_map(area), theme.GOAL, theme.AREA)
    for goal in filter(None, (port.scenario.goal, *port.scenario.other_goals)):
        ranges = goal.bounds(port.roadway.lanes)
        near = float(np.clip(port.nearest_in_view(port.s_at(0.8)), *ranges[S]))
        shown = port.nearest_in_view(near)
        name = "goal" if shown == near else f"goal {wording.lead(near - port.frame.snapshot.ego[S])}"
        text = wording.listed(name, wording.span(ranges[GOAL_TIME], "s"), wording.span(ranges[SPEED], "m/s"))
        port.label(text, (shown, np.clip(ranges[D], *port.sides(shown)).mean()), theme.GOAL, GOAL_RANK)


def label_cars(port: Viewport) -> None:
    """Keep the labels off all cars, put each SV's id on its roof, and name those that matter."""
    frame, snapshot = port.frame, port.frame.snapshot
    port.cars += bounds(port.from_body(snapshot.ego_pose, symbols.CORNERS * snapshot.ego_size[:2] / 2)[None])
    subject = frame.slot_of(frame.subject if port.view.vehicle is None else port.view.vehicle)
    for slot in in_sight(port):
        pose, (length, width), state = snapshot.poses[slot], snapshot.sizes[slot], snapshot.states[slot]
        port.cars += bounds(port.from_body(pose, symbols.CORNERS * (length / 2, width / 2))[None])
        number = write(str(snapshot.ids[slot]), theme.PAGE, bold=True)
        spare = max(length - outlines.LONGEST_CAR, 0) / 2 * (not port.in_town)  # a long one is named where it is seen
        along = float(np.clip(port.s_at(0.35) - state[S], -spare, spare))
        roof, place = port.from_body(pose, np.array([along - 0.35, 0])), state[[S, D]] + (along, 0)
        cos, sin = np.abs(np.diff(port.from_body(pose, np.array([(0.0, 0), (1, 0)])), axis=0))[0] / port.scale
        if max(number.width * cos / (0.62 * length), max(number.width * sin, 10) / width) < port.scale:  # it fits
            port.inscribe(number, roof, on_car=True)
        name, belief = wording.cars(frame, slot), frame.plan.beliefs.get(slot)
        label, place = (port.label_track, pose[:YAW]) if port.in_town else (port.label_path, place)
        if fate := frame.wrecks.get(snapshot.ids[slot]):
            label(f"{name} {fate}", place[None], theme.ALARM, EVENT_RANK)
        elif slot in frame.asked:
            odds = "" if belief is None else f": {wording.percent(belief)}"
            label(f"asking {name} for room{odds}", place[None], theme.ASKED, EVENT_RANK)
        elif slot == subject:
            label(f"{name}, {frame.speed_of(slot):.0f} m/s", place[None], theme.MUTED, VEHICLE_RANK)


def draw_cars(port: Viewport) -> None:
    frame, snapshot, vehicles = port.frame, port.frame.snapshot, port.scenario.vehicles
    for slot in in_sight(port):
        pose, size = snapshot.poses[slot], snapshot.sizes[slot]
        kinds = (
            (snapshot.ids[slot] in frame.wrecks, theme.ALARM),
            (slot in frame.asked, theme.ASKED),
            (slot < len(vehicles) and vehicles[slot].agent is not None, theme.DRIVEN),
            (frame.kind_of(slot) == PERSON, theme.PERSON),
            (frame.kind_of(slot) == CYCLIST, theme.CYCLIST),
            (slot in frame.plan.critical, theme.CRITICAL),
        )
        colour = next((colour for holds, colour in kinds if holds), theme.VEHICLE)
        symbols.road_user(port.canvas, port.road_user(pose, size, frame.kind_of(slot)), colour)
        if slot in frame.plan.critical:
            symbols.brackets(port.canvas, port.from_body(pose, symbols.CORNERS * (size / 2 + 4 / port.scale)))
    colour = theme.ALARM if snapshot.collision or snapshot.off_road else theme.EGO
    symbols.road_user(port.canvas, port.road_user(snapshot.ego_pose, snapshot.ego_size), colour)
    for side in (1, -1) if snapshot.ego[ACCELERATION] < BRAKE_LIGHTS_FROM else ():
        light = _BRAKE_LIGHT * snapshot.ego_size[:2] * (0.5, side / 2)
        port.canvas.shape(port.from_body(snapshot.ego_pose, light), theme.ALARM)


def draw_human(port: Viewport) -> None:
    """The car that the ego has taken over, where its driver really had it, with the way that it went on."""
    human, step = port.scenario.human, round(port.frame.snapshot.time / DT)
    if human is None or step >= len(human.present) or not human.present[step, 0]:
        return
    state, ahead = human.states[step, 0], slice(step, step + HORIZON + 1)
    body = port.road_user(human.poses[step, 0], human.sizes[0])[0]
    port.canvas.line(port.from_map(human.poses[ahead, 0][human.present[ahead, 0], :YAW]), theme.HUMAN, 1.2, ink=0.6)
    port.canvas.shape(body, theme.HUMAN, theme.GHOST)
    port.cars += bounds(body[None])
    text = f"human, {abs(state[S_RATE]):.0f} m/s, {wording.lead(state[S] - port.frame.snapshot.ego[S])}"
    port.label(text, (port.nearest_in_view(state[S]), state[D]), theme.HUMAN, GOAL_RANK)


def in_sight(port: Viewport) -> list[int]:
    snapshot = port.frame.snapshot
    outside = np.abs(port.from_map(snapshot.poses[:, :YAW]) - port.rect.center) - np.divide(port.rect.size, 2)
    return np.flatnonzero(snapshot.present & (outside.max(axis=1) < snapshot.sizes[:, 0] * port.scale)).tolist()
