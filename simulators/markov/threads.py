"""Sharing a chain's runs among threads. The kernels release the GIL."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait

import numpy as np

from simulators.cores import available_cores
from simulators.markov.chain import MarkovChain
from simulators.progress import Progress

_FEWEST_FOR_LANES = 6  # runs for each thread


def run_all(
    chain: MarkovChain, leaping: bool, threads: int | None, progress: Callable[[str], None] | None = None
) -> None:
    runs, threads = len(chain.ensemble.events), threads or available_cores()
    work: Callable[[range], None]
    if leaping:
        work = chain.leaping
    elif not chain.is_small:
        work = chain.exact
    elif runs < _FEWEST_FOR_LANES * threads:
        work = chain.serially
    else:
        work = chain.in_lanes
    threads = min(threads, runs)
    shares = [range(*ends) for ends in itertools.pairwise(runs * i // threads for i in range(threads + 1))]
    lines = Progress(progress, runs, "runs")
    with ThreadPoolExecutor(threads) as pool:
        try:
            futures = [pool.submit(work, share) for share in shares]
            # Only the main thread hears Ctrl-C, and on Windows only between waits.
            while True:
                done, running = wait(futures, 0.2, FIRST_EXCEPTION)
                if not running or any(future.exception() for future in done):
                    break
                lines.update(int(np.count_nonzero(chain.ensemble.events)))  # 0 until a run is under way
        finally:
            chain.stop[0] = 1
    for future in futures:
        future.result()
