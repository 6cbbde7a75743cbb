"""The paper's Monte Carlo study: six planners on the grid of 12 ego starts by 30 SV starts."""

from bsmpc_gym.evaluation.experiments.experiment import Experiment
from bsmpc_gym.evaluation.report import usual
from bsmpc_gym.evaluation.report.columns import columns
from bsmpc_gym.evaluation.report.document import BLANK
from bsmpc_gym.evaluation.report.sample import AGENT, Column, table

# As printed in the paper: the failure rate in %, the cost, and the ms a step (the solve plus clustering and DTW).
PUBLISHED = {
    "bsmpc": ("0.0", "118.6", "46+24"),
    "nmpc": ("14.9", "290.7", "38"),
    "smpc": ("0.0", "727.6", "44"),
    "bsmpc-nosc": ("0.0", "119.4", "116+4"),
    "bmpc": ("3.3", "108.6", "62+24"),
    "bsmpc-nodtw": ("3.1", "294.4", "55+20"),
}


def _published(index: int) -> Column:
    return lambda sample: PUBLISHED.get(sample["agent"][0], (BLANK,) * 3)[index]


BESIDE_THE_PAPER = {
    **columns("Failed %"),
    "Paper: failed %": _published(0),
    **columns("Cost"),
    "Paper: cost": _published(1),
    **columns("Step ms"),
    "Paper: ms": _published(2),
}
_NOTE = (
    "The paper's weights, traffic, solver and computer are not ours: compare the order and the ratios, not the sizes."
)
_PARTS = [table("Beside the paper", AGENT, BESIDE_THE_PAPER, _NOTE), *usual.EVERYTHING]
TABLE1 = Experiment("The paper's Table 1", _PARTS, list(PUBLISHED), refuses=["scenarios"])
