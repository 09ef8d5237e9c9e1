"""The time limit on symbolic work. The worker imports this module for its tasks, so it imports little."""

import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest
import sympy as sp

import simulators
from simulators.analysis.symbolic import deadline as deadlines
from simulators.analysis.symbolic import messages
from simulators.analysis.symbolic.deadline import Deadline


def pid_and_then_endless_arithmetic():
    yield os.getpid()
    yield 9**9 ** (9 + os.getpid() % 2)  # one call of C, which no exception could break into


def pid_in_a_file_and_then_endless_algebra(path):
    Path(path).write_text(f"{os.getpid()}\n")
    while True:
        sp.Symbol("x") + 1


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def wait_until(condition):
    for _ in range(6000):
        if condition():
            return
        time.sleep(0.01)
    pytest.fail("it never happened")


def written_pid(path):
    wait_until(lambda: path.exists() and path.read_text().endswith("\n"))
    return int(path.read_text())


@pytest.fixture
def tasks(monkeypatch):
    """Return this module under a name that a new worker can import."""
    monkeypatch.syspath_prepend(Path(__file__).parent)
    deadlines.stop_idle_workers()
    return __import__(Path(__file__).stem)


@pytest.mark.slow
def test_endless_work_is_ended_from_any_thread_and_what_came_in_time_is_kept(tasks):
    def work():
        with Deadline(1.0) as deadline:
            (pid,) = deadline.collect("endless", tasks.pid_and_then_endless_arithmetic)
            return pid, deadline.attempt("quick", max, 3, 7), deadline

    threads = set(threading.enumerate())
    with ThreadPoolExecutor(1) as pool:
        pid, next_result, deadline = pool.submit(work).result()
    assert (next_result, deadline.missed, deadline.lost) == (7, ["endless"], [])
    assert not psutil.pid_exists(pid)
    assert set(threading.enumerate()) <= threads


def test_one_worker_serves_again_after_an_error_a_print_and_a_late_result():
    with Deadline(60) as first:
        pid = first.attempt("pid", os.getpid)
        assert first.attempt("error", int, "x") is None
        assert first.attempt("print", os.write, 1, b"noise") == 5
    with Deadline(1e-9) as hasty:
        assert hasty.attempt("late", time.sleep, 0.05) is None
    with Deadline(60) as second:
        assert second.attempt("pid", os.getpid) == pid != os.getpid()
    assert (first.missed, first.lost, hasty.missed) == ([], [], ["late"])


def test_a_worker_that_dies_is_reported_and_replaced():
    with Deadline(60) as deadline:
        assert deadline.attempt("fatal", os._exit, 1) is None
        assert deadline.attempt("next", max, 3, 7) == 7
    assert (deadline.missed, deadline.lost) == ([], ["fatal"])


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.skipif(sys.platform != "linux", reason="forks")
def test_a_forked_daemon_has_a_worker_of_its_own():
    """Dask's workers are daemons, which may start no process of ``multiprocessing``."""

    def worker_pid():
        with Deadline(60) as deadline:
            return deadline.attempt("pid", os.getpid)

    ours, context = worker_pid(), multiprocessing.get_context("fork")
    answers = context.SimpleQueue()
    daemon = context.Process(target=lambda: answers.put(worker_pid()), daemon=True)
    daemon.start()
    daemon.join()
    assert daemon.exitcode == 0
    theirs = answers.get()
    assert theirs not in (None, ours)
    assert worker_pid() == ours
    wait_until(lambda: has_ended(theirs))


@pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
@pytest.mark.parametrize("ending", ["SIGINT", "SIGKILL"])
@pytest.mark.slow
def test_work_does_not_outlive_ctrl_c_or_a_script_that_is_killed(tmp_path, ending):
    """The script has no main guard, and lives on after Ctrl-C as a notebook does."""
    script = tmp_path / "script.py"
    script.write_text(f"""
import signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.path.append({str(Path(__file__).parent)!r})
import {Path(__file__).stem} as tasks
try:
    with tasks.Deadline(600) as deadline:
        deadline.attempt("endless", tasks.pid_in_a_file_and_then_endless_algebra, {str(tmp_path / "pid")!r})
except KeyboardInterrupt:
    sys.stdin.read()
""")
    with subprocess.Popen([sys.executable, script], stdin=subprocess.PIPE) as parent:
        try:
            pid = written_pid(tmp_path / "pid")
            parent.send_signal(getattr(signal, ending))
            wait_until(lambda: has_ended(pid))
            if ending == "SIGINT":
                assert parent.poll() is None
        finally:
            parent.kill()


def test_where_no_process_can_start_the_numbers_stand_and_it_says_so(monkeypatch, tmp_path):
    deadlines.stop_idle_workers()
    monkeypatch.setattr(sys, "executable", str(tmp_path / "missing"))
    analysis = simulators.analyze("sir")
    assert (analysis.R0.value, analysis.R0.formula) == (pytest.approx(2.5), None)
    assert "R0, the equilibria could not start" in analysis.warnings[-1]


def test_a_formula_keeps_its_form_on_the_way():
    a, b = sp.symbols("a b")
    for formula in (sp.factor(2 * a + 2 * b), sp.Pow(4 * a, sp.S.Half, evaluate=False), sp.Max(1, 2, evaluate=False)):
        assert pickle.loads(messages.encode(formula)) == formula != formula.func(*formula.args)
