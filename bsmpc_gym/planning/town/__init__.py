"""What a town adds to the planner: turns, lines, whoever crosses, and the oncoming lane. Highways compile none of it."""
