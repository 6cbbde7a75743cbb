"""Other simulators' cars change lane as no real car can. The predictor must not make more of that than it is."""

import numpy as np

from bsmpc_gym import IAIMMKF, ObservationBuilder
from bsmpc_gym.prediction.base import read_prediction


def likeliest_paths(start, lateral_speeds):
    """(steps, N + 1) the predicted d of one car on four lanes of 4 m, after it has kept its lane for 2 s."""
    builder, d, paths = ObservationBuilder({"lanes": 4, "lane_width": 4}, predictor=IAIMMKF(), slots=1), start, []
    for step, rate in enumerate([*[0.0] * 20, *lateral_speeds]):
        d += 0.1 * rate
        car = {"id": 0, "s": 50 + 2.0 * step, "d": d, "speed": 20, "lateral_speed": rate}
        prediction = read_prediction(builder.build({"s": 2.0 * step, "d": 0, "speed": 20}, [car]))
        paths.append(prediction.means[0, prediction.probabilities[0].argmax(), :, 1])
    return np.array(paths[20:])


def test_highway_envs_dart_into_the_next_lane_is_not_carried_across_the_road():
    assert likeliest_paths(12.0, -6.3 * 0.84 ** np.arange(25)).min() > 8 - 1


def test_sumos_dead_stop_of_a_lane_change_is_no_swerve_to_the_other_side():
    assert likeliest_paths(4.0, [*np.arange(0.1, 1.05, 0.1), 1.0, 0.0, 0.0, 0.0]).min() > 4 - 1
