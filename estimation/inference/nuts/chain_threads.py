"""Running the chains' kernels on all cores, while the main thread stays free to hear Ctrl-C."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait

import numpy as np
from numpy.typing import NDArray

from estimation.inference.density.compiled import CompiledDensity
from estimation.inference.nuts.chain import Moves, advance, evaluate_rows
from estimation.inference.nuts.hamiltonian import Dynamics, Statistics
from simulators.cores import available_cores
from simulators.kernels.jump.streams import seeded_streams
from simulators.kernels.runtime.tables import records

_WAIT_SECONDS = 0.2  # on Windows, a wait with no end cannot be interrupted
_STATISTICS = records(Statistics, []).dtype


class ChainThreads:
    """Each chain has its own random stream, so the draws do not depend on how many threads there are."""

    def __init__(self, chain_count: int, seed: int) -> None:
        self._streams = [words.copy() for words in seeded_streams(seed, chain_count)]
        self._stop = np.zeros(1, dtype=np.int64)
        self._pool = ThreadPoolExecutor(min(chain_count, available_cores()))  # its threads end when it is freed

    def advanced(self, density: CompiledDensity, moves: Moves, starts: NDArray, count: int) -> tuple[NDArray, NDArray]:
        """Return [chain, draw] of points and of their statistics, from the point at which each chain starts."""
        dynamics = Dynamics(density.call, self._stop)
        points, record = np.empty((len(starts), count, starts.shape[1])), np.empty((len(starts), count), _STATISTICS)
        self._run(lambda i: advance(dynamics, moves, self._streams[i], starts[i], points[i], record[i]))
        return points, record

    def evaluated(self, density: CompiledDensity, z: NDArray) -> NDArray:
        """Return the point at each row. One that is out of reach counts as impossible."""
        dynamics, points = Dynamics(density.call, self._stop), np.hstack([z, np.zeros((len(z), density.size + 1))])
        shares = np.array_split(points, len(self._streams))
        self._run(lambda i: evaluate_rows(dynamics, shares[i]))
        return points

    def _run(self, work: Callable[[int], None]) -> None:
        try:
            futures = [self._pool.submit(work, chain) for chain in range(len(self._streams))]
            while wait(futures, _WAIT_SECONDS).not_done:
                pass
        except BaseException:  # the kernels must have ended before the memory that they read is freed
            self._stop[0] = 1
            self._pool.shutdown(cancel_futures=True)
            raise
        for future in futures:
            future.result()
