"""What fitted parameters are worth, beside constant velocity and with the interaction switched off."""

from collections.abc import Sequence
from dataclasses import replace

from bsmpc_gym.evaluation.experiments.forecasts import AHEAD
from bsmpc_gym.evaluation.fitting.samples import LEVEL, Watched, sample
from bsmpc_gym.evaluation.report.document import Table
from bsmpc_gym.prediction.base import Predictor
from bsmpc_gym.prediction.constant_velocity import ConstantVelocity
from bsmpc_gym.prediction.iaimm import IAIMMKF
from bsmpc_gym.prediction.parameters import Parameters

_FLOOR = "Constant velocity"
_NOTE = f"Mean errors of the likeliest mode. The ratio is to constant velocity's, at {AHEAD[-1]} s."


def accuracy_table(title: str, fitted: Parameters, episodes: Sequence[Watched]) -> Table:
    predictors: dict[str, Predictor] = {
        _FLOOR: ConstantVelocity(),
        "IAIMM-KF as shipped": IAIMMKF(),
        "Fitted": IAIMMKF(parameters=fitted),
    }
    if fitted.interaction:
        predictors["Fitted, interaction off"] = IAIMMKF(parameters=replace(fitted, interaction=False))
    samples = {name: sample(predictor, episodes) for name, predictor in predictors.items()}
    floor = samples[_FLOOR].errors()[-1]
    rows = [
        {"Predictor": name}
        | {f"{ahead} s, m": f"{error:.2f}" for ahead, error in zip(AHEAD, own.errors(), strict=True)}
        | {"Ratio": f"{own.errors()[-1] / floor:.3f}", f"In {100 * LEVEL:.0f} % region": f"{100 * own.coverage():.1f}"}
        for name, own in samples.items()
    ]
    return Table(f"{title} ({len(episodes)} episodes, {len(samples[_FLOOR].truth)} samples)", rows, _NOTE)
