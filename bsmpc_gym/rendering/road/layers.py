"""The planner's view: predicted modes, the regions that it avoids, and the tree of branches."""

import math

import numpy as np

from bsmpc_gym.planning.plan import Branch
from bsmpc_gym.rendering.drawing import symbols, theme
from bsmpc_gym.rendering.drawing.canvas import CIRCLE
from bsmpc_gym.rendering.frames import wording
from bsmpc_gym.rendering.frames.frame import MARKED_STEPS, DrawnBranch, DrawnMode
from bsmpc_gym.rendering.road.viewport import BRANCH_RANK, FORK_RANK, MODE_RANK, Viewport
from bsmpc_gym.world.conventions import DT, D, Floats, S

SPREAD = math.sqrt(-2 * math.log(1 - 0.9))  # sigmas of the ellipse that holds 90 % of a Gaussian in the plane
LIKELY = 0.25  # of the SVs that are not drawn in full, only the modes from this probability up are
LANE_CHANGE = 1.5  # m sideways
NEAREST_REGIONS = 2  # of each branch, unless it is shown alone
LABELLED_BRANCHES = 6


def draw_modes(port: Viewport) -> None:
    frame, view, detailed = port.frame, port.view, port.detailed()
    alone = [shown for shown in frame.branches if shown.badge == view.branch and shown.branch.modes is not None]
    for slot in reversed(frame.by_interest()):
        for mode in sorted(frame.notable_modes(slot), key=lambda mode: mode.probability):
            if not all(shown.answers(mode) for shown in alone):
                continue
            if slot in detailed:
                _draw_mode(port, mode)
            elif mode.probability >= LIKELY and view.vehicle is None:
                _draw_faintly(port, mode)


def _draw_faintly(port: Viewport, mode: DrawnMode) -> None:
    """A faint line: all of a lane change, but only the first second of keeping the lane."""
    if not port.in_view(port.camera.from_road(mode.path[0])):
        return
    keeps_lane = abs(mode.path[-1, D] - mode.path[0, D]) < LANE_CHANGE
    path = port.camera.from_road(mode.path[: MARKED_STEPS[0] + 1] if keeps_lane else mode.path)
    colour = theme.mix(port.frame.colour_of(mode, port.view), theme.ASPHALT, 0.3 if keeps_lane else 0.4)
    port.canvas.dashes(path, colour)


def _draw_mode(port: Viewport, mode: DrawnMode) -> None:
    colour, dismissed = port.frame.colour_of(mode, port.view), port.frame.is_dismissed(mode)
    strength = 0.0 if dismissed else math.sqrt(min(mode.probability, 1))
    path = port.camera.from_road(mode.path)
    port.canvas.dashes(path, theme.mix(colour, theme.ASPHALT, 0.45 + 0.55 * strength), 1 + 0.7 * strength)
    for step, covariance in zip(MARKED_STEPS, mode.covariances, strict=True):
        variances, axes = np.linalg.eigh(covariance)
        outline = mode.path[step] + (CIRCLE * SPREAD * np.sqrt(variances.clip(0))) @ axes.T
        symbols.spread(port.canvas, port.camera.from_road(outline), colour, strength)
    if (last := _last_in_view(port, path)) is not None:
        text = f"car {port.frame.snapshot.ids[mode.slot]} in {mode.name}: {wording.percent(mode.probability)}"
        port.label(text + ", ignored" * dismissed, mode.path[last], colour, MODE_RANK)


def draw_regions(port: Viewport) -> None:
    """Each region at the step at which its branch comes closest, and the ego's centre at that step as a ring."""
    picked, drawn = port.frame.slot_of(port.view.vehicle), set()
    count = NEAREST_REGIONS if port.view.branch is None else None
    for shown in port.frame.visible_branches(port.view)[:LABELLED_BRANCHES]:
        keep_out = shown.branch.keep_out
        approaches = [
            pair for pair in _closest_approaches(shown.branch) if picked in (None, keep_out.vehicles[pair[0]])
        ]
        for region, step in approaches[:count]:
            if (subject := (keep_out.vehicles[region], keep_out.modes[region])) not in drawn:
                drawn.add(subject)
                _draw_region(port, shown, region, step)


def _draw_region(port: Viewport, shown: DrawnBranch, region: int, step: int) -> None:
    centre, half = shown.branch.keep_out.shapes[region, step].reshape(2, 2)
    if shown.branch.keep_out.modes[region] < 0:
        symbols.occupancy_rectangle(port.canvas, port.rectangle(centre - half, centre + half), theme.SHARED)
        return
    symbols.keep_out_ellipse(port.canvas, port.camera.from_road(centre + half * CIRCLE), shown.colour)
    symbols.ring(port.canvas, port.camera.from_road(shown.branch.states[step, [S, D]]), shown.colour)


def _closest_approaches(branch: Branch) -> list[tuple[int, int]]:
    """(region, step) for each of a branch's regions, the closest first. Distances count in the region's own sizes."""
    steps = min(len(branch.states), branch.keep_out.shapes.shape[1])
    shapes = branch.keep_out.shapes[:, :steps]
    offsets = np.abs(branch.states[:steps, [S, D]] - shapes[..., :2]) / np.maximum(shapes[..., 2:], 1e-6)
    distances = np.linalg.norm(offsets, axis=-1)
    return [(region, int(distances[region].argmin())) for region in distances.min(axis=1).argsort().tolist()]


def draw_branches(port: Viewport) -> None:
    frame, branches = port.frame, port.frame.visible_branches(port.view)
    start = frame.fork or frame.age
    for shown in reversed(branches):
        path = port.camera.from_road(shown.branch.states[:, [S, D]])
        _draw_path(port, path, start, shown.colour, 2.2 + 2.3 * min(max(shown.branch.probability, 0), 1))
    for shown in branches[:LABELLED_BRANCHES]:
        _label_branch(port, shown)
    if frame.fork is not None:
        shared = frame.branches[0].branch.states[: frame.fork + 1, [S, D]]
        trunk = port.camera.from_road(shared)
        _draw_path(port, trunk, frame.age, theme.TRUNK, 4.5)
        if port.in_view(trunk[-1]):
            port.label(
                f"branches in {(frame.fork - frame.age) * DT:.1f} s", shared[-1], theme.TRUNK, FORK_RANK, left=True
            )


def draw_fork(port: Viewport) -> None:
    """The branching point, which goes on top of any car that is still there."""
    frame = port.frame
    if frame.fork is not None:
        symbols.fork(port.canvas, port.camera.from_road(frame.branches[0].branch.states[frame.fork, [S, D]]))


def _draw_path(port: Viewport, path: Floats, start: int, colour: theme.Colour, width: float) -> None:
    port.canvas.line(path[start:], theme.GLASS, width + 2)
    port.canvas.line(path[start:], colour, width)
    for step in {*MARKED_STEPS, len(path) - 1}:
        if start < step < len(path):
            port.canvas.dot(path[step], colour, width / 2 + 2)


def _label_branch(port: Viewport, shown: DrawnBranch) -> None:
    path = port.camera.from_road(shown.branch.states[:, [S, D]])
    if (last := _last_in_view(port, path)) is not None:
        aim = wording.aim(shown, port.camera.roadway.lanes)
        text = f"{shown.letter}  {wording.percent(shown.branch.probability)}  {aim}"
        port.label(text, shown.branch.states[last, [S, D]], shown.colour, BRANCH_RANK, left=True)


def _last_in_view(port: Viewport, path: Floats) -> int | None:
    return next((step for step in reversed(range(len(path))) if port.in_view(path[step])), None)
