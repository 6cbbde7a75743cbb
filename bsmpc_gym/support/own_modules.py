"""Moved to `bsmpc_gym.support.imports`."""

from bsmpc_gym.support.imports import allow as allow
from bsmpc_gym.support.imports import allowed as allowed
