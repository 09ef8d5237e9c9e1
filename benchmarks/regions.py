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
estimation.run(sys.argv[1], sys.argv[2], seed=1, workers=int(sys.argv[3]), method=sys.argv[4])
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10))
"""


def simulated(folder, count, workers, method):
    """Return the seconds, and the client's megabytes, for SIR in so many regions."""
    (folder / "study.toml").write_text(STUDY)
    means = simulators.simulate("sir", 40).states[0, 1:, 1]
    counts = np.random.default_rng(1).negative_binomial(20, 20 / (20 + means), (count, 40))
    table = {"region": np.repeat(np.arange(count), 40), "day": np.tile(np.arange(1, 41), count), "n": counts.ravel()}
    pd.DataFrame(table).to_csv(folder / "cases.csv", index=False)
    arguments, start = (
        [folder / "study.toml", folder / f"{method}_{count}_{workers}", str(workers), method],
        time.perf_counter(),
    )
    megabytes = float(
        subprocess.run([sys.executable, "-c", CLIENT, *arguments], capture_output=True, check=True).stdout
    )
    return time.perf_counter() - start, megabytes


def workers(folder):
    """SIR's posterior and report in simulated regions. The peer is two workers."""
    simulated(folder, 1, 1, "bayes")  # compiles
    for count in (20, 60):
        on_two, on_one = (simulated(folder, count, workers, "bayes")[0] for workers in (2, 1))
        show(f"{count} regions on one worker", on_one, on_two, "s")


def scaling(folder):
    """SIR's MLE and report in 200 simulated regions, on two workers. The peer is 20 regions."""
    _, few, many = (simulated(folder, count, 2, "mle") for count in (1, 20, 200))  # the first compiles
    show("200 regions: time", many[0], few[0], "s")
    show("200 regions: the client's memory", many[1], few[1], "MB")


def italy_regions(folder):
    """All 21 regions, with default settings. The peer is a second run, which finds nothing to do."""
    command = [*EPICALIB, "run", "italy_regions", "-o", folder / "regions", "--seed", "1"]
    seconds, again = (in_process(command, allowed=(0, 3))[0] for _ in range(2))
    regions = json.loads((folder / "regions" / "summary.json").read_text())["regions"].values()
    converged, fitting = (sum(bool(region[key]) for region in regions) for key in ("converged", "fits"))
    show(f"{converged} of {len(regions)} converged; the model fits {fitting}", seconds, again, "s")


BENCHMARKS = (workers, scaling, italy_regions)
