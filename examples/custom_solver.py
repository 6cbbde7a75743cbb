"""A solver of your own is any object with ``solve(problem, guess)``. The planner checks what it returns.

This one optimises nothing. It steers each branch along its initial guess, which shows what optimising is worth.
`Problem` in bsmpc_gym/planning/problem/arrays.py describes the cost and the constraints.
"""

from typing import Any

import numpy as np

from bsmpc_gym import compare, make_agent

DT = 0.1  # s


class Tracker:
    name = "tracker"  # for plan.solver

    def solve(self, problem: Any, guess: Any) -> np.ndarray:
        """Returns (branches, steps, 2): jerk and steering rate."""
        inputs = np.zeros_like(guess.inputs)
        states = np.tile(problem.start, (len(inputs), 1))
        for k in range(inputs.shape[1]):
            _, d, heading, speed, acceleration, steering = states.T
            wanted, pace = guess.states[:, k + 1].T, np.maximum(speed, 3.0)
            sideways = 3 * (wanted[1] - d) + 3 * pace * (wanted[2] - heading)  # m/s^2
            goals = np.column_stack([wanted[4] + wanted[3] - speed, wanted[5] + problem.wheelbase * sideways / pace**2])
            goals = np.clip(goals, problem.lower[:, k + 1, 4:], problem.upper[:, k + 1, 4:])
            rates = np.clip((goals - states[:, 4:]) / DT, -problem.input_limits, problem.input_limits)
            if k <= problem.branching_step:
                rates[:] = np.average(rates, axis=0, weights=problem.branch_weights)
            inputs[:, k] = rates
            yaw_rate = speed * np.tan(steering) / problem.wheelbase
            drift = speed * heading + problem.rear_to_centre * yaw_rate
            states = states + DT * np.column_stack([speed, drift, yaw_rate, acceleration, rates])
        return inputs


if __name__ == "__main__":
    agents = {"tree": "bsmpc", "tracker": make_agent("bsmpc", solver=Tracker())}
    print(compare(agents, episodes=6))
