"""The way into other simulators: `ObservationBuilder`, and the only code that imports highway-env or SUMO."""
