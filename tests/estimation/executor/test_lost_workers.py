"""Workers that die, pause or come late. Each task is a function of the standard library and its arguments."""

import operator
import os
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import dask
import pytest
from distributed import Client, Scheduler, SpecCluster, Worker

from estimation import InputError
from estimation.executor import Executor, Failure, dispatch

DEADLY = (os._exit, 1)
SQUARES = [(pow, number, 2) for number in (2, 3, 4)]
LOOPBACK = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}


def outcomes(tasks, said=None, **where):
    with Executor(**where, progress=None if said is None else said.append) as executor:
        results = dict(executor.each(operator.call, tasks, len(tasks)))
    return [results[i] for i in range(len(tasks))]


def in_process(memory_limit=0):
    """A worker in the test's process. With a limit of 1 MB, Dask soon pauses it."""
    return {"cls": Worker, "options": {"nthreads": 1, "memory_limit": memory_limit, **LOOPBACK}}


@contextmanager
def users_cluster(*workers, spare=None):
    scheduler = {"cls": Scheduler, "options": LOOPBACK}
    with SpecCluster(dict(enumerate(workers)), scheduler, spare, silence_logs=50) as cluster:
        yield cluster


@contextmanager
def worker_processes(cluster, count, *options):
    command = [sys.executable, "-m", "dask", "worker", cluster.scheduler_address, "--nthreads", "1", *options]
    command += ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with ExitStack() as stack:
        for _ in range(count):
            process = stack.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL))
            stack.callback(process.terminate)
        cluster.wait_for_workers(count, timeout=200)
        yield


def wait_until(condition):
    deadline = time.monotonic() + 200
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.mark.slow
def test_on_a_local_cluster_only_the_task_that_keeps_killing_its_worker_fails():
    once = "import os\nif not os.path.exists('died'):\n    open('died', 'w').close()\n    os._exit(1)"
    said = []
    # With so short a timeout, LocalCluster would close the nanny at the first death.
    with dask.config.set({"distributed.deploy.lost-worker-timeout": "1ms"}):
        deadly, unlucky, *healthy = outcomes([DEADLY, (exec, once, {}), *SQUARES], said, workers=1)
    assert healthy == [4, 9, 16]
    assert unlucky is None and Path("died").exists()
    assert "died each of the 3 times" in deadly.cause and "more memory" in deadly.cause
    assert "A worker died while running task 1 of 5" in said[0]


@pytest.mark.slow
def test_workers_that_nobody_restarts_finish_the_healthy_tasks_first(monkeypatch):
    monkeypatch.setattr(dispatch, "_PATIENCE_WITH_DEAD_SECONDS", 0.0)
    with users_cluster() as cluster, worker_processes(cluster, 2, "--no-nanny"):
        deadly, *healthy = outcomes([DEADLY, *SQUARES], scheduler=cluster.scheduler_address)
    assert healthy == [4, 9, 16]
    assert "died each of the 2 times" in deadly.cause


@pytest.mark.slow
def test_a_task_that_passes_its_workers_memory_limit_is_told_so(monkeypatch):
    monkeypatch.setattr(dispatch, "_MOST_DEATHS", 1)
    greedy = (exec, "import time\nheld = b'x' * 400 * 2**20\ntime.sleep(200)", {})
    with users_cluster() as cluster, worker_processes(cluster, 1, "--memory-limit", "400MiB"):
        failure, *healthy = outcomes([greedy, *SQUARES], scheduler=cluster.scheduler_address)
    assert healthy == [4, 9, 16]
    assert "passed the memory limit of 400.00 MiB" in failure.cause


@pytest.mark.slow
def test_a_task_that_waits_behind_another_clients_deadly_one_is_not_blamed(monkeypatch):
    monkeypatch.setattr(dispatch, "_PATIENCE_WITH_DEAD_SECONDS", 0.0)
    with users_cluster() as cluster, worker_processes(cluster, 1, "--no-nanny"), Client(cluster) as other_client:
        # It dies as soon as a second task is queued on its worker.
        code = (
            "import os, time, distributed\nopen('running', 'w').close()\n"
            "while len(distributed.get_worker().state.tasks) < 2:\n    time.sleep(0.01)\nos._exit(1)"
        )
        deadly = other_client.submit(exec, code, {})
        wait_until(Path("running").exists)
        with pytest.raises(InputError, match="every worker has died"):
            outcomes(SQUARES[:1], scheduler=cluster.scheduler_address)
        deadly.cancel()


def test_a_paused_worker_is_named_and_the_others_do_its_share():
    said = []
    with users_cluster(in_process("1 MB"), in_process()) as cluster:
        wait_until(lambda: len(cluster.scheduler.running) == 1)
        assert outcomes(SQUARES, said, scheduler=cluster.scheduler_address) == [4, 9, 16]
        assert said == [
            f"Dask has paused the worker {cluster.workers[0].address} for lack of memory: its limit is 0.95 MiB"
        ]
        # The user's cluster is left running, and holds nothing of ours.
        wait_until(lambda: not cluster.scheduler.tasks)
        assert len(cluster.scheduler.workers) == 2


def test_a_task_is_taken_back_from_a_worker_that_pauses_before_starting_it():
    code = (
        "import time, distributed\nworker = distributed.get_worker()\nopen('running', 'w').close()\n"
        "while len(worker.state.tasks) < 2:\n    time.sleep(0.01)\nworker.memory_manager.memory_limit = 1000\n"
        "while worker.status.name != 'paused':\n    time.sleep(0.01)"
    )
    with users_cluster(in_process("1 TB"), in_process()) as cluster, Client(cluster) as other_client:
        hungry = other_client.submit(exec, code, {}, workers=[cluster.workers[0].address])
        wait_until(Path("running").exists)
        assert outcomes(SQUARES, scheduler=cluster.scheduler_address) == [4, 9, 16]
        hungry.result()


def test_the_run_ends_if_every_worker_stays_paused(monkeypatch):
    monkeypatch.setattr(dispatch, "_PATIENCE_WITH_PAUSED_SECONDS", 0.0)
    with users_cluster(in_process("1 MB")) as cluster:
        wait_until(lambda: not cluster.scheduler.running)
        with pytest.raises(
            InputError, match=r"(?s)every worker has been paused for lack of memory.*higher memory limit"
        ):
            outcomes(SQUARES, scheduler=cluster.scheduler_address)


def test_an_adaptive_cluster_sees_the_waiting_tasks_and_starts_a_worker(monkeypatch):
    monkeypatch.setattr(dispatch, "_PATIENCE_WITH_DEAD_SECONDS", 0.0)  # which must not apply: none has died
    with users_cluster(spare=in_process()) as cluster:
        cluster.adapt(minimum=0, maximum=1, interval="600ms")
        assert outcomes(SQUARES, scheduler=cluster.scheduler_address) == [4, 9, 16]


def test_a_failure_names_its_task_and_a_lack_of_memory():
    assert "ran out of memory" in Failure.of(MemoryError()).cause
    with pytest.raises(InputError, match="the second: ZeroDivisionError"):
        Executor().map(operator.truediv, [(1, 1), (1, 0)], names=["the first", "the second"])
