"""Running independent tasks: in this process, on a local Dask cluster, or on an existing one."""

from __future__ import annotations

import importlib.machinery
import itertools
import logging
import os
import pickle
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from importlib import metadata
from typing import Any, Self

from simulators.cores import CORES_VARIABLE, available_cores
from simulators.errors import InputError

_PATIENCE_SECONDS = 5
_TICK_SECONDS = 0.02
_MOST_WORKERS = 256
_ONE_AT_A_TIME = threading.Lock()  # matplotlib's settings and the warnings' filters belong to the whole process


@dataclass(frozen=True)
class Failure:
    cause: str

    @classmethod
    def of(cls, error: BaseException) -> Failure:
        text = " ".join(str(error).split())
        return cls(text if isinstance(error, InputError) else f"{type(error).__name__}: {text}")


class Executor:
    """Use it in a ``with`` block. With neither argument, tasks run in this process, and Dask is not imported.

    Parameters
    ----------
    workers
        How many local processes, of one core each. They start with the first task, and listen on loopback alone.
    scheduler
        The address of a Dask scheduler. Its workers need epicalib, but none of the client's files.
    """

    def __init__(
        self, workers: int | None = None, scheduler: str | None = None, progress: Callable[[str], None] | None = None
    ) -> None:
        if workers is not None and scheduler is not None:
            raise InputError.at("--workers", "an existing cluster has its own workers.", "Give this or --scheduler.")
        if workers is not None and not 1 <= workers <= _MOST_WORKERS:
            raise InputError.at(
                "--workers", f"{workers} is not from 1 to {_MOST_WORKERS}.", f"Try {available_cores()}."
            )
        self.workers, self.scheduler, self.say = workers, scheduler, progress or (lambda _: None)
        self._stack, self._client = ExitStack(), None

    def __enter__(self) -> Self:
        if self.scheduler is not None:  # so that a wrong address shows before any long work
            self._connected(1)
        return self

    def __exit__(self, *_: object) -> None:
        self._client = None
        self._stack.close()

    def each(self, function: Callable, tasks: Iterable[tuple], count: int) -> Iterator[tuple[int, Any]]:
        """Yield each of ``count`` tasks' index, with its result or a :class:`Failure`, as they finish.

        Only a few are under way at a time, so memory does not grow with their number.
        """
        if not count or (self.workers is None and self.scheduler is None):
            yield from ((i, _attempt(function, arguments)) for i, arguments in enumerate(tasks))
            return
        from distributed import KilledWorker, as_completed
        from distributed.client import ClosedClientError

        client, waiting, indices = self._connected(count), enumerate(tasks), dict[Any, int]()
        finished, version = as_completed(loop=client.loop), metadata.version("epicalib")
        try:
            while True:
                room = 2 * max(_threads(client), 1) - len(indices)
                for i, arguments in itertools.islice(waiting, max(room, 0)):
                    call = pickle.dumps(_Call(version, pickle.dumps((function, arguments))))
                    with warnings.catch_warnings(action="ignore"):  # of large tasks
                        indices[future := client.submit(pickle.loads, call, pure=False)] = i
                    finished.add(future)
                if not indices:
                    return
                self._await(client, finished)
                try:
                    result = pickle.loads((future := next(finished)).result())
                except KilledWorker:
                    result = Failure("Every worker that tried this died, perhaps for lack of memory.")
                except ImportError as error:
                    remedy = f"Install epicalib {version} in the workers' environment."
                    raise InputError.at("--scheduler", f"a worker cannot run the task: {error}.", remedy) from None
                yield indices.pop(future), result
                future.release()
        except (CancelledError, ClosedClientError, OSError, RuntimeError) as error:
            cause = f"the connection to the cluster was lost ({type(error).__name__})."
            raise InputError.at(
                self.scheduler or "--workers", cause, "Run it again. Finished regions are kept."
            ) from None

    def map(self, function: Callable, tasks: list[tuple], label: str = "") -> list[Any]:
        """Return the results in order, or raise the first failure. A ``label`` turns on progress."""
        results = {}
        for i, result in self.each(function, tasks, len(tasks)):
            if isinstance(result, Failure):
                raise InputError.at(f"{label or 'task'} {i + 1} of {len(tasks)}", result.cause, "Nothing was written.")
            results[i] = result
            if label:
                self.say(f"{len(results)} of {len(tasks)} {label}s done")
        return [results[i] for i in range(len(tasks))]

    def _await(self, client: Any, finished: Any) -> None:
        """With no worker there is no end to the wait, as a queue may yet start one. So say what is awaited."""
        said = False
        for tick in itertools.count(1):
            if finished.has_ready():
                return
            time.sleep(_TICK_SECONDS)
            if self.scheduler and not tick % 100:
                if (alone := not _threads(client)) and not said:
                    self.say(f"Waiting for a worker to join {self.scheduler}")
                said = alone

    def _connected(self, count: int) -> Any:
        if self._client is None:
            with ExitStack() as stack:
                stack.enter_context(_quiet_dask())
                self._client = (
                    _remote(stack, self.scheduler)
                    if self.scheduler is not None
                    else _local(stack, min(self.workers or 1, count))
                )
                self._stack = stack.pop_all()
        return self._client


