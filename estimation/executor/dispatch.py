"""Handing tasks to a cluster's workers, and coping with workers that die or pause.

Left to itself, Dask queues several tasks on a worker, counts its death against them all, and lets a deadly task go
straight on to the next worker. So here each worker gets one task at a time, which no other worker may take, and a
death counts only against a task that had started.
"""

from __future__ import annotations

import asyncio
import concurrent.futures
import pickle
import time
import uuid
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from importlib import metadata
from typing import Any

from dask.utils import format_bytes
from distributed import KilledWorker

from estimation.executor.tasks import MORE_MEMORY, STARTED, Failure, packed
from simulators.errors import InputError
from simulators.progress import Progress, duration_text, printable

_MOST_DEATHS = 3
_MOST_INTERRUPTIONS = 10
_POLL_SECONDS = 0.25
_QUIET_SECONDS = 2.0  # a shorter stall is not worth a line
_PATIENCE_WITH_PAUSED_SECONDS = 30.0
_PATIENCE_WITH_DEAD_SECONDS = 60.0  # a nanny restarts its worker within a few
_RUN_AGAIN = "run it again. Finished regions are kept."


@dataclass
class _Task:
    """``deaths`` counts workers that died as they ran it, and ``interruptions`` those lost in any other way."""

    index: int
    call: bytes
    deaths: int = 0
    interruptions: int = 0
    exceeded_limit: int | None = None  # in bytes, if a worker was ended for passing it

    @property
    def runs_alone(self) -> bool:
        """At its last try, in case it was all the tasks together that used up a machine's memory."""
        return self.deaths == _MOST_DEATHS - 1

    def failure(self) -> Failure:
        when = "when it was tried" if self.deaths == 1 else f"each of the {self.deaths} times that it was tried"
        if self.exceeded_limit:
            cause = f"Its worker died {when}: it passed the memory limit of {format_bytes(self.exceeded_limit)}."
        else:
            cause = f"Its worker died {when}, perhaps for lack of memory."
        return Failure(f"{cause} {MORE_MEMORY}")


@dataclass
class _Assignment:
    task: _Task
    future: Any
    result: concurrent.futures.Future
    memory_limit: int
    began: float
    has_started: bool = False


