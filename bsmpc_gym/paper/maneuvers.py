"""Section 4.1, maneuver planning: the best target speed and lateral position, in each lane and each scenario.

The AV's position at a step is linear in the two targets. So the targets that would collide with one mode at one step
form a box in their plane, and eq. 10 asks for the cheapest point outside all of a scenario's boxes.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bsmpc_gym.paper.models import as_point_mass, point_mass
from bsmpc_gym.paper.settings import Settings
from bsmpc_gym.paper.situation import Lane, Situation
from bsmpc_gym.planning.plan import Maneuver
from bsmpc_gym.world.conventions import MAX_ACCELERATION, MAX_BRAKING, SPEED, Array, Floats


class Box(NamedTuple):
    """Corners in the plane of (v_ref, d_ref). Leading axes hold many boxes."""

    low: Floats
    high: Floats

    def meets(self, other: "Box") -> Array:
        """Eq. 10b: whether a box holds any of the other's maneuvers."""
        return np.all((self.low < other.high) & (self.high > other.low), axis=-1)


class ManeuverPlanner:
    """Eq. 10 to 12 from the AV's present state."""

    def __init__(self, now: Situation, settings: Settings) -> None:
        self.now, self.settings, N = now, settings, settings.horizon
        Phi, self.gain = point_mass(N)
        self.free = np.einsum("kaij,aj->kai", Phi, as_point_mass(now.xi, now.size.wheelbase))  # for targets of 0

        # Eq. 10b. The clearance grows over the horizon, so that an AV that is too close has time to drop back.
        clearance = np.linspace(0, [settings.clearance, settings.side_clearance], N + 1)[1:]
        occupancy, ahead = now.extent[:, None, None] + clearance, now.X[:, :, 1:] - self.free[1:, :, 0]
        self.colliding = Box((ahead - occupancy) / self.gain[1:, :, 0], (ahead + occupancy) / self.gain[1:, :, 0])

        slowest, fastest = now.xi[SPEED] + np.array([-MAX_BRAKING, MAX_ACCELERATION]) / self.gain[:, 0, 2].max()
        self.allowed: dict[Lane, Box] = {}  # the targets within each lane, its speed limit and the car's limits
        for lane in now.lanes:
            speeds = np.clip([slowest, fastest], 0, lane.speed_limit)
            self.allowed[lane] = Box(*np.column_stack([speeds, [lane.centre - lane.play, lane.centre + lane.play]]))

    def in_reach(self) -> Array:
        """For each SV, whether one of its modes rules out some maneuver in eq. 10b."""
        meets = np.any([self.colliding.meets(allowed) for allowed in self.allowed.values()], axis=(0, -1))
        return np.any(meets & (self.now.mu > 0), axis=1)

    def trajectory(self, maneuver: Maneuver) -> Floats:
        """Eq. 5: (N + 1, axis, derivative)."""
        return self.free + self.gain * [[maneuver.speed], [maneuver.d]]

    def choices(self, Omega: Array, p: Floats) -> Iterator[list[Maneuver]]:
        """Eq. 12: each scenario's best maneuver. Then the backups, lane by lane: each scenario's maneuver there.

        A scenario with no collision-free maneuver takes that of the likeliest one that has. The last resort is to stop.
        """
        own, tried = self.now.lanes[0], []
        if not self.settings.maneuver_planner:
            yield [Maneuver(own.number, own.speed_limit, own.centre)] * len(p)
            return
        options = [self.options(scenario) for scenario in Omega]
        for lane in (None, *self.now.lanes):
            best = [next((m for m in ranked if lane is None or m.lane == lane.number), None) for ranked in options]
            likeliest = next(filter(None, (best[omega] for omega in np.argsort(-p))), None)
            if likeliest and best not in tried:
                tried.append(best)
                yield [maneuver or likeliest for maneuver in best]
        yield [Maneuver(own.number, 0.0, own.centre)] * len(p)

    def options(self, scenario: Array) -> list[Maneuver]:
        """Eq. 11: each lane's collision-free maneuver, the cheapest first."""
        costs = {}
        for lane in self.allowed:
            maneuver, J_ref = self.best_in(lane, Box(*(corners[scenario] for corners in self.colliding)))
            if np.isfinite(J_ref):
                accelerations = self.trajectory(maneuver)[1:, :, 2]
                costs[maneuver] = self.settings.comfort_cost * np.sum(accelerations**2) + J_ref
        return sorted(costs, key=costs.__getitem__)

    def best_in(self, lane: Lane, colliding: Box) -> tuple[Maneuver, float]:
        """Eq. 10 and its cost, which is infinite if every maneuver collides.

        The optimum is exact and global: each of its two targets is the wanted one, or lies on the edge of a box.
        """
        allowed = self.allowed[lane]
        low, high = (corners[colliding.meets(allowed)] for corners in colliding)
        edges = np.vstack([[lane.speed_limit, lane.centre], low, high]).clip(*allowed)
        v, d = np.unique(edges[:, 0])[:, None], np.unique(edges[:, 1])[:, None]
        collides = ((low[:, 0] < v) & (v < high[:, 0])) @ ((low[:, 1] < d) & (d < high[:, 1])).T
        J = (v - lane.speed_limit) ** 2 + self.settings.offset_cost * (d.T - lane.centre) ** 2
        J[collides] = np.inf
        row, column = np.unravel_index(J.argmin(), J.shape)
        return Maneuver(lane.number, v.item(row), d.item(column)), J[row, column]
