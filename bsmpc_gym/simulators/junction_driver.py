"""The drivers of highway-env's intersection, for the benchmark. Only highway-env imports this module."""

from highway_env.vehicle.behavior import IDMVehicle


class JunctionDriver(IDMVehicle):
    """That env overwrites the parameters of its drivers' class, which would change every later highway episode."""
