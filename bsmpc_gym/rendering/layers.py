"""The planner's view of the scene: predicted modes, the regions that it avoids, and the tree of branches."""

import math

import numpy as np

from bsmpc_gym.planning.plan import Branch
from bsmpc_gym.rendering import symbols, theme, wording
from bsmpc_gym.rendering.canvas import CIRCLE
from bsmpc_gym.rendering.frame import MARKED_STEPS, Limb, Mode
from bsmpc_gym.rendering.stage import BRANCH_RANK, FORK_RANK, MODE_RANK, Stage
from bsmpc_gym.world.conventions import DT, D, Floats, S

SPREAD = math.sqrt(-2 * math.log(1 - 0.9))  # sigmas of the ellipse that holds 90 % of a Gaussian in the plane
LIKELY = 0.25  # of the SVs that are not drawn in full, only the modes from this probability up are
LANE_CHANGE = 1.5  # m sideways
NEAREST_REGIONS = 2  # of each branch, unless it is shown alone
LABELLED_BRANCHES = 6


def draw_modes(stage: Stage) -> None:
    frame, view, detailed = stage.frame, stage.view, stage.detailed()
    alone = [limb for limb in frame.limbs if limb.badge == view.branch and limb.branch.modes is not None]
    for slot in reversed(frame.by_interest()):
        for mode in sorted(frame.notable_modes(slot), key=lambda mode: mode.probability):
            if not all(limb.answers(mode) for limb in alone):
                continue
            if slot in detailed:
                _draw_mode(stage, mode)
            elif mode.probability >= LIKELY and view.vehicle is None:
                _sketch_mode(stage, mode)


def _sketch_mode(stage: Stage, mode: Mode) -> None:
    """A faint line: all of a lane change, but only the first second of keeping the lane."""
    if not stage.in_view(stage.camera.from_road(mode.path[0])):
        return
    keeps_lane = abs(mode.path[-1, D] - mode.path[0, D]) < LANE_CHANGE
    path = stage.camera.from_road(mode.path[: MARKED_STEPS[0] + 1] if keeps_lane else mode.path)
    colour = theme.mix(stage.frame.colour_of(mode, stage.view), theme.ASPHALT, 0.3 if keeps_lane else 0.4)
    stage.canvas.dashes(path, colour)


def _draw_mode(stage: Stage, mode: Mode) -> None:
    colour, dismissed = stage.frame.colour_of(mode, stage.view), stage.frame.is_dismissed(mode)
    strength = 0.0 if dismissed else math.sqrt(min(mode.probability, 1))
    path = stage.camera.from_road(mode.path)
    stage.canvas.dashes(path, theme.mix(colour, theme.ASPHALT, 0.45 + 0.55 * strength), 1 + 0.7 * strength)
    for step, covariance in zip(MARKED_STEPS, mode.covariances, strict=True):
        variances, axes = np.linalg.eigh(covariance)
        outline = mode.path[step] + (CIRCLE * SPREAD * np.sqrt(variances.clip(0))) @ axes.T
        symbols.spread(stage.canvas, stage.camera.from_road(outline), colour, strength)
    if (last := _last_in_view(stage, path)) is not None:
        text = f"car {stage.frame.snapshot.ids[mode.slot]} in {mode.name}: {wording.percent(mode.probability)}"
        stage.label(text + ", ignored" * dismissed, mode.path[last], colour, MODE_RANK)


def draw_regions(stage: Stage) -> None:
    """Each region at the step at which its branch comes closest, and the ego's centre at that step as a ring."""
    picked, drawn = stage.frame.slot_of(stage.view.vehicle), set()
    count = NEAREST_REGIONS if stage.view.branch is None else None
    for limb in stage.frame.visible_limbs(stage.view)[:LABELLED_BRANCHES]:
        keep_out = limb.branch.keep_out
        approaches = [pair for pair in _closest_approaches(limb.branch) if picked in (None, keep_out.vehicles[pair[0]])]
        for region, step in approaches[:count]:
            if (subject := (keep_out.vehicles[region], keep_out.modes[region])) not in drawn:
                drawn.add(subject)
                _draw_region(stage, limb, region, step)


def _draw_region(stage: Stage, limb: Limb, region: int, step: int) -> None:
    centre, half = limb.branch.keep_out.shapes[region, step].reshape(2, 2)
    if limb.branch.keep_out.modes[region] < 0:
        symbols.occupancy_rectangle(stage.canvas, stage.rectangle(centre - half, centre + half), theme.SHARED)
        return
    symbols.keep_out_ellipse(stage.canvas, stage.camera.from_road(centre + half * CIRCLE), limb.colour)
    symbols.ring(stage.canvas, stage.camera.from_road(limb.branch.states[step, [S, D]]), limb.colour)


def _closest_approaches(branch: Branch) -> list[tuple[int, int]]:
    """(region, step) for each of a branch's regions, the closest first. Distances count in the region's own sizes."""
    steps = min(len(branch.states), branch.keep_out.shapes.shape[1])
    shapes = branch.keep_out.shapes[:, :steps]
    offsets = np.abs(branch.states[:steps, [S, D]] - shapes[..., :2]) / np.maximum(shapes[..., 2:], 1e-6)
    distances = np.linalg.norm(offsets, axis=-1)
    return [(region, int(distances[region].argmin())) for region in distances.min(axis=1).argsort().tolist()]


def draw_branches(stage: Stage) -> None:
    frame, limbs = stage.frame, stage.frame.visible_limbs(stage.view)
    start = frame.fork or frame.age
    for limb in reversed(limbs):
        path = stage.camera.from_road(limb.branch.states[:, [S, D]])
        _draw_path(stage, path, start, limb.colour, 2.2 + 2.3 * min(max(limb.branch.probability, 0), 1))
    for limb in limbs[:LABELLED_BRANCHES]:
        _label_branch(stage, limb)
    if frame.fork is not None:
        shared = frame.limbs[0].branch.states[: frame.fork + 1, [S, D]]
        trunk = stage.camera.from_road(shared)
        _draw_path(stage, trunk, frame.age, theme.TRUNK, 4.5)
        if stage.in_view(trunk[-1]):
            stage.label(
                f"branches in {(frame.fork - frame.age) * DT:.1f} s", shared[-1], theme.TRUNK, FORK_RANK, left=True
            )


def draw_fork(stage: Stage) -> None:
    """The branching point, which goes on top of any car that is still there."""
    frame = stage.frame
    if frame.fork is not None:
        symbols.fork(stage.canvas, stage.camera.from_road(frame.limbs[0].branch.states[frame.fork, [S, D]]))


def _draw_path(stage: Stage, path: Floats, start: int, colour: theme.Colour, width: float) -> None:
    stage.canvas.line(path[start:], theme.GLASS, width + 2)
    stage.canvas.line(path[start:], colour, width)
    for step in {*MARKED_STEPS, len(path) - 1}:
        if start < step < len(path):
            stage.canvas.dot(path[step], colour, width / 2 + 2)


def _label_branch(stage: Stage, limb: Limb) -> None:
    path = stage.camera.from_road(limb.branch.states[:, [S, D]])
    if (last := _last_in_view(stage, path)) is not None:
        aim = wording.aim(limb, stage.camera.roadway.lanes)
        text = f"{limb.letter}  {wording.percent(limb.branch.probability)}  {aim}"
        stage.label(text, limb.branch.states[last, [S, D]], limb.colour, BRANCH_RANK, left=True)


def _last_in_view(stage: Stage, path: Floats) -> int | None:
    return next((step for step in reversed(range(len(path))) if stage.in_view(path[step])), None)
