"""Sharing a filter's runs among threads. The kernels release the GIL."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait

import numpy as np
from numpy.typing import NDArray

from simulators.cores import available_cores
from simulators.progress import Progress

_BATCHES_A_CORE = 32


def in_batches(count: int, run: Callable[[slice, NDArray], None], say: Callable[[str], None] | None = None) -> None:
    """Call ``run`` with slices of ``count`` rows, on every core. It should stop once its second argument holds a 1."""
    size = max(math.ceil(count / (available_cores() * _BATCHES_A_CORE)), 1)
    lines = Progress(say, count, "filters")
    tasks = [functools.partial(run, slice(first, first + size)) for first in range(0, count, size)]
    on_threads(tasks, lambda finished: lines.update(min(finished * size, count)))


def on_threads(tasks: Sequence[Callable[[NDArray], None]], report: Callable[[int], None] = lambda _: None) -> None:
    """Start the ``tasks`` in order, and ``report`` now and then how many have finished."""
    stop = np.zeros(1, dtype=np.int64)
    with ThreadPoolExecutor(available_cores()) as pool:
        running = {pool.submit(task, stop) for task in tasks}
        try:
            while running:  # only the main thread hears Ctrl-C, and on Windows only between waits
                done, running = wait(running, 0.2, FIRST_EXCEPTION)
                for future in done:
                    future.result()
                report(len(tasks) - len(running))
        finally:
            stop[0] = 1
            for future in running:
                future.cancel()
