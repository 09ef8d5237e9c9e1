"""Timing a command or a function, and showing the result beside a peer's."""

import os
import subprocess
import sys
import time

EPICALIB = [sys.executable, "-m", "epicalib"]


def in_process(command, allowed=(0,), **environment):
    """Return the seconds and the peak megabytes of a command."""
    start = time.perf_counter()
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = subprocess.Popen(command, env={**os.environ, **environment}, **quiet)
    _, status, usage = os.wait4(process.pid, 0)
    if os.waitstatus_to_exitcode(status) not in allowed:
        sys.exit(f"This failed: {command}")
    return time.perf_counter() - start, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def fastest(work, repeats=3):
    """Return the least seconds of several tries after a first that compiles, and the result."""
    result, seconds = work(), []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - start)
    return min(seconds), result


def show(label, value, peer, unit):
    print(f"{label:<58}{value:>10,.3g} {unit:<12}{value / peer:>8.3g} x the peer", flush=True)
