"""The built-in experiments."""

from bsmpc_gym.evaluation.experiments.exposure import EXPOSURE
from bsmpc_gym.evaluation.experiments.lead_braking import LEAD_BRAKING
from bsmpc_gym.evaluation.experiments.left_turn import LEFT_TURN
from bsmpc_gym.evaluation.experiments.merge import MERGE
from bsmpc_gym.evaluation.experiments.paper import PAPER
from bsmpc_gym.evaluation.experiments.platoon import PLATOON
from bsmpc_gym.evaluation.experiments.predictor import PREDICTOR
from bsmpc_gym.evaluation.experiments.r157 import R157
from bsmpc_gym.evaluation.experiments.scaling import SCALING
from bsmpc_gym.evaluation.experiments.scenes import CLEARING_LANE, CUT_IN
from bsmpc_gym.evaluation.experiments.scorecard import SCORECARD
from bsmpc_gym.evaluation.experiments.sweeps import BRANCHING, RISK, SWEEP
from bsmpc_gym.evaluation.experiments.table1 import TABLE1
from bsmpc_gym.evaluation.experiments.takeover import TAKEOVER
from bsmpc_gym.evaluation.experiments.town import TOWN

EXPERIMENTS = {
    "paper": PAPER,
    "table1": TABLE1,
    "cut-in": CUT_IN,
    "clearing-lane": CLEARING_LANE,
    "scaling": SCALING,
    "predictor": PREDICTOR,
    "r157": R157,
    "exposure": EXPOSURE,
    "scorecard": SCORECARD,
    "town": TOWN,
    "left-turn": LEFT_TURN,
    "merge": MERGE,
    "platoon": PLATOON,
    "lead-braking": LEAD_BRAKING,
    "takeover": TAKEOVER,
    "branching": BRANCHING,
    "risk": RISK,
    "sweep": SWEEP,
}
