"""A time limit for symbolic work, which is done in a second process and given up on by ending that process.

The process is a new interpreter. Unlike one of ``multiprocessing``, it does not run the user's script again, and any
thread or daemonic process may start it. One idle worker is kept for the next analysis, and it ends with its parent.
"""

from __future__ import annotations

import atexit
import os
import pickle
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Self

from simulators.analysis.symbolic import messages, worker
from simulators.analysis.symbolic.messages import Reply

_PROGRAM = f"import sys; sys.path[:] = sys.argv[1:]; import {worker.__name__} as worker; worker.serve()"
_LONGEST_START_SECONDS = 120.0
_SHORTEST_WAIT_SECONDS = 1.0  # a new worker takes about this long, so a late task is left that long to finish

_idle_workers: list[_Worker] = []


class Deadline:
    """Gives each piece of work ``seconds``. Use it in a ``with`` block, whose start sets a worker going.

    The work's function must be importable, and its arguments and results must pickle.

    Attributes
    ----------
    missed
        The subjects whose work ran out of time.
    lost
        Those whose worker could not be started, or ended by itself.
    """

    def __init__(self, seconds: float) -> None:
        self.seconds = seconds
        self.missed: list[str] = []
        self.lost: list[str] = []
        self._worker: _Worker | None = None
        self._can_start = True

    def __enter__(self) -> Self:
        if self.seconds > 0:
            self._take_worker()
        return self

    def __exit__(self, *_: object) -> None:
        if self._worker is not None and not _idle_workers:
            _idle_workers.append(self._worker)
            self._worker = None
        self._stop_worker()

    def attempt[Result](self, subject: str, function: Callable[..., Result], *arguments: object) -> Result | None:
        """Return ``function(*arguments)``; or None if it runs out of time, or is of a kind that sympy cannot do."""
        results = self._run(subject, function, arguments)
        return results[0] if results else None

    def collect[Result](
        self, subject: str, function: Callable[..., Generator[Result]], *arguments: object
    ) -> list[Result]:
        """Return what ``function(*arguments)`` yields in time."""
        return self._run(subject, function, arguments)

    def _run(self, subject: str, function: Callable, arguments: tuple) -> list[Any]:
        if self.seconds <= 0:
            self.missed.append(subject)
            return []
        try:
            task = messages.encode((function, arguments))
        except RecursionError:  # too deep for sympy as well
            return []
        try:
            running = self._start(task)
            if running is None:
                self.lost.append(subject)
                return []
            return self._await_results(subject, running)
        except BaseException:  # such as Ctrl-C, after which the work must not go on
            self._stop_worker()
            raise

    def _start(self, task: bytes) -> _Worker | None:
        """Return the worker once it has begun the task. After one that cannot begin, no other is tried."""
        self._take_worker()
        if self._worker is None:
            return None
        try:
            with self._worker.killed_after(_LONGEST_START_SECONDS):
                self._worker.send(task)
                self._worker.receive()
        except EOFError, OSError:
            self._can_start = False
            self._stop_worker()
        return self._worker

    def _await_results(self, subject: str, running: _Worker) -> list[Any]:
        results: list[Any] = []
        due = time.monotonic() + self.seconds
        with running.killed_after(max(self.seconds, _SHORTEST_WAIT_SECONDS)), suppress(EOFError):
            kind, value = running.receive()
            while kind is Reply.RESULT:
                if time.monotonic() <= due:
                    results.append(value)
                kind, value = running.receive()
        if running.was_killed or time.monotonic() > due:
            self.missed.append(subject)
        elif running.has_hung_up:
            self.lost.append(subject)
        if running.was_killed or running.has_hung_up:
            self._stop_worker()
        return results

    def _take_worker(self) -> None:
        if self._worker is not None or not self._can_start:
            return
        with suppress(IndexError):  # there is none, or another thread has just taken it
            self._worker = _idle_workers.pop()
            if self._worker.is_alive:
                return
        self._stop_worker()
        try:
            self._worker = _Worker()
        except OSError:
            self._can_start = False

    def _stop_worker(self) -> None:
        if self._worker is not None:
            self._worker.stop()
            self._worker = None


class _Worker:
    def __init__(self) -> None:
        self.was_killed = self.has_hung_up = False
        self._process = subprocess.Popen(
            [sys.executable or "", "-c", _PROGRAM, *_import_path()],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            cwd=Path(__file__).anchor,  # Windows cannot remove a folder that a process is in
            env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
        assert self._process.stdin is not None and self._process.stdout is not None
        self._requests, self._replies = self._process.stdin, self._process.stdout

    @property
    def is_alive(self) -> bool:
        """After a fork the worker is no child of the new process, so there it counts as ended and is left alone."""
        return self._process.poll() is None

    def send(self, task: bytes) -> None:
        messages.write(self._requests, task)

    def receive(self) -> tuple[Reply, Any]:
        try:
            return pickle.loads(messages.read(self._replies))
        except EOFError:
            self.has_hung_up = True
            raise

    @contextmanager
    def killed_after(self, seconds: float) -> Iterator[None]:
        """Kill the process if the block takes longer. That ends any wait for a reply."""
        timer = threading.Timer(seconds, self._kill)
        timer.daemon = True
        timer.start()
        try:
            yield
        finally:
            timer.cancel()
            timer.join()

    def stop(self) -> None:
        self._kill()
        self._process.wait()
        self._replies.close()
        with suppress(OSError):  # it may hold a task that can no longer be sent
            self._requests.close()

    def _kill(self) -> None:
        self.was_killed = True
        self._process.kill()


def _import_path() -> list[str]:
    """Return this process's path, made absolute, with the folder that this package was found in."""
    folders = [str(Path(folder).resolve()) for folder in sys.path if folder]
    home = str(Path(__file__).resolve().parents[3])
    return folders if home in folders else [home, *folders]


@atexit.register
def stop_idle_workers() -> None:
    while _idle_workers:
        _idle_workers.pop().stop()
