"""One task: how it travels to a worker, runs there, and fails."""

from __future__ import annotations

import os
import pickle
import threading
from collections.abc import Callable
from dataclasses import dataclass
from importlib import metadata
from typing import Any

from simulators.cores import CORES_VARIABLE
from simulators.errors import InputError

STARTED = "epicalib-task-started"
MORE_MEMORY = "Give each worker more memory, or ask for fewer draws under [sampler]."

_ONE_AT_A_TIME = threading.Lock()  # matplotlib's settings and the warnings' filters belong to the whole process


@dataclass(frozen=True)
class Failure:
    cause: str

    @classmethod
    def of(cls, error: BaseException) -> Failure:
        text = " ".join(str(error).split())
        if isinstance(error, MemoryError):
            return cls(f"It ran out of memory. {MORE_MEMORY}")
        return cls(text if isinstance(error, InputError) else f"{type(error).__name__}: {text}")


def attempt(function: Callable, arguments: tuple) -> Any:
    try:
        return function(*arguments)
    except Exception as error:  # one task's fault, of whatever kind, must not stop the others
        return Failure.of(error)


def packed(version: str, function: Callable, arguments: tuple) -> bytes:
    """Return bytes that run the task as they are unpickled. So the scheduler need not have epicalib."""
    return pickle.dumps(_Call(version, pickle.dumps((function, arguments))))


@dataclass(frozen=True)
class _Call:
    version: str
    task: bytes

    def __reduce__(self) -> tuple:
        return _on_worker, (self.version, self.task)


def _on_worker(version: str, task: bytes) -> bytes:
    from distributed import get_worker
    from distributed.utils import sync
    from threadpoolctl import threadpool_limits

    if (installed := metadata.version("epicalib")) != version:
        raise ImportError(f"it has epicalib {installed}")
    worker = get_worker()
    with _ONE_AT_A_TIME:
        # Worker.log_event sends later, in a batch, which a crash would lose. This waits for the scheduler's answer.
        event = {"action": STARTED, "key": worker.get_current_task()}
        sync(worker.loop, worker.scheduler.log_event, topic=worker.address, msg=event)
        os.environ[CORES_VARIABLE] = str(worker.state.nthreads)
        function, arguments = pickle.loads(task)
        with threadpool_limits(1):
            return pickle.dumps(attempt(function, arguments))
