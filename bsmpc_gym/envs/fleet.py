"""The listed vehicles that agents drive.

Each has a seat: an episode of its own, in which it is the ego and the real ego is the SV in its slot. So the ego's
code moves it and makes its observation.
"""

import copy
import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

import bsmpc_gym
from bsmpc_gym.compiler.compiled import kernel
from bsmpc_gym.envs.draws import seat_seed
from bsmpc_gym.envs.dynamics import DRIVE, drive_ego, put_ego_on_map
from bsmpc_gym.envs.simulator import Simulator, read_actions
from bsmpc_gym.envs.state import EPISODE
from bsmpc_gym.envs.traffic import ego_as_neighbour
from bsmpc_gym.prediction.base import KEYS, Predictor
from bsmpc_gym.prediction.factory import horizon_of, make_predictor
from bsmpc_gym.support.checks import InputError
from bsmpc_gym.world.bicycle import centre_velocity
from bsmpc_gym.world.conventions import (
    ACCELERATION,
    CAR,
    DT,
    HEADING,
    INPUT_LIMITS,
    MAX_BRAKING,
    N_INPUTS,
    SPEED,
    STEERING,
    YAW,
    Array,
    D,
    EgoSize,
    Floats,
    Record,
    S,
    X,
    Y,
)
from bsmpc_gym.world.footprint import Footprint, ego_off_road, overlap
from bsmpc_gym.world.goal import ANY
from bsmpc_gym.world.lanes import Lanes, centre_at, curvature_at, lane_at
from bsmpc_gym.world.observation import View
from bsmpc_gym.world.scenario import Scenario
from bsmpc_gym.world.vehicles import Vehicle, names_a_file


class Driver:
    """One car's agent and predictor. Each episode has new ones, so that none depends on an earlier episode."""

    def __init__(self, slot: int, vehicle: Vehicle, trust: bool) -> None:
        self.slot, self.size = slot, EgoSize.of_body(vehicle.length, vehicle.width)
        self._predictor_source: Any = vehicle.predictor
        with self._blamed():
            self._make_agent = _maker(vehicle.agent, trust)
        self.begin()  # so that bad input shows when the env is made

    def begin(self) -> None:
        with self._blamed():
            self.agent = self._make_agent()
            if not hasattr(self.agent, "act"):
                raise InputError(f"a {type(self.agent).__name__} is not an agent: it has no act(obs) method")
            self._predictor = self._new_predictor()
            for part in (self.agent, self._predictor):
                if hasattr(part, "reset"):
                    part.reset()

    def act(self, obs: dict[str, Array]) -> Floats:
        with self._blamed():
            obs["ego_size"] = np.array(self.size)
            if self._predictor is not None:
                obs |= zip(KEYS, self._predictor.predict(obs), strict=True)
            return read_actions(self.agent.act(obs), (N_INPUTS,))[0]

    def _new_predictor(self) -> Any:
        source = self._predictor_source
        if source is None and not getattr(self.agent, "needs_predictions", True):
            return None
        if source is None or isinstance(source, str):
            return make_predictor(source or "iaimm", horizon_of(self.agent))
        if isinstance(source, type) or not isinstance(source, Predictor):
            raise InputError(f"predictor must be a name, or an object with reset() and predict(obs), not {source!r}")
        return _copy(source)

    @contextmanager
    def _blamed(self) -> Iterator[None]:
        """Say which car an error comes from, lest it be taken for the ego's."""
        try:
            yield
        except InputError as error:
            raise InputError(f"vehicles[{self.slot}]: {error}") from error
        except Exception as error:
            error.add_note(f"This was raised by the agent or the predictor of vehicles[{self.slot}].")
            raise


