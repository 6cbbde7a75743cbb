"""What a town adds to the planner: turns, lines, crossers and the oncoming lane. Highways compile none of it."""
