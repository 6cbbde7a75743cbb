"""The tree: its trunk, its branches and its ways out; and a shield's proposal."""

import numpy as np

from bsmpc_gym.rendering.drawing import symbols, theme
from bsmpc_gym.rendering.frames import wording
from bsmpc_gym.rendering.frames.frame import MARK_EVERY, DrawnBranch
from bsmpc_gym.rendering.road.viewport import BRANCH_RANK, FORK_RANK, PROPOSAL_RANK, Viewport
from bsmpc_gym.world.conventions import DT, D, Floats, S
from bsmpc_gym.world.lanes import centre_at

LABELLED_BRANCHES = 6
PROPOSAL_TIME = 2.0  # s ahead, at the proposed speed, at which its arrow reaches the proposed lane


def draw_branches(port: Viewport) -> None:
    frame, branches = port.frame, port.frame.visible_branches(port.view)
    start = frame.fork or frame.age
    for shown in reversed(branches):
        path = port.camera.from_road(shown.branch.states[:, [S, D]])
        if shown.branch.way_out:
            symbols.way_out(port.canvas, path[min(start, len(path) - 1) :], shown.colour)
        else:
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


def draw_proposal(port: Viewport) -> None:
    """An arrow to the lane that a shield was asked for. The likeliest branch is what it drives."""
    plan, ego, lanes = port.frame.plan, port.frame.snapshot.ego, port.camera.roadway.lanes
    if plan is None or plan.proposal is None:
        return
    lane, speed = plan.proposal
    shares = np.linspace(0, 1, 20)
    s = ego[S] + shares * max(speed * PROPOSAL_TIME, 2 * port.frame.snapshot.ego_size.length)
    across = centre_at(lanes, min(max(lane, 0), lanes.speed_limits.shape[1] - 1), s[-1]) - ego[D]
    path = np.column_stack([s, ego[D] + across * shares**2 * (3 - 2 * shares)])
    symbols.proposal(port.canvas, port.camera.from_road(path), theme.PROPOSAL)
    verdict = "replaced" if plan.intervened else "let through"
    port.label(f"proposed: {wording.maneuver(lane, speed)}, {verdict}", path[-1], theme.PROPOSAL, PROPOSAL_RANK)


def draw_fork(port: Viewport) -> None:
    """The branching point, which goes on top of any car that is still there."""
    frame = port.frame
    if frame.fork is not None:
        symbols.fork(port.canvas, port.camera.from_road(frame.branches[0].branch.states[frame.fork, [S, D]]))


def _draw_path(port: Viewport, path: Floats, start: int, colour: theme.Colour, width: float) -> None:
    port.canvas.line(path[start:], theme.GLASS, width + 2)
    port.canvas.line(path[start:], colour, width)
    for step in {*range(0, len(path), MARK_EVERY), len(path) - 1}:
        if start < step:
            port.canvas.dot(path[step], colour, width / 2 + 2)


def _label_branch(port: Viewport, shown: DrawnBranch) -> None:
    path = port.camera.from_road(shown.branch.states[:, [S, D]])
    if (last := port.last_in_view(path)) is not None:
        aim = wording.aim(shown, port.camera.roadway.lanes)
        text = f"{shown.letter}  {wording.percent(shown.branch.probability)}  {aim}"
        port.label(text, shown.branch.states[last, [S, D]], shown.colour, BRANCH_RANK, left=True)
