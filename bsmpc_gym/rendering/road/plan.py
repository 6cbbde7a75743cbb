"""The plan on the road: the modes that it was made for, the regions that it keeps out of, and its tree."""

import math

import numpy as np

from bsmpc_gym.rendering.drawing import symbols, theme
from bsmpc_gym.rendering.drawing.canvas import CIRCLE
from bsmpc_gym.rendering.frames import outlines, wording
from bsmpc_gym.rendering.frames.frame import MARK_EVERY, DrawnMode
from bsmpc_gym.rendering.road.viewport import BRANCH_RANK, EVENT_RANK, FORK_RANK, MODE_RANK, Viewport, bounds
from bsmpc_gym.world.conventions import DT, D, Floats, S
from bsmpc_gym.world.lanes import centre_at

NAMED_MODES, NAMED_BRANCHES = 3, 4  # that get a label
FEW = 6  # modes; a scene with no more shows them all in full
LIKELY = 0.25  # of the modes that are not drawn in full, only those from this probability up are drawn
LANE_CHANGE = 1.5  # m sideways
NEAREST_REGIONS = 2  # of each branch, unless it is shown alone
RIM = 7  # px by which a branch is wider for each that covers it
PROPOSAL_TIME = 2.0  # s ahead, at the proposed speed, at which its arrow reaches the proposed lane


def draw_modes(port: Viewport) -> None:
    frame, picked = port.frame, port.frame.slot_of(port.view.vehicle)
    modes = frame.visible_modes(port.view)
    named = [mode for mode in (frame.deciding_modes() if picked is None else modes) if mode in modes][:NAMED_MODES]
    for mode in reversed(modes):
        colour, path = frame.colour_of(mode, port.view), port.from_road(mode.path)
        if picked is not None or len(modes) <= FEW or mode in named:
            _draw_mode(port, mode, colour)
        elif mode.probability >= LIKELY and len(port.in_view(path[:1])):  # of keeping the lane, only the first second
            path = path[: MARK_EVERY + 1] if abs(mode.path[-1, D] - mode.path[0, D]) < LANE_CHANGE else path
            port.canvas.line(path, colour, ink=0.35, dashes=(6, 4))
        else:
            continue
        port.paths.append((path, [wording.cars(frame, mode.slot), wording.odds(mode, frame)]))
    for mode in named:
        port.label_path(wording.about_mode(mode, frame), mode.path, frame.colour_of(mode, port.view), MODE_RANK)


def _draw_mode(port: Viewport, mode: DrawnMode, colour: theme.Colour) -> None:
    strength = math.sqrt(min(mode.probability, 1))
    port.canvas.line(port.from_road(mode.path), colour, 1 + 0.5 * strength, 0.45 + 0.55 * strength, (6, 4))
    look = theme.HEDGED if port.frame.is_hedged(mode) else theme.Look(fill=0.16 + 0.3 * strength)
    for outline in outlines.spreads(mode):
        port.canvas.shape(port.from_map(outline), colour, look)


def draw_regions(port: Viewport) -> None:
    """Each region at the step at which its branch comes closest, and the ego's centre at that step as a ring."""
    picked, drawn, is_alone = port.frame.slot_of(port.view.vehicle), set(), port.view.branch is not None
    for shown in port.frame.foremost(port.view, NAMED_BRANCHES):
        if shown.branch.way_out and not is_alone:  # its margins are soft
            continue
        keep_out, path = shown.branch.keep_out, shown.path[: shown.branch.keep_out.shapes.shape[1]]
        centres, halves = np.split(keep_out.shapes[:, : len(path)], 2, axis=-1)
        distances = np.linalg.norm((path - centres) / np.maximum(halves, 1e-6), axis=-1)  # in the region's own sizes
        if port.in_town:  # whoever crosses counts only while in the way
            distances[(np.abs(path - centres) > halves)[..., D] | (centres[..., S] < path[0, S])] = np.inf
        regions = [region for region in distances.min(axis=1).argsort() if picked in (None, keep_out.vehicles[region])]
        for region in regions[: None if is_alone else NEAREST_REGIONS]:
            step, subject = distances[region].argmin(), (keep_out.vehicles[region], keep_out.modes[region])
            if subject in drawn or distances[region, step] == np.inf:
                continue
            drawn.add(subject)
            sides = port.sides(centres[region, step, S]) if port.in_town else (-np.inf, np.inf)
            outline = port.from_road(outlines.region(keep_out, region, step, sides))
            if keep_out.modes[region] < 0:
                port.canvas.shape(outline, theme.SHARED, theme.OCCUPANCY)
            else:
                port.canvas.shape(outline, shown.colour, theme.KEEP_OUT)
                port.canvas.shape(port.from_road(path[step]) + 7 * CIRCLE, shown.colour, theme.RING)


