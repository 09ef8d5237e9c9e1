"""Sharing a chain's runs among threads. The kernels release the GIL."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait

import numpy as np

from simulators.cores import available_cores
from simulators.kernels.jump.lanes import LANES
from simulators.markov.chain import MarkovChain
from simulators.progress import Progress

_FEWEST_FOR_LANES = LANES // 2


def run_all(
    chain: MarkovChain, leaping: bool, threads: int | None, progress: Callable[[str], None] | None = None
) -> None:
    runs, threads = len(chain.ensemble.events), threads or available_cores()
    work: Callable[[range], None] = chain.leaping if leaping else chain.in_turn if chain.is_small else chain.exact
    if not leaping and chain.is_small and runs >= _FEWEST_FOR_LANES:
        work, threads = chain.in_lanes, min(threads, -(-runs // LANES))
    threads = min(threads, runs)
    shares = [range(*ends) for ends in itertools.pairwise(runs * i // threads for i in range(threads + 1))]
    lines = Progress(progress, runs, "runs")
    with ThreadPoolExecutor(threads) as pool:
        try:
            futures = [pool.submit(work, share) for share in shares]
            # Only the main thread hears Ctrl-C, and on Windows only between waits.
            while (state := wait(futures, 0.2, FIRST_EXCEPTION)).not_done:
                if any(future.exception() for future in state.done):
                    break
                lines.update(int(np.count_nonzero(chain.ensemble.events)))  # 0 until a run is under way
        finally:
            chain.stop[0] = 1
    for future in futures:
        future.result()
