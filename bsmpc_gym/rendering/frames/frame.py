"""One moment of an episode with all that is drawn of it, and how its branches and modes belong together."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from bsmpc_gym.planning.plan import Branch, Plan
from bsmpc_gym.rendering.drawing import theme
from bsmpc_gym.rendering.options import ViewOptions
from bsmpc_gym.world.conventions import DT, D, Floats, S
from bsmpc_gym.world.recording import Snapshot

MARK_EVERY = round(1 / DT)  # steps: each second, a path gets a dot and a mode an ellipse
FAINTEST = 0.01  # the probability below which a mode is very unlikely


class DrawnMode(NamedTuple):
    """One predicted future of one SV."""

    slot: int
    number: int
    probability: float
    lane: int  # where it leads
    name: str  # unique among the SV's modes, and the same while the SV crosses a lane line
    path: Floats  # (N + 1, 2) s, d
    covariances: Floats  # (marks, 2, 2) at each `MARK_EVERY` steps


class DrawnBranch(NamedTuple):
    """A branch with its badge, a number that it keeps from frame to frame and that gives its letter and colour."""

    branch: Branch
    badge: int
    colour: theme.Colour

    @property
    def letter(self) -> str:
        return letter(self.badge)

    def answers(self, mode: DrawnMode) -> bool:
        return answers(self.branch, mode)


@dataclass(frozen=True, eq=False)
class Frame:
    snapshot: Snapshot
    modes: dict[int, list[DrawnMode]] = field(default_factory=dict)  # by slot
    plan: Plan | None = None
    branches: tuple[DrawnBranch, ...] = ()
    age: int = 0  # steps that the ego has driven since the plan was made
    timings: dict[str, float] = field(default_factory=dict)  # s
    subject: int | None = None  # the id of the SV that matters most

    @property
    def critical(self) -> tuple[int, ...]:
        return self.plan.critical if self.plan else ()

    @property
    def fork(self) -> int | None:
        """The last state that all branches share, if there are several and the ego has not passed it."""
        if self.plan is None or len(self.branches) < 2:
            return None
        step = min(self.plan.branching_step + 1, *(len(shown.branch.states) - 1 for shown in self.branches))
        return step if step >= self.age else None

    def visible_branches(self, view: ViewOptions) -> list[DrawnBranch]:
        return [shown for shown in self.branches if view.branch in (None, shown.badge)]

    def by_interest(self) -> list[int]:
        """The slots of the SVs: the critical ones first, and then by distance, with those ahead counting as nearer."""
        offsets = self.snapshot.states[:, [S, D]] - self.snapshot.ego[[S, D]]
        distances = np.maximum(offsets[:, S], -3 * offsets[:, S]) + 4 * np.abs(offsets[:, D])
        slots = np.flatnonzero(self.snapshot.present).tolist()
        return sorted(slots, key=lambda slot: (slot not in self.critical, distances[slot]))

    def slot_of(self, vehicle_id: int | None) -> int | None:
        slots = np.flatnonzero(self.snapshot.present & (self.snapshot.ids == vehicle_id))
        return int(slots[0]) if len(slots) else None

    def notable_modes(self, slot: int) -> list[DrawnMode]:
        """An SV's modes, but for the very unlikely ones that all branches treat alike."""
        return [
            mode
            for mode in self.modes.get(slot, [])
            if mode.probability >= FAINTEST or len({shown.answers(mode) for shown in self.branches}) > 1
        ]

    def is_hedged(self, mode: DrawnMode) -> bool:
        return self.plan is not None and (mode.slot, mode.number) in self.plan.hedged

    def treatment(self, mode: DrawnMode) -> str:
        """What the plan does about a mode, in a word; nothing if it does not say. Only a baseline ignores any."""
        if self.is_hedged(mode):
            return "hedged"
        if any(shown.answers(mode) for shown in self.branches):
            return "answered"
        return "ignored" if any(shown.branch.modes is not None for shown in self.branches) else ""

    def colour_of(self, mode: DrawnMode, view: ViewOptions) -> theme.Colour:
        """The colour of the likeliest branch that is planned for the mode, unless the SV makes no difference."""
        answering = [shown for shown in self.visible_branches(view) if shown.answers(mode)]
        shared = len(answering) == len(self.branches) and (len(self.branches) > 1 or mode.slot not in self.critical)
        return answering[0].colour if answering and not shared else theme.SHARED


def answers(branch: Branch, mode: DrawnMode) -> bool:
    table = branch.modes
    return (
        table is not None and mode.slot < len(table) and mode.number < table.shape[1] and table[mode.slot, mode.number]
    )


def letter(badge: int) -> str:
    """A to Z, and then AA, AB and so on."""
    return (letter(badge // 26 - 1) if badge >= 26 else "") + chr(ord("A") + badge % 26)
