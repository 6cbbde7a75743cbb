"""An agent of your own is any object with ``act(obs)``. This one is an adaptive cruise control.

From this folder, the command line takes it too: bsmpc run --agent custom_agent:CruiseControl --set headway=2
"""

from collections.abc import Mapping

import numpy as np

from bsmpc_gym import compare


class CruiseControl:
    """Follows whatever is ahead in its lane. It never steers, so it is for straight roads."""

    def __init__(self, headway: float = 1.2) -> None:
        self.headway = headway  # s

    def act(self, obs: Mapping[str, np.ndarray]) -> np.ndarray:
        s, d, _, speed, acceleration, _ = obs["ego"]
        wanted = 0.5 * (obs["speed_limits"].min() - speed)
        for other_s, other_d, other_speed, _, _ in obs["vehicles"][obs["vehicle_present"] == 1]:
            if other_s > s and abs(other_d - d) < 2.8:
                spare = other_s - s - 7.0 - self.headway * speed
                wanted = min(wanted, 0.2 * spare + 0.8 * (other_speed - speed))
        jerk = (wanted - acceleration) / 0.3  # m/s^3; an action of 1 is 10 m/s^3
        return np.array([np.clip(jerk / 10, -1, 1), 0.0], np.float32)


if __name__ == "__main__":
    print(compare({"cruise control": CruiseControl(), "idm": "idm"}, episodes=24))
