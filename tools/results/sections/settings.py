"""What the planner's settings and stages are worth."""

from bsmpc_gym.envs.catalog import ANY_TIME_SCENARIO, DEFAULT_SCENARIO
from bsmpc_gym.evaluation.experiments.scaling import SCALING
from bsmpc_gym.evaluation.experiments.sweeps import BRANCHING, RISK, STEP
from bsmpc_gym.evaluation.report.columns import columns, number, summarize
from bsmpc_gym.evaluation.report.sample import AGENT
from tools.results.claims import COST, DISTANCE, FAILURES, against, compared
from tools.results.pages import Block
from tools.results.run import Run, joined, labelled

EPISODES, SCALING_EPISODES = 360, 20
RISKS = (0, 0.05, 0.2, 0.5)
_SHOWN = columns("Episodes", "Collisions", "Errors", "Failed %", "Hard braking %", "Distance m", "Overtakes")


def branching(run: Run) -> Block:
    sample = run.drive((), None, EPISODES, experiment="branching")
    table, sentences = BRANCHING.report(sample).tables[0], {}
    for row, own in zip(table.rows, sample.by("scenario").values(), strict=True):
        best, agents = f"step {row['Best step']}", own.by("agent")
        fixed = agents[f"bsmpc {STEP}={row['Best step']}"]
        own = joined(labelled(agents["bsmpc"], agent="DTW"), labelled(fixed, agent=best))
        sentences[row["Scenario"]] = f"{against(own, FAILURES)} {against(own, COST)}"
    claims = "\n".join(f"- **`{scenario}`.** {sentence}" for scenario, sentence in sentences.items())
    size = run.size(EPISODES)
    lead = f"DTW is set against the best fixed step in {size} episodes of `{ANY_TIME_SCENARIO}`."
    return Block(
        [f"{size} episodes for each step and scenario.", table, claims], f"{lead} {sentences[ANY_TIME_SCENARIO]}"
    )


def risk(run: Run) -> Block:
    sample = run.drive(["bsmpc", "nmpc"], None, EPISODES, experiment="risk", sweep={"risk": RISKS})
    plot = RISK.report(sample).plots[0]
    return Block([sample.table("", AGENT, _SHOWN), plot._replace(name="risk", caption="Distance against failures")])


def styles(run: Run) -> Block:
    agents = {"bsmpc": "bsmpc"} | {f"{style}.toml": f"agents/{style}.toml" for style in ("cautious", "assertive")}
    sample = run.drive(agents, DEFAULT_SCENARIO, EPISODES)
    return Block([sample.table("", AGENT, _SHOWN | columns("Least gap m")), compared(sample, FAILURES, DISTANCE)])


def scaling(run: Run) -> Block:
    sample = run.drive((), None, SCALING_EPISODES, experiment="scaling")
    *_, (most, crowded) = sample.by("scenario").items()
    clustered, listed = (summarize(own) for own in crowded.by("agent").values())
    text = (
        f"With {most}, over {clustered.episodes} episodes, "
        f"B-SMPC plans {number(clustered.branches.value, '.1f')} branches "
        f"in a median of {number(clustered.act_ms.median, '.1f')} ms. Without clustering it plans "
        f"{number(listed.branches.value, '.1f')} in {number(listed.act_ms.median, '.1f')} ms."
    )
    plot = SCALING.report(sample).plots[0]
    return Block([text, plot._replace(caption="Time and branches against the number of SVs")])
