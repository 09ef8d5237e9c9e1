"""The wait before any work: each command is a new process, beside one that only imports a library."""

import compileall
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from measuring import EPICALIB

import estimation
from peers.table import Row, duration, in_turn


def startup():
    """Both sides have their bytecode, as an installed package does."""
    for package in ("estimation", "simulators"):
        compileall.compile_dir(Path(estimation.__file__).parent.parent / package, quiet=1)
    commands = {
        "pandas": [sys.executable, "-c", "import pandas"],
        "pymc": [sys.executable, "-c", "import pymc"],
        "`--help`": [*EPICALIB, "--help"],
        "`check boarding_school`": [*EPICALIB, "check", "boarding_school"],
    }
    rivals = {
        name: lambda c=command: subprocess.run(c, capture_output=True, check=True) for name, command in commands.items()
    }
    seconds = in_turn(rivals, 5)
    with tempfile.TemporaryDirectory() as folder:
        waits = [_until_sampling(Path(folder), shift) for shift in range(4)]  # the first compiles
    seconds["To the first draw: the same study with new data"] = min(waits[1:])
    for work, peer, target in zip(list(seconds)[2:], ("pandas", "pandas", "pymc"), (1, 2.5, 2.5), strict=True):
        theirs = f"`import {peer}`: {duration(seconds[peer])}"
        yield Row(work, duration(seconds[work]), theirs, seconds[work] / seconds[peer], target, at_most=True)


def _until_sampling(folder, shift):
    example = estimation.example_studies()["boarding_school"]
    (folder / "study.toml").write_bytes(example.read_bytes())
    rows = estimation.load_study(example).series[0].values + shift
    dates = [line.split(",")[0] for line in example.with_name("in_bed.csv").read_text().splitlines()[1:]]
    (folder / "in_bed.csv").write_text("date,in_bed\n" + "".join(map("{},{:.0f}\n".format, dates, rows, strict=True)))
    start, command = time.perf_counter(), [*EPICALIB, "run", folder / "study.toml", "-o", folder / "results"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as process:
        return min([time.perf_counter() - start for line in process.stderr if line.startswith("Sampling")])
