"""Running independent tasks: in this process, on a local Dask cluster, or on an existing one."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack
from typing import Any, Self

from estimation.executor.tasks import Failure, attempt
from simulators.cores import available_cores
from simulators.errors import InputError
from simulators.progress import Progress

__all__ = ["Executor", "Failure"]

_MOST_WORKERS = 256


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
            raise InputError.at("workers", "an existing cluster has its own workers.", "Give this or `scheduler`.")
        if workers is not None and not 1 <= workers <= _MOST_WORKERS:
            raise InputError.at("workers", f"{workers} is not from 1 to {_MOST_WORKERS}.", f"Try {available_cores()}.")
        self.workers, self.scheduler, self.say = workers, scheduler, progress or (lambda _: None)
        self._stack, self._client = ExitStack(), None

    def __enter__(self) -> Self:
        if self.scheduler is not None:  # so that a wrong address shows before any long work
            self._connected(1)
        return self

    def __exit__(self, *_: object) -> None:
        self._client = None
        self._stack.close()

    def each(
        self,
        function: Callable,
        tasks: Iterable[tuple],
        count: int,
        names: Sequence[str] = (),
        progress: Progress | None = None,
    ) -> Iterator[tuple[int, Any]]:
        """Yield each of ``count`` tasks' index, with its result or a :class:`Failure`, as they finish.

        Only one for each worker is under way at a time, so memory does not grow with their number. Messages call the
        tasks by their ``names``. The caller counts what is done in ``progress``, which a cluster keeps talking between
        results.
        """
        if not count or (self.workers is None and self.scheduler is None):
            yield from ((i, attempt(function, arguments)) for i, arguments in enumerate(tasks))
            return
        from distributed.client import ClosedClientError

        from estimation.executor.dispatch import Dispatcher

        client, place = self._connected(count), self.scheduler or "workers"
        dispatcher = Dispatcher(client, place, function, tasks, names or _numbered("task", count), self.say)
        try:
            yield from dispatcher.results(progress)
        except (CancelledError, ClosedClientError, OSError, RuntimeError) as error:
            cause = f"the connection to the cluster was lost ({type(error).__name__})."
            raise InputError.at(place, cause, "Run it again. Finished regions are kept.") from None

    def map(
        self,
        function: Callable,
        tasks: list[tuple],
        label: str = "",
        names: Sequence[str] = (),
        sizes: Sequence[int] = (),
    ) -> list[Any]:
        """Return the results in order, or raise the first failure.

        A ``label``, such as "fit", turns on progress, with a line for each task. If tasks are batches, ``sizes`` says
        how many fits each holds, and the lines come only now and then.
        """
        if not names:
            noun = "batch" if sizes else label
            names = _numbered(noun or "task", len(tasks))
        progress = Progress(self.say if label else None, sum(sizes) or len(tasks), f"{label}s")
        results = {}
        for i, result in self.each(function, tasks, len(tasks), names, progress):
            if isinstance(result, Failure):
                raise InputError.at(names[i], result.cause, "Nothing was written.")
            results[i] = result
            if sizes:
                progress.update(progress.done + sizes[i])
            else:
                progress.report(len(results))
        return [results[i] for i in range(len(tasks))]

    def _connected(self, count: int) -> Any:
        from estimation.executor.clusters import connected

        if self._client is None:
            self._client = self._stack.enter_context(connected(self.scheduler, min(self.workers or 1, count)))
        return self._client


def _numbered(label: str, count: int) -> list[str]:
    return [f"{label} {i + 1} of {count}" for i in range(count)]
