"""The particle filter and the whole fit of Consett's measles, beside pypomp; and how the filters' time grows."""

import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import estimation
from estimation.inference.processes.particles.particle_filter import MOST_EXACT_IN_A_FIT, ParticleFilter
from peers.table import Row, duration, in_turn
from simulators.cores import available_cores

PUBLISHED = {"beta": 3.788052948, "S0": 22_362.0, "rho": 0.057851636}
PARTICLES, BATCH = 5000, 16

_LINEAR = 1.25  # time is taken to grow linearly if it grows by no more than this times the work


def particles():
    """Binomial steps of a day, at the published values, on every core."""
    likelihood = estimation.Likelihood(estimation.load_study("consett"))
    ours = _our_filter(likelihood, [PUBLISHED[name] for name in likelihood.unknowns.names])
    with ExitStack() as stack:
        theirs = [stack.enter_context(_pypomp(likelihood, devices)) for devices in sorted({1, available_cores()})]
        _check_agreement(ours(BATCH), theirs[-1](BATCH))
        alone, their_alone = _seconds_each(ours, theirs, 1)
        in_batch, their_in_batch = _seconds_each(ours, theirs, BATCH)
    for work, seconds, their_seconds in (
        (f"Consett, {PARTICLES:,} particles: one likelihood", alone, their_alone),
        (f"The same: each of {BATCH} at once", in_batch, their_in_batch),
    ):
        yield Row(work, duration(seconds), f"pypomp: {duration(their_seconds)}", their_seconds / seconds, 5)
    fit, budget = _whole_fit(), 500 * min(their_alone, their_in_batch)
    yield Row("Consett: the whole default fit", duration(fit), f"500 of pypomp's: {duration(budget)}", budget / fit, 1)
    yield from _growth_with_particles(ours)
    yield from _growth_with_days()


def _our_filter(likelihood, theta):
    """Return a function that runs so many filters, and gives their log-likelihoods."""
    thetas, rng = np.array([theta]), np.random.default_rng(1)
    values = likelihood.assembly.values(thetas)
    particle_filter = ParticleFilter(likelihood.process, values, thetas, MOST_EXACT_IN_A_FIT)

    def run(count, particles=PARTICLES):
        return particle_filter.run(np.repeat(values, count, axis=0), particles, rng).log_likelihoods

    return run


@contextmanager
def _pypomp(likelihood, devices):
    """Give the same function for pypomp. It runs in this Python, or in the one that PYPOMP_PYTHON names."""
    study = {
        "cases": likelihood.process.space.measurements[0].least.tolist(),
        "values": PUBLISHED | {name: float(likelihood.study.model.inputs[name]) for name in ("gamma", "N")},
        "particles": PARTICLES,
    }
    environment = {name: value for name, value in os.environ.items() if name != "OMP_NUM_THREADS"}
    environment["XLA_FLAGS"] = f"--xla_force_host_platform_device_count={devices}"
    python, script = os.environ.get("PYPOMP_PYTHON", sys.executable), Path(__file__).with_name("in_pypomp.py")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([python, script, json.dumps(study)], env=environment, **pipes) as process:

        def run(count):
            print(count, file=process.stdin, flush=True)
            return np.array(json.loads(process.stdout.readline()))

        yield run


def _check_agreement(ours, theirs):
    error = np.sqrt((ours.var(ddof=1) + theirs.var(ddof=1)) / BATCH)
    assert abs(ours.mean() - theirs.mean()) < 4.5 * error, "pypomp disagrees"


def _seconds_each(ours, theirs, count):
    """Return our time for each of so many filters at once, and the best of theirs."""
    our_seconds, *their_seconds = in_turn({run: partial(run, count) for run in [ours, *theirs]}, 5).values()
    return our_seconds / count, min(their_seconds) / count


def _whole_fit():
    """Return the time of the slowest of three fits, with its folder and report. One before them compiles."""
    seconds = []
    for seed in (4, 1, 2, 3):
        with tempfile.TemporaryDirectory() as scratch:
            start = time.perf_counter()
            results = estimation.run("consett", Path(scratch, "results"), seed=seed)
            seconds.append(time.perf_counter() - start)
            assert results.converged, "the fit did not converge"
    return max(seconds[1:])


def _growth_with_particles(ours):
    seconds = in_turn({count: partial(ours, 1, count) for count in (1000, 4000, 16_000, 64_000, 256_000)}, 3)
    for count in list(seconds)[1:]:
        large, small = seconds[count], seconds[count // 4]
        work, peer = f"Particles, {count // 4:,} to {count:,}", f"A quarter: {duration(small)}"
        yield Row(work, duration(large), peer, large / small, 4 * _LINEAR, at_most=True)


def _growth_with_days():
    likelihoods, theta = {days: _endemic(days) for days in (100, 1000)}, np.array([0.4])
    for name, rivals in (
        ("the particle filter", {days: partial(_our_filter(each, theta), 1) for days, each in likelihoods.items()}),
        ("the moment filter's gradient", {days: partial(each, theta) for days, each in likelihoods.items()}),
    ):
        small, large = in_turn(rivals, 3).values()
        work, peer = f"Days, 100 to 1,000: {name}", f"A tenth: {duration(small)}"
        yield Row(work, duration(large), peer, large / small, 10 * _LINEAR, at_most=True)


def _endemic(days):
    """An SIS model at its equilibrium, so that every day is as much work as any other."""
    model = {
        "parameters": {"beta": 0.4, "gamma": 0.2},
        "states": {"S": 500, "I": 500},
        "transitions": {
            "infection": {"from": "S", "to": "I", "rate": "beta * S * I / 1000"},
            "recovery": {"from": "I", "to": "S", "rate": "gamma * I"},
        },
    }
    table = pd.DataFrame({"day": np.arange(1, days + 1), "cases": np.random.default_rng(1).poisson(20, days)})
    cases = {"file": table, "time": "day", "value": "cases", "measures": "0.2 * infection", "noise": "poisson"}
    study = {"model": model, "process": "stochastic", "series": {"cases": cases}, "sampler": {"step": 0.25}}
    return estimation.Likelihood(estimation.load_study(study | {"parameters": {"beta": {"between": [0.2, 0.8]}}}))
