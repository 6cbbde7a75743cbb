"""CommonRoad scenarios in, solutions and scenarios out. The only code that needs the ``commonroad`` extra."""

from importlib.util import find_spec

from bsmpc_gym.world.checks import InputError

if not all(find_spec(name) for name in ("commonroad", "defusedxml", "shapely")):
    raise InputError("CommonRoad files need the commonroad extra: pip install 'bsmpc-gym[commonroad]'")
