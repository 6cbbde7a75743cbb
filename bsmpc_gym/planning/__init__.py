"""The planner: maneuvers, branches, constraints and the optimal control problem."""
