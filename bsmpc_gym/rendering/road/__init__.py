"""The road from above, with the cars, their modes and the plan."""
