"""The terms of a maneuver's cost. `listing` holds the list.

A term adds its cost to a table with a row for each lateral target and a column for each pace. Its unit is the (m/s)^2
of target speed that the ego would give up for it.
"""
