"""Where trials run: in this process, in local processes, or on a Dask cluster. Each uses one BLAS thread."""

import itertools
import logging
import threading
import uuid
import warnings
from collections.abc import Generator, Iterator
from concurrent.futures import BrokenExecutor, CancelledError
from contextlib import closing, contextmanager
from typing import Any, TypeAlias

import joblib
from threadpoolctl import threadpool_limits

from bsmpc_gym.evaluation.study.digests import package_digest
from bsmpc_gym.evaluation.study.packing import PackedTask, Task, pack_all, unpack
from bsmpc_gym.evaluation.study.trial import PlainData, Score, run_trial
from bsmpc_gym.simulators.base import ExternalScenario
from bsmpc_gym.support.checks import InputError
from bsmpc_gym.support.imports import require_extra

Finished: TypeAlias = Generator[PlainData, None, None]

CONNECT_TIMEOUT = 10  # s
TASKS_IN_FLIGHT = 1024  # on a cluster; a bound keeps the scheduler's work linear in the size of the study

_WORKER_DIED = "a worker process died, as when an agent crashes the interpreter or memory runs out"
_one_at_a_time = threading.Lock()  # IPOPT is not thread-safe, and a Dask worker may have several threads


class StudyCutOffError(InputError):
    """What ran the episodes is gone. Those that it finished stand."""


def run_tasks(score: Score, tasks: list[Task], jobs: int, scheduler: str | None) -> Finished:
    """Each task's record, as soon as it is finished. Closing the generator cancels the rest."""
    if scheduler is not None:
        return _on_cluster(score, pack_all(tasks, far=True), _connect(scheduler))
    jobs = min(joblib.effective_n_jobs(int(jobs)), len(tasks))
    return _in_this_process(score, tasks) if jobs == 1 else _in_processes(score, pack_all(tasks, far=False), jobs)


def _in_this_process(score: Score, tasks: list[Task]) -> Finished:
    with threadpool_limits(1):
        for task in tasks:
            yield run_trial(score, *task)


def _in_processes(score: Score, tasks: Iterator[PackedTask], jobs: int) -> Finished:
    # joblib keeps its workers for as long as their initializer is the same, and with them each module as it once was.
    with joblib.parallel_config("loky", inner_max_num_threads=1, initializer=str, initargs=(uuid.uuid4(),)):
        parallel = joblib.Parallel(jobs, return_as="generator_unordered", batch_size=1)
    records = parallel(joblib.delayed(_run_packed)(score, *task) for task in tasks)
    try:
        for record in records:  # noqa: UP028 (closed below, without joblib's warning about unused results)
            yield record
    except BrokenExecutor:
        raise StudyCutOffError(_WORKER_DIED) from None
    finally:
        with warnings.catch_warnings(action="ignore"):
            records.close()


def _on_cluster(score: Score, tasks: Iterator[PackedTask], client: Any) -> Finished:
    from distributed import KilledWorker, as_completed

    address = client.scheduler.address
    with _quiet("distributed.client", "distributed.batched"), closing(client):
        futures = (client.submit(_run_remotely, package_digest(), score, *task, pure=False) for task in tasks)
        try:
            running = as_completed(itertools.islice(futures, TASKS_IN_FLIGHT), loop=client.loop)
            for future in running:
                yield future.result()
                running.update(list(itertools.islice(futures, 1)))
        except KilledWorker:
            raise StudyCutOffError(_WORKER_DIED) from None
        except Exception as error:  # Dask reports a lost scheduler in many ways, by what it was doing at the time
            if isinstance(error, OSError | CancelledError) or client.status != "running":
                raise StudyCutOffError(f"lost the Dask scheduler at {address}") from error
            if isinstance(error, ImportError | AttributeError):
                raise InputError(f"the cluster's workers cannot load the study: {error}") from error
            raise


@contextmanager
def _quiet(*names: str) -> Iterator[None]:
    """Hold back these logs, which repeat with tracebacks what the exception says."""
    levels = {logger: logger.level for logger in map(logging.getLogger, names)}
    for logger in levels:
        logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)


def _connect(address: str) -> Any:
    require_extra("cluster")
    from distributed import Client
    from distributed.comm import resolve_address

    try:
        resolve_address(address)  # a Client that trips over its address hangs on exit
        client = Client(address, timeout=CONNECT_TIMEOUT, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"no Dask scheduler answers at {address!r}: {error}") from None
    if not client.nthreads():
        logging.getLogger("bsmpc_gym").warning("The scheduler at %s has no workers yet; waiting for one.", address)
    return client


def _run_remotely(code: str, score: Score, agent: bytes, scenario: bytes, seed: int) -> PlainData:
    if code != package_digest():
        raise InputError("a worker runs another version of bsmpc-gym; install the same one there, and restart it")
    if isinstance(definition := unpack(scenario).definition, ExternalScenario):
        definition.require_same_files()
    return _run_packed(score, agent, scenario, seed)


def _run_packed(score: Score, agent: bytes, scenario: bytes, seed: int) -> PlainData:
    with _one_at_a_time:
        return run_trial(score, unpack(agent), unpack(scenario), seed)
