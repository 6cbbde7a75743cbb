"""Real traffic, from CommonRoad's public files."""

import json
import re
import subprocess
import tarfile
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from bsmpc_gym.evaluation.experiments import takeover
from bsmpc_gym.evaluation.experiments.predictor import PREDICTOR, ROAD_USERS, each_group
from bsmpc_gym.evaluation.report.columns import COLUMNS, columns, count, plus_minus
from bsmpc_gym.evaluation.report.document import Table
from bsmpc_gym.evaluation.report.sample import AGENT, Column, Sample
from bsmpc_gym.evaluation.report.statistics import mean_ratio
from bsmpc_gym.evaluation.study.trial import PlainData
from tools.results.claims import COMFORT, DISTANCE, compared, tally
from tools.results.pages import Block, Part
from tools.results.run import MissingDataError, Run, data, design, joined, labelled
from tools.results.scores import score_solution

SIMULATED_EPISODES = 360
# The checker takes seconds to import, so one process runs the judge on each line of its input.
JUDGE_EACH = """
import json, runpy, sys
judge = sys.argv[1]
for line in sys.stdin:
    sys.argv = [judge, *json.loads(line)]
    runpy.run_path(judge)
    print("judged", flush=True)
"""
_FAULTS = {"clear": "collision", "on_road": "off the road", "feasible": "infeasible", "start": "wrong start"}
_VERDICTS: dict[str, Column] = {"Files": COLUMNS["Episodes"], "Safe": count("safe"), "Solved": count("solved")}
HELD_OUT = ("ARG", "BEL", "CHN", "ESP", "FRA", "ITA", "PRI")  # the countries whose towns nothing was tuned on


def takeovers(run: Run) -> Block:
    files = _us101(run)
    study = design(["bsmpc", "idm"], run.some(files), experiment="takeover")
    sample = run.sample(study)
    own = sample.by("agent")["bsmpc"]
    people = takeover.against_people(own)
    distance = mean_ratio(takeover.beside_people(own, "distance"))
    parts: list[Part] = [
        f"Every car that can be taken over in {run.size(len(files))} of the {len(files)} US101 files. "
        f"The people are comfortable in {tally(own, lambda row: row['people']['comfortable'])} drives.",
        sample.table("", AGENT, takeover.OUTCOME),
        people,
        compared(sample, COMFORT, DISTANCE),
    ]
    finding = (
        f"In place of US101's drivers, among cars that brake for it, B-SMPC collides in {tally(own, 'collision')} "
        f"drives, and is comfortable in {sum(own['comfortable']):,}. "
        f"It covers {plus_minus(distance, '.2f')} of their distance."
    )
    return Block(parts, finding)


def predictor(run: Run) -> Block:
    held_out = [path for path in _us101(run) if int(re.split(r"[-_]", path.stem)[2]) % 2 == 0]
    studies = {
        f"US101, {run.size(len(held_out))} of {len(held_out)} files": design(
            (), run.some(held_out), experiment="predictor"
        ),
        "Simulated": design((), None, run.size(SIMULATED_EPISODES), experiment="predictor"),
    }
    rows, errors = [], []
    for traffic, study in studies.items():
        positions, changes, *_ = PREDICTOR.report(run.sample(study)).tables
        for noticing in changes.rows:
            own = [row for row in positions.rows if row["Predictor"] == noticing["Predictor"]]
            headings = [heading for heading in own[0] if heading == "Error m" or heading.startswith("In ")]
            rows.append(
                {"Traffic": traffic, "Predictor": noticing["Predictor"], "Samples": own[-1]["Samples"]}
                | {heading: " / ".join(row[heading] for row in own) for heading in headings}
                | {heading: noticing[heading] for heading in ("Lane changes", "Median delay s", "False alarms %")}
            )
            errors.append(own[-1]["Error m"])
    finding = (
        f"On {run.size(len(held_out))} US101 files that it was not fitted to, IAIMM-KF's error 3 s ahead is "
        f"{errors[0]} m, and that of constant velocity {errors[1]} m."
    )
    return Block([Table("", rows)], finding)


