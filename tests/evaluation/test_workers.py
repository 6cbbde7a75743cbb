import importlib
import random
import socket
import subprocess
import sys
from pathlib import Path

import gymnasium
import pytest

from bsmpc_gym import InputError, compare, make_agent
from bsmpc_gym.evaluation.report.document import Report
from bsmpc_gym.evaluation.study import workers
from bsmpc_gym.evaluation.study.journal import Journal

AGENTS = ["bsmpc", "drivers:OneThread"]
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}


def study(agents=AGENTS, **keywords):
    return compare(agents, ["overtake", "cut-in"], episodes=3, duration=1.0, progress=False, **keywords)


def shaky(env):
    """A wrapper that draws when it is made, and at each step."""
    bias = 0.01 * random.random()
    return gymnasium.wrappers.TransformAction(env, lambda action: 0.9 * action + bias * random.random(), None)


@pytest.fixture
def elsewhere(folder, monkeypatch):
    """Writes and loads the module ``distant``, outside the current folder, whose agent holds this jerk."""
    (folder / "library").mkdir()
    monkeypatch.syspath_prepend(folder / "library")

    def write(jerk):
        source = f"import numpy\nclass Agent:\n    def act(self, obs):\n        return numpy.array([{jerk / 10}, 0])\n"
        (folder / "library" / "distant.py").write_text(source)
        return importlib.reload(importlib.import_module("distant")).Agent

    yield write
    sys.modules.pop("distant", None)


def test_processes_give_the_same_results_and_run_todays_version_of_a_module(elsewhere, untimed, monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    agents = [*AGENTS, elsewhere(1.0)]
    expected = study(agents, wrapper=shaky)
    assert not any(episode.error for episode in expected.episodes)
    assert untimed(study(agents, wrapper=shaky, jobs=2)) == untimed(expected) != untimed(study(agents))
    assert study(elsewhere(1.25), jobs=2).summary["Agent"].rms_jerk.value == pytest.approx(1.25)


def test_a_process_that_dies_is_named(folder):
    with pytest.raises(InputError, match="worker process died"):
        study("drivers:Lethal", jobs=2)


@pytest.fixture(scope="module")
def cluster():
    """Made before the user's folder exists, so that its workers cannot import from there."""
    distributed = pytest.importorskip("distributed", reason="needs the cluster extra")
    with distributed.LocalCluster(n_workers=2, threads_per_worker=2, **LOOPBACK) as running:
        yield running


def test_a_cluster_gives_the_same_results(cluster, folder, untimed, monkeypatch):
    monkeypatch.setattr(workers, "TASKS_IN_FLIGHT", 5)
    assert untimed(study(scheduler=cluster.scheduler_address)) == untimed(study())
    with cluster.get_client() as client:
        used = client.run(lambda: "bsmpc_gym.evaluation.study.trial" in sys.modules)
    assert list(used.values()) == [True, True]


def test_an_agents_own_functions_travel_and_resume(cluster, folder, untimed, monkeypatch):
    monkeypatch.setattr(Report, "write", lambda self, folder: None)

    def drive(weight, **keywords):
        agent = make_agent("bsmpc", costs=[lambda own, obs: weight * own.speed], reactions=lambda obs, own, plan: own)
        return untimed(compare(agent, episodes=1, duration=0.5, progress=False, **keywords))

    assert drive(1e3, scheduler=cluster.scheduler_address, out="out") == drive(1e3) != drive(0.0)
    assert drive(1e3, out="out")[0]["error"] is None
    with pytest.raises(InputError, match=r"content has changed|no longer drives"):
        drive(0.0, out="out")


def test_a_cluster_runs_todays_version_of_the_users_code(cluster, elsewhere):
    for jerk in (1.0, 1.25):
        results = study(elsewhere(jerk), scheduler=cluster.scheduler_address)
        assert results.summary["Agent"].rms_jerk.value == pytest.approx(jerk)


def test_the_agents_of_other_cars_travel_without_their_files(cluster, folder, crowded, untimed, monkeypatch):
    keywords = {"episodes": 2, "duration": 1.0, "progress": False, "trust": True}
    expected, connect = compare("idm", crowded, **keywords), workers._connect
    assert expected.summary["idm"].other_collision.value == 1 and "Others collided" in str(expected)

    def connect_without_files(address):
        for name in ("agent.toml", "drivers.py"):
            (folder / name).unlink()
        return connect(address)

    monkeypatch.setattr(workers, "_connect", connect_without_files)
    assert untimed(compare("idm", crowded, scheduler=cluster.scheduler_address, **keywords)) == untimed(expected)


def test_a_cluster_whose_sumo_files_differ_is_refused(cluster, folder, monkeypatch):
    sumo = pytest.importorskip("sumo", reason="needs the sumo extra")
    grid = ["--grid", "--grid.x-number=2", "--grid.y-number=1", "--grid.length=500", "--no-turnarounds", "-o=a.net.xml"]
    subprocess.run([Path(sumo.SUMO_HOME, "bin", "netgenerate"), *grid], check=True, capture_output=True)
    routes = '<routes><vehicle id="ego" depart="0" departSpeed="5"><route edges="A0B0"/></vehicle></routes>'
    (folder / "a.rou.xml").write_text(routes)
    inputs = '<net-file value="a.net.xml"/><route-files value="a.rou.xml"/>'
    (folder / "a.sumocfg").write_text(f"<configuration><input>{inputs}</input></configuration>")
    connect = workers._connect

    def connect_to_other_files(address):
        (folder / "a.rou.xml").write_text(routes.replace('"5"', '"9"'))
        return connect(address)

    monkeypatch.setattr(workers, "_connect", connect_to_other_files)
    with pytest.raises(InputError, match=r"a\.rou\.xml"):
        compare("idm", "a.sumocfg", episodes=1, duration=0.5, scheduler=cluster.scheduler_address, progress=False)


def test_a_cluster_with_another_release_is_refused(cluster, monkeypatch):
    monkeypatch.setattr(workers, "package_digest", lambda: "another")
    with pytest.raises(InputError, match="another version"):
        study("idm", scheduler=cluster.scheduler_address)


def test_a_lost_scheduler_is_named_and_the_study_resumes(bsmpc, monkeypatch):
    distributed = pytest.importorskip("distributed", reason="needs the cluster extra")
    monkeypatch.setattr(workers, "CONNECT_TIMEOUT", 2)
    monkeypatch.setattr(workers, "TASKS_IN_FLIGHT", 1)
    command, add = "compare idm -n 5 --duration 0.2 -o out", Journal.add
    threads = {"n_workers": 1, "processes": False, "protocol": "tcp://"}
    with distributed.LocalCluster(**threads, **LOOPBACK) as doomed, monkeypatch.context() as patch:
        patch.setattr(Journal, "add", lambda journal, record: (add(journal, record), doomed.close()))
        outcome = bsmpc(f"{command} --scheduler {doomed.scheduler_address}")
    assert outcome.code == 2 and "Traceback" not in outcome.err
    assert "lost the Dask scheduler" in outcome.err.splitlines()[-1]
    assert "Resuming: 1 of 5" in bsmpc(command).err


def test_a_scheduler_that_does_not_answer_is_named(monkeypatch):
    pytest.importorskip("distributed", reason="needs the cluster extra")
    monkeypatch.setattr(workers, "CONNECT_TIMEOUT", 0.2)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="no Dask scheduler answers"):
            study("idm", scheduler=f"127.0.0.1:{silent.getsockname()[1]}")


def test_without_dask_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"bsmpc-gym\[cluster\]"):
        study("idm", scheduler="unused")