def draw_branches(port: Viewport) -> None:
    """All but the ways out, which go over the cars. One that lies beneath others of its lane is wider than they."""
    frame = port.frame
    ordered = frame.in_drawing_order(port.view)
    for index, shown in enumerate(ordered):
        path, width = port.from_road(shown.path), 2.4 + 2.3 * np.clip(shown.branch.probability, 0, 1)
        port.paths.append((path[frame.age :], [wording.headline(shown, frame), wording.condition(shown, frame)]))
        port.cars += bounds(path[frame.age :: 2, None] + symbols.CORNERS * width) if port.in_town else []
        if not shown.branch.way_out:
            covers = sum(other.lane == shown.lane and not other.branch.way_out for other in ordered[index + 1 :])
            _draw_path(port, path, frame.fork or frame.age, shown.colour, width + RIM * min(covers, NAMED_BRANCHES - 1))
    for shown in frame.foremost(port.view, NAMED_BRANCHES):
        port.label_path(wording.headline(shown, frame), shown.path, shown.colour, BRANCH_RANK)
    if frame.fork is not None:
        trunk = frame.branches[0].path[: frame.fork + 1]
        _draw_path(port, port.from_road(trunk), frame.age, theme.TRUNK, 4.7)
        port.label_path(f"branches in {(frame.fork - frame.age) * DT:.1f} s", trunk[-1:], theme.TRUNK, FORK_RANK)


def draw_proposal(port: Viewport) -> None:
    """An arrow to the lane that a shield was asked for. The likeliest branch is what it drives."""
    plan, ego, lanes = port.frame.plan, port.frame.snapshot.ego, port.roadway.lanes
    if plan.proposal is None:
        return
    (lane, speed), shares = plan.proposal, np.linspace(0, 1, 20)
    s = ego[S] + shares * max(speed * PROPOSAL_TIME, 2 * port.frame.snapshot.ego_size.length)
    across = centre_at(lanes, min(max(lane, 0), lanes.speed_limits.shape[1] - 1), s[-1]) - ego[D]
    path = np.column_stack([s, ego[D] + across * shares**2 * (3 - 2 * shares)])
    symbols.arrow(port.canvas, port.from_road(path), theme.PROPOSAL, dashes=(2, 4))
    verdict = "replaced" if plan.intervened else "let through"
    port.label(
        f"proposed: {wording.maneuver(lane, speed, port.frame)}, {verdict}", path[-1], theme.PROPOSAL, EVENT_RANK
    )


def draw_on_top(port: Viewport) -> None:
    """What no car may hide: the branching point, and each way out from there, or at least its last second in view."""
    frame = port.frame
    for path in (port.from_road(shown.path) for shown in frame.in_drawing_order(port.view) if shown.branch.way_out):
        end = port.in_view(path).max(initial=0) or len(path) - 1
        symbols.arrow(
            port.canvas, path[max(min(frame.fork or frame.age, end - MARK_EVERY), 0) : end + 1], theme.WAY_OUT
        )
    if frame.fork is not None:
        symbols.fork(port.canvas, port.from_road(frame.branches[0].path[frame.fork]))


def _draw_path(port: Viewport, path: Floats, start: int, colour: theme.Colour, width: float) -> None:
    port.canvas.line(path[start:], theme.GLASS, width + 2)
    port.canvas.line(path[start:], colour, width)
    for step in {*range(0, len(path), MARK_EVERY), len(path) - 1} - {*range(start + 1)}:
        port.canvas.dot(path[step], colour, width / 2 + 2)
