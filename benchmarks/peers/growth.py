"""Time and memory at ten times the days, the parameters, the states and the draws."""

import tracemalloc
from functools import partial

import numpy as np

import estimation
import simulators
from peers.models import hospital_study, patches
from peers.table import Row, duration, figure, in_turn


def _gradient(days=120, knots=0):
    likelihood = estimation.Likelihood(hospital_study(days, knots))
    return partial(likelihood, likelihood.unknowns.at_quantiles(np.full(len(likelihood.unknowns), 0.5)))


def _ode(count):
    return partial(simulators.Solver(patches(count), np.arange(121)).gradient, np.ones((121, 4 * count)))


def _paths(count):
    return partial(simulators.simulate, patches(count), 100, 1, method="ssa", runs=4, threads=1, seed=1)


def _plan(count):
    draws = simulators.Draws({"beta": np.random.default_rng(1).lognormal(np.log(0.5), 0.1, count)})
    return partial(simulators.plan_over_draws, "sir", draws, fresh=draws)


def _posterior(count):
    study = estimation.load_study("boarding_school")
    study = study.document | {"series": {"in_bed": study.document["series"]["in_bed"] | {"file": _in_bed()}}}
    return partial(estimation.sample_posterior, study | {"sampler": {"draws": count}}, 1)


def _in_bed():
    return estimation.example_studies()["boarding_school"].with_name("in_bed.csv")


CASES = {
    "Days, 120 to 1,200: a gradient": (partial(_gradient, 120), partial(_gradient, 1200)),
    "Parameters, 12 to 120: a gradient": (partial(_gradient, 120, 7), partial(_gradient, 120, 115)),
    "States, 16 to 160: the ODE's gradient": (partial(_ode, 4), partial(_ode, 40)),
    "States and events, 56 to 560: exact paths": (partial(_paths, 14), partial(_paths, 140)),
    "Draws, 1,000 to 10,000 a chain: a posterior": (partial(_posterior, 1000), partial(_posterior, 10_000)),
    "Draws, 200 to 2,000: a plan": (partial(_plan, 200), partial(_plan, 2000)),
}


def growth():
    """Memory is the most that the work itself holds at once, in Python, NumPy and the kernels."""
    for work, sizes in CASES.items():
        rivals = {i: make() for i, make in enumerate(sizes)}
        small, large = in_turn(rivals, 3).values()
        yield Row(work, duration(large), f"A tenth: {duration(small)}", large / small, 10, at_most=True)
        small, large = map(_megabytes, rivals.values())
        yield Row("The same: memory", f"{figure(large)} MB", f"A tenth: {figure(small)} MB", large / small, 10, True)


def _megabytes(work):
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20
