"""One moment of an episode with all that is drawn of it, and how its branches and modes belong together."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bsmpc_gym.planning.plan import Branch, Plan
from bsmpc_gym.rendering.drawing import theme
from bsmpc_gym.rendering.options import ViewOptions
from bsmpc_gym.world.conventions import DT, S_RATE, D, Floats, S
from bsmpc_gym.world.recording import Snapshot

MARK_EVERY = round(1 / DT)  # steps: each second, a path gets a dot and a mode an ellipse
FAINTEST = 0.01  # the probability below which a mode is very unlikely
MAKES_ROOM = "makes room"  # the name of that mode
NO_PLAN = Plan(branches=())


@dataclass(frozen=True, eq=False)
class DrawnMode:
    """One predicted future of one SV."""

    slot: int
    number: int
    probability: float
    lane: int | None  # where it leads; None in a town
    keeps_lane: bool
    name: str  # unique among the SV's modes, and the same while the SV crosses a lane line. In a town, what it does
    path: Floats  # (N + 1, 2) s, d
    track: Floats  # (N + 1, 2) x, y
    covariances: Floats  # (marks, 2, 2) on the map, at each `MARK_EVERY` steps

    @property
    def speed(self) -> float:
        """In m/s, at the horizon."""
        return float(self.path[-1, S] - self.path[-2, S]) / DT


class DrawnBranch(NamedTuple):
    """A branch with its badge, a number that it keeps from frame to frame and that gives its letter and colour."""

    branch: Branch
    badge: int
    colour: theme.Colour
    lane: int  # that of its maneuver or, if it states none, where it ends
    speed: float  # m/s, likewise
    deed: str = ""  # what it does in a town, such as "waits for"
    other: int | None = None  # the slot of the road user whom that is about

    @property
    def path(self) -> Floats:
        return self.branch.states[:, [S, D]]

    def answers(self, mode: DrawnMode) -> bool:
        if mode.name == MAKES_ROOM:
            return mode.slot in self.branch.room_from
        table, at = self.branch.modes, (mode.slot, mode.number)
        return table is not None and at[0] < len(table) and at[1] < table.shape[1] and table[at]


@dataclass(frozen=True, eq=False)
class Frame:
    snapshot: Snapshot
    modes: dict[int, list[DrawnMode]] = field(default_factory=dict)  # by slot, the likeliest first
    plan: Plan = NO_PLAN
    branches: tuple[DrawnBranch, ...] = ()
    age: int = 0  # steps that the ego has driven since the plan was made
    timings: dict[str, float] = field(default_factory=dict)  # s
    subject: int | None = None  # the id of the SV that matters most

    @property
    def asked(self) -> list[int]:
        """The slots of the SVs that the ego is asking for room."""
        return self.occupied(self.plan.asked)

    @property
    def minded(self) -> list[int]:
        """The slots of the SVs that the ego asks for room or, in a town, that its branches wait for or go before."""
        return self.asked or self.occupied(shown.other for shown in self.branches if shown.other is not None)

    @property
    def wrecks(self) -> dict[int, str]:
        """By id, the SVs that have hit each other or left the road, and what became of each."""
        pairs = self.snapshot.other_collisions
        hit = {own: f"hit car {other}" for pair in pairs for own, other in (pair, pair[::-1])}
        return dict.fromkeys(self.snapshot.others_off_road, "left the road") | hit

    @property
    def fork(self) -> int | None:
        """The last state that all branches share, if there are several and the ego has not passed it."""
        if len(self.branches) < 2:
            return None
        step = min(self.plan.branching_step + 1, *(len(shown.branch.states) - 1 for shown in self.branches))
        return step if step >= self.age else None

    def visible_branches(self, view: ViewOptions) -> list[DrawnBranch]:
        return [shown for shown in self.branches if view.branch in (None, shown.badge)]

    def visible_modes(self, view: ViewOptions) -> list[DrawnMode]:
        """The likeliest first. A branch or an SV that is shown alone has only its own."""
        picked = self.slot_of(view.vehicle)
        alone = [shown for shown in self.branches if shown.badge == view.branch and shown.branch.modes is not None]
        modes = [mode for slot in self.modes if picked in (None, slot) for mode in self.notable_modes(slot)]
        return sorted((mode for mode in modes if all(own.answers(mode) for own in alone)), key=lambda m: -m.probability)

    def kind_of(self, slot: int) -> int | None:
        """None outside towns, where only the size is known, and for an SV that is not seen."""
        town = self.snapshot.town
        return int(town.kinds[slot]) if town is not None and self.occupied([slot]) else None

    def speed_of(self, slot: int) -> float:
        town = self.snapshot.town
        return abs(self.snapshot.states[slot, S_RATE] if town is None else town.speeds[slot])

    def in_drawing_order(self, view: ViewOptions) -> list[DrawnBranch]:
        """The likelier branches go on top of the others, and the ways out on top of all."""
        return sorted(self.visible_branches(view), key=lambda shown: not shown.branch.way_out)[::-1]

    def foremost(self, view: ViewOptions, count: int) -> list[DrawnBranch]:
        """The likeliest of the visible branches. If there is a way out, one is among them."""
        visible = self.visible_branches(view)
        ways_out = [shown for shown in visible if shown.branch.way_out]
        if count < 2 or not ways_out or any(shown.branch.way_out for shown in visible[:count]):
            return visible[:count]
        return [*visible[: count - 1], ways_out[0]]

    def occupied(self, slots: Iterable[int]) -> list[int]:
        """Those of the slots that hold an SV."""
        return [slot for slot in slots if 0 <= slot < len(self.snapshot.present) and self.snapshot.present[slot]]

    def by_interest(self) -> list[int]:
        """The slots of the SVs: the minded, the critical, and then by distance, with those ahead counting as nearer."""
        offsets = self.snapshot.states[:, [S, D]] - self.snapshot.ego[[S, D]]
        distances = np.maximum(offsets[:, S], -3 * offsets[:, S]) + 4 * np.abs(offsets[:, D])
        slots, minded = np.flatnonzero(self.snapshot.present).tolist(), self.minded
        return sorted(slots, key=lambda slot: (slot not in minded, slot not in self.plan.critical, distances[slot]))

    def slot_of(self, vehicle_id: int | None) -> int | None:
        slots = np.flatnonzero(self.snapshot.present & (self.snapshot.ids == vehicle_id))
        return int(slots[0]) if len(slots) else None

    @cached_property
    def disputed(self) -> dict[int, list[DrawnMode]]:
        """By slot, in the order of interest, the modes that some branches answer and others do not."""
        differing = {
            slot: [mode for mode in self.modes.get(slot, []) if len({own.answers(mode) for own in self.branches}) > 1]
            for slot in dict.fromkeys([*self.by_interest(), *self.modes])  # the planner has modes of unseen SVs too
        }
        return {slot: modes for slot, modes in differing.items() if modes}

    def notable_modes(self, slot: int) -> list[DrawnMode]:
        """An SV's modes, but for the very unlikely ones that all branches treat alike."""
        disputed = self.disputed.get(slot, [])
        return [mode for mode in self.modes.get(slot, []) if mode.probability >= FAINTEST or mode in disputed]

    def deciding_modes(self) -> list[DrawnMode]:
        """The modes that explain the plan: for each branch in turn, the likeliest that not all branches answer.

        A plan without any is explained by the modes of the SV that matters most.
        """
        disputed = sorted(itertools.chain(*self.disputed.values()), key=lambda mode: -mode.probability)
        own = [[mode for mode in disputed if self.is_meant_for(shown, mode)] for shown in self.branches]
        in_turn = dict.fromkeys(mode for rank in itertools.zip_longest(*own) for mode in rank if mode is not None)
        if in_turn or (subject := self.slot_of(self.subject)) is None:
            return list(in_turn)
        return self.notable_modes(subject)[: 2 if self.snapshot.town is None else 3]

    def is_meant_for(self, shown: DrawnBranch, mode: DrawnMode) -> bool:
        """A way out is meant for its hedged modes, though it keeps clear of others too."""
        return shown.answers(mode) and self.is_hedged(mode) == shown.branch.way_out

    def is_hedged(self, mode: DrawnMode) -> bool:
        return (mode.slot, mode.number) in self.plan.hedged

    def treatment(self, mode: DrawnMode) -> str:
        """What the plan does about a mode, in a word; nothing if it does not say. Only a baseline ignores any."""
        if self.is_hedged(mode):
            return "hedged"
        if any(shown.answers(mode) for shown in self.branches):
            return "answered"
        return "ignored" * (mode.name != MAKES_ROOM and any(shown.branch.modes is not None for shown in self.branches))

    def colour_of(self, mode: DrawnMode, view: ViewOptions) -> theme.Colour:
        """The colour of the likeliest branch that is planned for the mode, unless the SV makes no difference."""
        if self.is_hedged(mode):
            return theme.WAY_OUT
        answering = [shown for shown in self.visible_branches(view) if self.is_meant_for(shown, mode)]
        answers = sum(not shown.branch.way_out for shown in self.branches)
        shared = len(answering) == answers and (answers > 1 or mode.slot not in self.plan.critical)
        return answering[0].colour if answering and not shared else theme.SHARED
