"""The built-in experiments. Each is a study with its own defaults, and a report of its own."""

from collections.abc import Callable
from typing import NamedTuple

from bsmpc_gym.evaluation.experiments import predictor, scaling, scenes, table1
from bsmpc_gym.evaluation.report import Report
from bsmpc_gym.evaluation.study import Request, Study
from bsmpc_gym.evaluation.trial import Record


class Experiment(NamedTuple):
    study: Callable[[Request], Study]
    report: Callable[[Study, list[Record]], Report]


COMPARISON = Experiment(Request.study, lambda study, records: study.results(records).report())
EXPERIMENTS = {
    "table1": Experiment(table1.study, table1.report),
    "cut-in": Experiment(scenes.cut_in, scenes.report),
    "clearing-lane": Experiment(scenes.clearing_lane, scenes.report),
    "scaling": Experiment(scaling.study, scaling.report),
    "predictor": Experiment(predictor.study, predictor.report),
}
