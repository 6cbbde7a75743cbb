import importlib
import socket
import sys

import pytest

from bsmpc_gym import InputError, compare
from bsmpc_gym.evaluation.study import workers
from bsmpc_gym.evaluation.study.journal import Journal

AGENTS = ["bsmpc", "drivers:OneThread"]
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}


def study(agents=AGENTS, **keywords):
    return compare(agents, ["overtake", "cut-in"], episodes=3, duration=1.0, progress=False, **keywords)


def test_processes_give_the_same_results(folder, untimed, monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    expected = study()
    assert not any(episode.error for episode in expected.episodes)
    assert untimed(study(jobs=2)) == untimed(expected)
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


def test_a_cluster_runs_todays_version_of_the_users_code(cluster, folder, untimed):
    before = study("drivers:Wobbly", scheduler=cluster.scheduler_address)
    (folder / "drivers.py").write_text((folder / "drivers.py").read_text().replace("0.05", "0.125"))
    importlib.reload(sys.modules["drivers"])
    after = study("drivers:Wobbly", scheduler=cluster.scheduler_address)
    assert untimed(after) == untimed(study("drivers:Wobbly")) != untimed(before)


def test_a_cluster_with_another_release_is_refused(cluster, monkeypatch):
    monkeypatch.setattr(workers, "code_fingerprint", lambda: "another")
    with pytest.raises(InputError, match="another version"):
        study("idm", scheduler=cluster.scheduler_address)


def test_a_lost_scheduler_is_named_and_the_study_resumes(bsmpc, monkeypatch):
    distributed = pytest.importorskip("distributed", reason="needs the cluster extra")
    monkeypatch.setattr(workers, "CONNECT_TIMEOUT", 2)
    monkeypatch.setattr(workers, "TASKS_IN_FLIGHT", 1)
    command, add = "compare idm -n 5 --duration 0.2 -o out", Journal.add
    with distributed.LocalCluster(n_workers=1, **LOOPBACK) as doomed, monkeypatch.context() as patch:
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
