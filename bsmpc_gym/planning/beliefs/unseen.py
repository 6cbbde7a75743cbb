"""The stage that keeps a car which is lost from sight on its last prediction, for up to a second."""

import numpy as np

from bsmpc_gym.planning.plan import Plan
from bsmpc_gym.prediction.base import LONGEST_UNSEEN, Prediction, moved_on
from bsmpc_gym.world.conventions import DT
from bsmpc_gym.world.observation import Observation

EMPTY = -2  # in place of an id; a car that has none has -1


class Unseen:
    """After it, a slot has modes exactly if its car is seen or recalled, whichever predictor made them."""

    def __init__(self) -> None:
        self._last: tuple[int, list[int], Prediction] | None = None  # the step, the ids of the seen cars, their modes
        self._lost: dict[int, tuple[int, int, Prediction]] = {}  # by slot, the same of each car's last sighting

    def __call__(self, obs: Observation, given: Prediction, plan: Plan | None) -> Prediction:
        now, present = round(obs["time"].item() / DT), obs["vehicle_present"] != 0
        ids = np.where(present, obs["vehicle_ids"], EMPTY).tolist()
        if self._last is not None and self._last[1] != ids:
            then, seen, modes = self._last
            for slot in np.flatnonzero(~present & modes.probabilities.any(axis=1)).tolist():
                self._lost[slot] = then, seen[slot], Prediction(*(array[slot] for array in modes))
        prediction = Prediction(given.probabilities * present[:, None], given.means.copy(), given.covariances.copy())
        self._last = now, ids, prediction
        if self._lost:
            prediction = Prediction(*(array.copy() for array in prediction))
        for slot, (then, identity, modes) in list(self._lost.items()):
            if present[slot] or (identity >= 0 and identity in ids) or now - then > LONGEST_UNSEEN:
                del self._lost[slot]
                continue
            for array, row in zip(prediction, moved_on(modes, now - then), strict=True):
                array[slot] = row
        return prediction