class Dispatcher:
    """Runs one batch of tasks. ``place`` names the cluster in messages, and ``names`` each task."""

    def __init__(
        self,
        client: Any,
        place: str,
        function: Callable,
        tasks: Iterable[tuple],
        names: Sequence[str],
        say: Callable[[str], None],
    ) -> None:
        self._client, self._place, self._names, self._say = client, place, names, say
        self._version = metadata.version("epicalib")
        self._untried = (_Task(i, packed(self._version, function, arguments)) for i, arguments in enumerate(tasks))
        self._untried_count = len(names)
        self._returned: deque[_Task] = deque()  # taken back from a worker, through no fault of their own
        self._suspects: deque[_Task] = deque()  # these go last, so that the others finish while workers remain
        self._assigned: dict[str, _Assignment] = {}  # by the worker's address
        self._finished: deque[tuple[int, Any]] = deque()
        self._requests_for_workers: list[Any] = []
        self._successes, self._seconds_of_successes = 0, 0.0
        self._has_seen_a_death = False
        self._stall: tuple[str, float] | None = None  # its kind, and since when
        self._has_told_of_stall = False
        self._known_paused: set[str] = set()

    def results(self, progress: Progress | None) -> Iterator[tuple[int, Any]]:
        """Yield each task's index, with its result or a :class:`Failure`."""
        try:
            while self._waiting or self._assigned:
                ready = {address for address, assignment in self._assigned.items() if assignment.result.done()}
                workers = self._workers()
                for address in list(self._assigned):
                    self._review(address, workers.get(address), address in ready)
                self._tell_of_pauses(workers)
                self._assign(workers)
                self._request_workers(len(workers))
                while self._finished:
                    finished = self._finished.popleft()
                    self._note_work_under_way(progress)
                    yield finished
                if error := self._hopeless_stall(workers):
                    yield from ((task.index, task.failure()) for task in self._suspects)
                    if self._waiting > len(self._suspects):
                        raise error
                    return
                self._wait(progress)
        finally:
            self._requests_for_workers.clear()
            for address in list(self._assigned):
                self._release(address)

    @property
    def _waiting(self) -> int:
        return self._untried_count + len(self._returned) + len(self._suspects)

    def _workers(self) -> dict[str, dict[str, Any]]:
        # Client.scheduler_info would hide a lost connection behind its last answer.
        return self._ask_scheduler("identity", n_workers=-1)["workers"]

    def _events(self, address: str) -> list[dict[str, Any]]:
        """The scheduler keeps a worker's events for an hour after it has gone."""
        return [event for _, event in self._ask_scheduler("events", topic=address) if isinstance(event, dict)]

    def _ask_scheduler(self, question: str, **arguments: Any) -> Any:
        scheduler = self._client.scheduler
        if scheduler is None or self._client.status != "running":
            raise ConnectionError
        return self._client.sync(getattr(scheduler, question), **arguments)

    def _wait(self, progress: Progress | None) -> None:
        if self._assigned:
            results = [assignment.result for assignment in self._assigned.values()]
            done, _ = concurrent.futures.wait(results, _POLL_SECONDS, concurrent.futures.FIRST_COMPLETED)
            if progress and not done:
                self._note_work_under_way(progress)
                progress.update(progress.done)
        elif self._waiting:
            time.sleep(_POLL_SECONDS)

    def _note_work_under_way(self, progress: Progress | None) -> None:
        """Without this, the first of eight tasks to finish side by side would give eight times the time left."""
        if progress is None or not self._seconds_of_successes:
            return
        usual_seconds, now = self._seconds_of_successes / self._successes, time.monotonic()
        shares = [(now - assignment.began) / usual_seconds for assignment in self._assigned.values()]
        progress.is_overdue = not self._waiting and min(shares, default=0) > 1
        shares = [min(share, 0.9) for share in shares]
        progress.under_way = (len(self._finished) + sum(shares)) * progress.total / len(self._names)

    def _assign(self, workers: dict[str, dict[str, Any]]) -> None:
        free = [address for address, worker in workers.items() if worker["status"] == "running"]
        free = [address for address in free if address not in self._assigned]
        for address in sorted(free, key=lambda address: _tasks_executing(workers[address])):
            if (task := self._next_task()) is None:
                return
            with warnings.catch_warnings(action="ignore"):  # of large tasks
                future = self._client.submit(pickle.loads, task.call, key=_new_key(), workers=[address])
            # Future.result would block for ever if the worker died between finishing and handing over.
            result = asyncio.run_coroutine_threadsafe(_result_of(future), self._client.loop.asyncio_loop)
            self._assigned[address] = _Assignment(
                task, future, result, workers[address]["memory_limit"], time.monotonic()
            )

    def _next_task(self) -> _Task | None:
        if any(assignment.task.runs_alone for assignment in self._assigned.values()):
            return None
        if self._returned:
            return self._returned.popleft()
        if self._untried_count:
            self._untried_count -= 1
            return next(self._untried)
        if self._suspects and not (self._suspects[0].runs_alone and self._assigned):
            return self._suspects.popleft()
        return None

    def _request_workers(self, present: int) -> None:
        """An adaptive cluster grows for tasks that no worker can take, so stand-ins show it a few of those waiting."""
        wanted = min(self._waiting, max(present, 1))
        del self._requests_for_workers[wanted:]
        while len(self._requests_for_workers) < wanted:
            stand_in = self._client.submit(int, key=_new_key(), resources={"another worker for epicalib": 1})
            self._requests_for_workers.append(stand_in)

    def _review(self, address: str, worker: dict[str, Any] | None, is_ready: bool) -> None:
        assignment = self._assigned[address]
        error = assignment.result.exception() if is_ready else None
        if is_ready and error is None:
            self._finished.append((assignment.task.index, pickle.loads(assignment.result.result())))
            self._successes += 1
            self._seconds_of_successes += time.monotonic() - assignment.began
            self._release(address)
        elif worker is None or isinstance(error, KilledWorker):
            self._recover_from_loss(address)
        elif isinstance(error, ImportError):
            remedy = f"Install epicalib {self._version} in the workers' environment."
            raise InputError.at("scheduler", f"a worker cannot run the task: {error}.", remedy)
        elif error is not None:
            raise error
        elif worker["status"] == "paused" and not assignment.has_started:
            # A paused worker finishes what it has begun, and begins nothing more.
            assignment.has_started = _has_started(assignment, self._events(address))
            if not assignment.has_started:
                self._put_back(self._release(address).task)

    def _recover_from_loss(self, address: str) -> None:
        events, assignment = self._events(address), self._release(address)
        task, name = assignment.task, self._names[assignment.task.index]
        was_retired = any(event.get("action") == "remove-worker" and event.get("expected") for event in events)
        if not was_retired:
            self._has_seen_a_death = True
        if was_retired or not _has_started(assignment, events):
            task.interruptions += 1
            if task.interruptions == _MOST_INTERRUPTIONS:
                cause = f"{task.interruptions} workers were retired during {name}, or died before they could start it."
                remedy = f"Give them a longer lifetime or more memory, and {_RUN_AGAIN}"
                raise InputError.at(self._place, printable(cause), remedy)
            self._put_back(task)
            return
        task.deaths += 1
        if any(event.get("worker") == address for event in self._events("worker-restart-memory")):
            task.exceeded_limit = assignment.memory_limit
        if task.deaths == _MOST_DEATHS:
            self._finished.append((task.index, task.failure()))
        else:
            self._say(printable(f"A worker died while running {name}, which will be tried again after the others"))
            self._suspects.append(task)

    def _put_back(self, task: _Task) -> None:
        if task.deaths:
            self._suspects.append(task)
        else:
            self._returned.append(task)

    def _release(self, address: str) -> _Assignment:
        assignment = self._assigned.pop(address)
        assignment.result.cancel()
        assignment.future.release()
        return assignment

    def _tell_of_pauses(self, workers: dict[str, dict[str, Any]]) -> None:
        for address, worker in workers.items():
            if worker["status"] == "paused" and address not in self._known_paused:
                self._known_paused.add(address)
                self._say(f"Dask has paused the worker {address} for lack of memory: {_memory_text(worker)}")

    def _hopeless_stall(self, workers: dict[str, dict[str, Any]]) -> InputError | None:
        """Return an error once it is clear that no worker will take the waiting tasks.

        Until a worker has died, there is no end to the wait for one, as a batch queue may yet start it.
        """
        paused = [worker for worker in workers.values() if worker["status"] == "paused"]
        if self._assigned or not self._waiting or any(map(_tasks_executing, paused)):  # another's task may free memory
            self._stall = None
            return None
        kind = "paused" if paused else "no worker"
        if self._stall is None or self._stall[0] != kind:
            self._stall, self._has_told_of_stall = (kind, time.monotonic()), False
        seconds = time.monotonic() - self._stall[1]
        if paused and seconds > _PATIENCE_WITH_PAUSED_SECONDS:
            cause = (
                f"every worker has been paused for lack of memory for {duration_text(seconds)} "
                f"({_memory_text(paused[0])})."
            )
            return InputError.at(self._place, cause, f"Restart them with a higher memory limit, and {_RUN_AGAIN}")
        if not paused and self._has_seen_a_death and seconds > _PATIENCE_WITH_DEAD_SECONDS:
            cause = f"every worker has died, and none has come back in {duration_text(seconds)}."
            return InputError.at(self._place, cause, f"Check that they have enough memory, and {_RUN_AGAIN}")
        if not paused and seconds > _QUIET_SECONDS and not self._has_told_of_stall:
            self._has_told_of_stall = True
            self._say(f"Waiting for a worker to join {self._client.scheduler.address}")
        return None


async def _result_of(future: Any) -> bytes:
    return await future


def _new_key() -> str:
    return f"epicalib-{uuid.uuid4().hex}"


def _has_started(assignment: _Assignment, events: list[dict[str, Any]]) -> bool:
    return any(event.get("action") == STARTED and event.get("key") == assignment.future.key for event in events)


def _tasks_executing(worker: dict[str, Any]) -> int:
    return worker["metrics"].get("task_counts", {}).get("executing", 0)


def _memory_text(worker: dict[str, Any]) -> str:
    return f"its limit is {format_bytes(worker['memory_limit'])}"
