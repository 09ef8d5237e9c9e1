"""Sharing a filter's runs among threads. The kernels release the GIL."""

from __future__ import annotations

import math
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait

import numpy as np
from numpy.typing import NDArray

from simulators.cores import available_cores
from simulators.progress import Progress

_BATCHES_A_CORE = 16


def in_batches(count: int, run: Callable[[slice, NDArray], None], say: Callable[[str], None] | None = None) -> None:
    """Call ``run`` with slices of ``count`` rows, on every core. It should stop once its second argument holds a 1."""
    stop, cores = np.zeros(1, dtype=np.int64), available_cores()
    if count <= 1:
        run(slice(0, count), stop)
        return
    size, lines = math.ceil(count / (cores * _BATCHES_A_CORE)), Progress(say, count, "filters")
    with ThreadPoolExecutor(cores) as pool:
        running = {pool.submit(run, slice(first, first + size), stop) for first in range(0, count, size)}
        try:
            while running:  # only the main thread hears Ctrl-C, and on Windows only between waits
                done, running = wait(running, 0.2, FIRST_COMPLETED)
                for future in done:
                    future.result()
                lines.update(max(count - size * len(running), 0))
        finally:
            stop[0] = 1
            for future in running:
                future.cancel()
