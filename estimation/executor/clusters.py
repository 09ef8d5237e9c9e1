"""Starting a local Dask cluster, or joining an existing one."""

from __future__ import annotations

import gc
import importlib.machinery
import logging
import os
import signal
import sys
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import dask
from distributed import Client, LocalCluster

from simulators.errors import InputError

_PATIENCE_SECONDS = 5


@contextmanager
def connected(scheduler: str | None, workers: int) -> Iterator[Any]:
    """Give a client of this ``scheduler``, or else of so many local ``workers``, which end with the block."""
    with ExitStack() as stack:
        stack.enter_context(_quiet_dask())
        if scheduler is None:
            yield _local(stack, workers)
        else:
            yield _remote(stack, scheduler)


@contextmanager
def _quiet_dask() -> Iterator[None]:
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
    try:
        with warnings.catch_warnings(action="ignore"):
            return stack.enter_context(Client(address or "tcp://", timeout=_PATIENCE_SECONDS, set_as_default=False))
    except OSError, ValueError, TypeError, RuntimeError, OverflowError:
        remedy = "Start one with 'dask scheduler', and give the address that it prints, as in tcp://127.0.0.1:8786."
        raise InputError.at("scheduler", f"no Dask scheduler answers at {address!r}.", remedy) from None


def _local(stack: ExitStack, workers: int) -> Any:
    # Under this name, a new process does not run the user's script again, so the script needs no guard.
    main = sys.modules["__main__"]
    stack.callback(setattr, main, "__spec__", getattr(main, "__spec__", None))
    main.__spec__ = importlib.machinery.ModuleSpec("__main__", None)
    # This long after a worker dies, LocalCluster closes its nanny for good if it then finds it without a worker. It
    # does find it so, if a task has killed the next worker too.
    stack.enter_context(dask.config.set({"distributed.deploy.lost-worker-timeout": "365 days"}))
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    cluster = LocalCluster(
        n_workers=workers, threads_per_worker=1, memory_limit=0, silence_logs=logging.CRITICAL, **loopback
    )
    client = stack.enter_context(Client(stack.enter_context(cluster), set_as_default=False))
    client.register_worker_callbacks(_leave_interrupts_to_the_client)
    client.register_worker_callbacks(_collect_garbage_seldom)
    return client


def _leave_interrupts_to_the_client() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _collect_garbage_seldom() -> None:
    """A local worker is ours, so spare it the collector's passes over the libraries, as the command line does."""
    gc.set_threshold(200_000)
