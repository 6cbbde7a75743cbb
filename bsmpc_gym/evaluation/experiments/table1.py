"""The paper's Monte Carlo study: six planners on the grid of 12 ego starts by 30 SV starts."""

from dataclasses import replace

from bsmpc_gym.envs.catalog import DEFAULT_SCENARIO
from bsmpc_gym.evaluation.report.document import BLANK, Report, Table
from bsmpc_gym.evaluation.report.results import Results
from bsmpc_gym.evaluation.report.summary import Summary
from bsmpc_gym.evaluation.report.tables import number, percent, plus_minus
from bsmpc_gym.evaluation.study.outline import Outline
from bsmpc_gym.evaluation.study.study import Request, Study
from bsmpc_gym.evaluation.study.trial import PlainData

# As printed in the paper: the failure rate in %, the cost, and the ms a step (the solve plus clustering and DTW).
PUBLISHED = {
    "bsmpc": ("0.0", "118.6", "46+24"),
    "nmpc": ("14.9", "290.7", "38"),
    "smpc": ("0.0", "727.6", "44"),
    "bsmpc-nosc": ("0.0", "119.4", "116+4"),
    "bmpc": ("3.3", "108.6", "62+24"),
    "bsmpc-nodtw": ("3.1", "294.4", "55+20"),
}
_NOTE = (
    "The paper's weights, traffic, solver and computer are not ours: compare the order and the ratios, not the sizes."
)


def study(request: Request) -> Study:
    return request.on(DEFAULT_SCENARIO, usual_agents=list(PUBLISHED)).study()


def report(outline: Outline, records: list[PlainData]) -> Report:
    results = Results.of(outline, records)
    usual = results.report()
    table = Table("Beside the paper", [_row(agent, summary) for agent, summary in results.summary.items()], _NOTE)
    return replace(usual, title="The paper's Table 1", tables=[table, *usual.tables])


def _row(agent: str, summary: Summary) -> dict[str, str]:
    failure, cost, time = PUBLISHED.get(agent, (BLANK,) * 3)
    return {
        "Agent": agent,
        "Failed %": percent(summary.failure),
        "Paper: failed %": failure,
        "Cost": plus_minus(summary.cost, ".0f"),
        "Paper: cost": cost,
        "Step ms": number(summary.act_ms.median),
        "Paper: ms": time,
    }
