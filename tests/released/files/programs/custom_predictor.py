"""A predictor of your own is any object with ``reset()`` and ``predict(obs)``. This one has two modes.

From this folder, the command line takes it too: bsmpc run --predictor custom_predictor:KeepOrChange
"""

from collections.abc import Mapping

import numpy as np

from bsmpc_gym import Prediction, compare

TIME = 0.1 * np.arange(31)  # s, now and the planner's 30 steps
LANE_WIDTH = 3.75  # m


class KeepOrChange:
    """On a road of two lanes, each car keeps its lane or takes the other, the likelier the more it drifts there."""

    def reset(self) -> None:
        """It remembers nothing."""

    def predict(self, obs: Mapping[str, np.ndarray]) -> Prediction:
        n_slots = len(obs["vehicles"])
        probabilities, means = np.zeros((n_slots, 2)), np.zeros((n_slots, 2, len(TIME), 2))
        for slot in np.flatnonzero(obs["vehicle_present"]):
            s, d, speed, drift, _ = obs["vehicles"][slot]
            own, other = (0.0, LANE_WIDTH) if d < LANE_WIDTH / 2 else (LANE_WIDTH, 0.0)
            strayed = (d + drift - own) / (other - own)  # the share of the way across, one second from now
            change = 1 / (1 + np.exp(2 - 10 * strayed))
            probabilities[slot] = 1 - change, change
            for mode, target in enumerate((own, other)):
                means[slot, mode, :, 0] = s + speed * TIME
                means[slot, mode, :, 1] = target + (d - target) * (1 + TIME) * np.exp(-TIME)

        covariances = np.zeros((*means.shape, 2))
        covariances[..., 0, 0] = (0.2 + 0.4 * TIME) ** 2
        covariances[..., 1, 1] = (0.1 + 0.1 * TIME) ** 2
        return Prediction(probabilities, means, covariances)


if __name__ == "__main__":
    print(compare(["bsmpc"], predictor=[KeepOrChange(), "iaimm"], episodes=6))