def planning_problems(run: Run) -> Block:
    sample = _judged(run, _unpacked(run, "more"))
    families = sample.having(family=lambda row: re.sub(r"(?<=\w\w)-.*", "", row["name"]))
    unsafe = [f"`{row['name']}` ({', '.join(row['faults'])})" for row in sample.where("faults").rows]
    missed = [f"`{row['name']}`" for row in sample.rows if row["safe"] and not row["solved"]]
    parts: list[Part] = [
        joined(families, labelled(sample, family="All")).table("", {"Family": "family"}, _VERDICTS),
        f"Not safe: {', '.join(unsafe) or 'none'}.",
        f"Safe, with the goal missed: {', '.join(missed) or 'none'}.",
        _refused(sample),
    ]
    finding = (
        f"By the official checker, B-SMPC drives {tally(sample, 'safe')} public CommonRoad files safely, and reaches "
        f"the goal in {sum(sample['solved'])} of them."
    )
    return Block(parts, finding)


def town_problems(run: Run) -> Block:
    files = _unpacked(run, "city")
    sample = _judged(run, files).having(part=lambda row: "Held out" if row["name"].startswith(HELD_OUT) else "Tuned on")
    shown: dict[str, Column] = {
        **_VERDICTS,
        "Collisions": count(lambda row: not row["verdict"]["clear"]),
        **columns("Of these, from behind"),
        "Off road": count(lambda row: not row["verdict"]["on_road"]),
        "Infeasible": count(lambda row: not row["verdict"]["feasible"]),
        **columns("Red lights run"),
    }
    held_out = [path for path in files if path.name.startswith(HELD_OUT)]
    study = design((), run.some(held_out), experiment="predictor")
    study = replace(study, agents=study.agents[:1])  # the table has constant velocity's error anyway
    users = each_group(run.sample(study)).table("", {"Who": "group"}, {key[1]: own for key, own in ROAD_USERS.items()})
    parts: list[Part] = [
        joined(sample, labelled(sample, part="All")).table("", {"Towns": "part"}, shown),
        _refused(sample),
        "IAIMM-KF 3 s ahead, in the held-out towns:",
        users,
    ]
    finding = (
        f"By the official checker, B-SMPC drives {tally(sample, 'safe')} public CommonRoad files from towns safely, "
        f"and reaches the goal in {sum(sample['solved'])} of them."
    )
    return Block(parts, finding)


def _judged(run: Run, files: list[Path]) -> Sample:
    """B-SMPC's drives, each with the official checker's verdict."""
    judge, python = data("BSMPC_COMMONROAD") / "judge.py", data("BSMPC_JUDGE_PYTHON")
    if not judge.is_file():
        raise MissingDataError(f"there is no {judge}")
    sample = run.sample(replace(design("bsmpc", run.some(files)), score=score_solution))
    command = [str(python), "-c", JUDGE_EACH, str(judge)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as checker:
        sample = sample.having(
            name=lambda row: Path(row["scenario"]).stem,
            verdict=lambda row: run.store.remember(["verdict", row["solution"]], partial(_ask, checker, row)),
        )
    sample = sample.having(faults=lambda row: [text for name, text in _FAULTS.items() if not row["verdict"][name]])
    return sample.having(
        safe=lambda row: not row["faults"], solved=lambda row: not row["faults"] and row["verdict"]["goal"]
    )


def _refused(sample: Sample) -> str:
    names = [f"`{Path(file).stem}`" for file in sample.outline.refused]
    return f"Refused: {', '.join(names)}." * bool(names)


def _ask(checker: "subprocess.Popen[str]", row: PlainData) -> dict[str, bool]:
    assert checker.stdin and checker.stdout
    with TemporaryDirectory() as folder:
        path, last = Path(folder, "solution.xml"), ""
        path.write_text(row["solution"], encoding="utf-8")
        print(json.dumps([row["scenario"], str(path)]), file=checker.stdin, flush=True)
        for line in checker.stdout:
            if line.strip() == "judged":
                return json.loads(last)
            last = line
    raise RuntimeError(f"the checker stopped at {row['scenario']}")


def _unpacked(run: Run, name: str) -> list[Path]:
    """The files of an archive, which is unpacked once."""
    archive, folder = data("BSMPC_COMMONROAD") / f"{name}.tar.xz", run.store.folder / name
    if not archive.is_file():
        raise MissingDataError(f"there is no {archive}")
    if not folder.exists():
        with tarfile.open(archive) as files:
            files.extractall(folder.with_suffix(".part"), filter="data")
        folder.with_suffix(".part").rename(folder)
    return sorted(folder.rglob("*.xml"))


def _us101(run: Run) -> list[Path]:
    files = [*_unpacked(run, "more"), *(data("BSMPC_COMMONROAD") / "highway").glob("*.xml")]
    return sorted((path for path in files if path.name.startswith("USA_US101-")), key=lambda path: path.name)