class FleetSimulator(Simulator):
    """One episode, in which agents drive other cars too. A car that crashes or leaves the road brakes to a stop."""

    runs_agents = True

    def __init__(self, scenario: Scenario, n_slots: int = 1) -> None:
        super().__init__(scenario, 1, n_slots)
        cars = enumerate(scenario.vehicles)
        self.drivers = [Driver(slot, car, scenario.trust) for slot, car in cars if car.agent is not None]
        self._slots = np.array([driver.slot for driver in self.drivers])
        self._seats = np.zeros(len(self.drivers), EPISODE)
        self._crashes = np.zeros((self.n_slots, self.n_slots), bool)

    def mishaps(self) -> dict[str, Any]:
        pairs = np.argwhere(np.triu(self._crashes)).tolist()
        off_road = self._slots[self._seats["off_road"]].tolist()
        return {"other_collisions": tuple(map(tuple, pairs)), "others_off_road": tuple(off_road)}

    def _run(self, moves: Array, actions: Floats, terms: Floats) -> None:
        roadway, vehicles = self._compiled.roadway, self._vehicles[0]
        if moves[0] == DRIVE:
            self._seats["seed"] = [seat_seed(self.episodes["seed"][0], slot) for slot in self._slots]
            self._seats["step"] = self.episodes["step"]
            for seat, driver, action in zip(self._seats, self.drivers, self._actions(), strict=True):
                if vehicles[driver.slot]["present"]:
                    drive_ego(roadway, seat, action, driver.size)
                    _show_as_vehicle(roadway.lanes, seat, vehicles[driver.slot], driver.size)
        super()._run(moves, actions, terms)
        if moves[0] == DRIVE:
            _judge(roadway.lanes, self._seats, self._slots, vehicles, self._crashes)
        else:
            self._start()

    def _start(self) -> None:
        self._crashes[:] = self._seats["off_road"] = self._seats["collision"] = False
        for seat, driver in zip(self._seats, self.drivers, strict=True):
            vehicle = self._vehicles[0, driver.slot]
            seat["ego"] = vehicle["s"], vehicle["d"], 0.0, vehicle["speed"], 0.0, 0.0
            put_ego_on_map(self._compiled.roadway, seat, driver.size)
            _show_as_vehicle(self._compiled.roadway.lanes, seat, vehicle, driver.size)
            driver.begin()

    def _actions(self) -> Iterator[Floats]:
        """What each driver does. All see the same moment, before any of them has moved."""
        seen = np.repeat(self._vehicles, len(self._seats), axis=0)
        for others, slot in zip(seen, self._slots, strict=True):
            _show_as_vehicle(self._compiled.roadway.lanes, self.episodes[0], others[slot], CAR)
            others[slot]["length"], others[slot]["width"] = CAR.length, CAR.width
        without_goal = self._compiled._replace(goal=np.tile(ANY, (len(self._compiled.goal), 1)), has_goal=False)
        views = zip(*self._observe(without_goal, self._seats, seen), strict=True)
        for seat, driver, view in zip(self._seats, self.drivers, views, strict=True):
            if seat["collision"] or seat["off_road"] or not self._vehicles[0, driver.slot]["present"]:
                yield np.clip(np.array([-MAX_BRAKING, -seat["ego"][STEERING]]) / DT / INPUT_LIMITS, -1, 1)
            else:
                yield driver.act(dict(zip(View._fields, view, strict=True)))


@kernel
def _show_as_vehicle(lanes: Lanes, seat: Record, vehicle: Record, size: EgoSize) -> None:
    """Write a bicycle's state as that of an SV. Its lane and offset tell the traffic where it is heading."""
    ego, pose = seat.ego, seat.pose
    along, vehicle.d_rate, _ = centre_velocity(ego[HEADING], ego[SPEED], ego[STEERING], size)
    vehicle.s, vehicle.d, vehicle.heading, vehicle.acceleration = ego[S], ego[D], ego[HEADING], ego[ACCELERATION]
    vehicle.speed = along / max(1 - curvature_at(lanes, ego[S]) * ego[D], 0.2)
    vehicle.x, vehicle.y, vehicle.yaw = pose[X], pose[Y], pose[YAW]
    strip = ego_as_neighbour(ego)
    vehicle.lane = lane_at(lanes, ego[S], ego[D])
    vehicle.offset = strip.right + strip.left - ego[D] - centre_at(lanes, vehicle.lane, ego[S])


@kernel
def _judge(lanes: Lanes, seats: Array, slots: Array, vehicles: Array, crashes: Array) -> None:
    """Note each driven car that leaves the road or meets another SV. An SV that was hit brakes to a stop."""
    for index, seat in enumerate(seats):
        slot, car = slots[index], vehicles[slots[index]]
        if not car.present:
            continue
        seat.off_road |= ego_off_road(lanes, car.s, car.d, car.heading, car.length, car.width)
        for other_slot, other in enumerate(vehicles):
            if other_slot != slot and other.present and overlap(_footprint(car), _footprint(other)):
                seat.collision = crashes[slot, other_slot] = crashes[other_slot, slot] = True
                _hold_behind(seat, car, other)
            if crashes[slot, other_slot]:
                other.target_speed, other.rate = 0.0, MAX_BRAKING


@kernel
def _hold_behind(seat: Record, car: Record, other: Record) -> None:
    """The rear car of a crash loses its extra speed, so that it does not drive on through the front one."""
    if car.s < other.s:
        seat.pose[SPEED] = min(seat.pose[SPEED], max(other.speed, 0.0))
    elif not other.driven:
        other.speed = min(other.speed, car.speed)


@kernel
def _footprint(vehicle: Record) -> Footprint:
    return Footprint(vehicle.x, vehicle.y, vehicle.yaw, vehicle.length, vehicle.width)


def _maker(source: Any, trust: bool) -> Callable[[], Any]:
    """What makes an agent for each episode. A file is read once, and its agent is then copied."""
    if isinstance(source, str) and ":" in source and not names_a_file(source):
        return partial(bsmpc_gym.make_agent, source)
    if isinstance(source, type) or (callable(source) and not hasattr(source, "act")):
        return source
    return partial(_copy, source if hasattr(source, "act") else bsmpc_gym.make_agent(source, trust=trust))


def _copy(original: Any) -> Any:
    try:
        return copy.deepcopy(original)
    except (TypeError, RuntimeError, pickle.PicklingError) as error:
        raise InputError(f"each episode needs its own copy, but copying failed ({error}); pass its class") from None
