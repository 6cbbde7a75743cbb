"""What somebody else's simulator hands to `ObservationBuilder` in a town: a route, road users and lights."""

import reprlib
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from bsmpc_gym.simulators.cars import FORWARDS, LENGTH, Car, read_rows
from bsmpc_gym.simulators.town.sensor import Users
from bsmpc_gym.support.checks import InputError, choose
from bsmpc_gym.world.conventions import Array
from bsmpc_gym.world.town.course import Course, lay_course
from bsmpc_gym.world.town.description import SIZES
from bsmpc_gym.world.town.network import Network
from bsmpc_gym.world.town.observation import KINDS, STATES


def read_route(network: Network, names: Sequence[object] | None) -> Course:
    """The shortest way through these links, in their order."""
    if isinstance(names, str) or not isinstance(names, Sequence) or not names or None in names:
        raise InputError(f"a network needs a route: a list of its links' ids, first to last, not {reprlib.repr(names)}")
    route = [network.number(names[0])]
    for name in names[1:]:
        if not (leg := network.route(route[-1], [network.number(name)])):
            raise InputError(f"no route leads from {network.links[route[-1]].id!r} to {name!r}")
        route += leg[1:]
    return lay_course(network, route)


def read_users(cars: Iterable[Car]) -> Users:
    """Somebody whose size is not given has the usual one of their kind."""
    given = list(cars) if isinstance(cars, Iterable) and not isinstance(cars, Mapping | str) else cars
    names, rows, on_map = read_rows(given, "kind")
    if not on_map.all():
        raise InputError(f"cars[{on_map.argmin()}]: in a town, a place is given by x, y and yaw")
    kinds = [choose(f"cars[{index}]: kind", str(car.get("kind", "car")), KINDS) for index, car in enumerate(given)]
    for row, car, kind in zip(rows, given, kinds, strict=True):
        length, width = SIZES.get(kind, SIZES["car"])
        row[LENGTH:] = car.get("length", length), car.get("width", width)
    bodies = np.column_stack([rows[:, : FORWARDS + 1], rows[:, LENGTH:]])
    return Users(names, np.array([KINDS.index(kind) for kind in kinds], np.int64), bodies)


def read_lights(network: Network, lights: Mapping[object, str] | None) -> Array:
    """A signal that is left out would be taken for green, so each must be there."""
    lights = {} if lights is None else lights
    if not isinstance(lights, Mapping):
        raise InputError(f"lights must be a dict, as in {{'north': 'red'}}, not {reprlib.repr(lights)}")
    for name in lights.keys() - network.signals.keys():
        raise InputError(f"the network has no signal {name!r}")
    for name in network.signals.keys() - lights.keys():
        raise InputError(f"lights must give the state of every signal, and lacks {name!r}")
    states = [choose(f"state of the signal {name!r}", str(lights[name]), STATES) for name in network.signals]
    return np.array([STATES.index(state) for state in states], np.int64)