@dataclass(frozen=True)
class _Call:
    """Unpickling it runs the task. So the scheduler handles only bytes, and need not have epicalib."""

    version: str
    task: bytes

    def __reduce__(self) -> tuple:
        return _on_worker, (self.version, self.task)


def _threads(client: Any) -> int:
    if client.status != "running":  # once it has lost its scheduler, a client's methods fail in all sorts of ways
        raise ConnectionError
    return sum(client.nthreads().values())


def _on_worker(version: str, task: bytes) -> bytes:
    from distributed import get_worker
    from threadpoolctl import threadpool_limits

    if (own := metadata.version("epicalib")) != version:
        raise ImportError(f"it has epicalib {own}")
    with _ONE_AT_A_TIME:
        os.environ[CORES_VARIABLE] = str(get_worker().state.nthreads)
        function, arguments = pickle.loads(task)
        with threadpool_limits(1):
            return pickle.dumps(_attempt(function, arguments))


def _attempt(function: Callable, arguments: tuple) -> Any:
    try:
        return function(*arguments)
    except Exception as error:  # one task's fault, of whatever kind, must not stop the others
        return Failure.of(error)


@contextmanager
def _quiet_dask() -> Iterator[None]:
    import dask
    import distributed  # noqa: F401  (it sets its loggers' levels as it is imported)

    loggers = [logging.getLogger(name) for name in ("distributed", "distributed.client", "tornado.application")]
    levels, environment = [logger.level for logger in loggers], dict(os.environ)
    settings = {
        "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
        "distributed.worker.profile.enabled": False,
    }
    try:
        for logger in loggers:
            logger.setLevel(logging.CRITICAL + 1)
        with dask.config.set(settings):
            yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
        for name in os.environ.keys() - environment.keys():  # Dask sets its workers' variables in this process
            del os.environ[name]
        os.environ.update(environment)


def _remote(stack: ExitStack, address: str) -> Any:
    from distributed import Client

    try:
        with warnings.catch_warnings(action="ignore"):
            return stack.enter_context(Client(address or "tcp://", timeout=_PATIENCE_SECONDS, set_as_default=False))
    except (OSError, ValueError, TypeError, RuntimeError, OverflowError):
        remedy = "Start one with 'dask scheduler', and give the address that it prints, as in tcp://127.0.0.1:8786."
        raise InputError.at("--scheduler", f"no Dask scheduler answers at {address!r}.", remedy) from None


def _local(stack: ExitStack, workers: int) -> Any:
    from distributed import Client, LocalCluster

    # Under this name, a new process does not run the user's script again, so the script needs no guard.
    main = sys.modules["__main__"]
    stack.callback(setattr, main, "__spec__", getattr(main, "__spec__", None))
    main.__spec__ = importlib.machinery.ModuleSpec("__main__", None)
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    cluster = LocalCluster(
        n_workers=workers, threads_per_worker=1, memory_limit=0, silence_logs=logging.CRITICAL, **loopback
    )
    client = stack.enter_context(Client(stack.enter_context(cluster), set_as_default=False))
    client.run(_leave_interrupts_to_the_client)
    return client


def _leave_interrupts_to_the_client() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
