"""Benchmarks of studies with many regions."""

import json
import subprocess
import sys
import time

import numpy as np
import pandas as pd
from measuring import EPICALIB, in_process, show

import simulators

STUDY = """
model = "sir"
by = "region"
[parameters]
beta = { between = [0.1, 2] }
gamma = { between = [0.05, 1] }
[series.infected]
file = "cases.csv"
time = "day"
value = "n"
measures = "I"
"""
# Its own peak alone, as the system's count for a process takes in its workers.
CLIENT = """
import estimation, resource, sys
estimation.run(sys.argv[1], sys.argv[2], seed=1, workers=int(sys.argv[3]))
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10))
"""


def scaling(folder):
    """SIR's posterior and report for each of many simulated regions. The peer is 20 regions on two workers."""
    (folder / "study.toml").write_text(STUDY)
    means, found = simulators.simulate("sir", 40).states[0, 1:, 1], {}
    for count, workers in ((1, 1), (20, 2), (20, 1), (200, 2)):  # the first compiles
        counts = np.random.default_rng(1).negative_binomial(20, 20 / (20 + means), (count, 40))
        table = {
            "region": np.repeat(np.arange(count), 40),
            "day": np.tile(np.arange(1, 41), count),
            "n": counts.ravel(),
        }
        pd.DataFrame(table).to_csv(folder / "cases.csv", index=False)
        command, start = (
            [sys.executable, "-c", CLIENT, folder / "study.toml", folder / f"{count}_{workers}", str(workers)],
            time.perf_counter(),
        )
        megabytes = float(subprocess.run(command, capture_output=True, check=True).stdout)
        found[count, workers] = time.perf_counter() - start, megabytes
        if count > 1:
            show(f"{count} regions on {workers}: time", found[count, workers][0], found[20, 2][0], "s")
            show(f"{count} regions on {workers}: the client's memory", megabytes, found[20, 2][1], "MB")


def italy_regions(folder):
    """All 21 regions, with default settings. The peer is a second run, which finds nothing to do."""
    command = [*EPICALIB, "run", "italy_regions", "-o", folder / "regions", "--seed", "1"]
    seconds, again = (in_process(command, allowed=(0, 3))[0] for _ in range(2))
    regions = json.loads((folder / "regions" / "summary.json").read_text())["regions"].values()
    converged, fitting = (sum(bool(own[key]) for own in regions) for key in ("converged", "fits"))
    show(f"{converged} of {len(regions)} converged; the model fits {fitting}", seconds, again, "s")


BENCHMARKS = (scaling, italy_regions)
