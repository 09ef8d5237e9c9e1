"""Exact paths, beside rebop, GillesPy2's C++ solver and a bare loop in vector lanes."""

import os
import sys
from pathlib import Path

import numpy as np
import sympy as sp
from scipy import stats

import simulators
from peers.bare_lanes import LANES, bare_lanes
from peers.models import patches
from peers.table import Row, figure, in_turn
from simulators.compiler.machine_code import processor

DAYS = 100
_CHECKED_RUNS, _PEER_RUNS = 24, 64


def gillespie():
    """Events a second, with the states recorded daily."""
    sir = simulators.load_model("sir").with_values({"N": 100_000, "I0": 200})
    seihr = {"S": 100_000, "E": 400, "I": 200, "beta": 3e-5, "Lambda": 200}
    cases = {"SIR": sir, "SEIHR": simulators.load_model("covid_seihr").with_values(seihr)}
    over_rebop = {"SIR": 9 if "+avx512f" in processor().features else 5, "SEIHR": 6}
    for name, model in cases.items():
        ours, peers, events = _ours(model), _rebop(model) | _gillespy(model), _agreed_events(model, _CHECKED_RUNS)
        bare = bare_lanes(_initial(model), _reactions(model), DAYS)
        assert abs(bare() / LANES - events) < 0.01 * events, "the bare loop disagrees"
        runs = {"one": 256, "two": 1024, "reference": 1024, "bare": LANES} | dict.fromkeys(peers, _PEER_RUNS)
        rivals = {"one": lambda o=ours: o(256), "two": lambda o=ours: o(1024, 2), "reference": lambda o=ours: o(1024)}
        rivals["bare"] = bare
        seconds = in_turn(rivals | {peer: lambda work=work: work(_PEER_RUNS) for peer, work in peers.items()}, 3)
        speeds = {key: events * runs[key] / time for key, time in seconds.items()}
        yield _row(f"{name}, 256 paths, one core", speeds["one"], ("A bare loop in lanes", speeds["bare"]), 0.8)
        yield _row("The same", speeds["one"], _best_rebop(speeds), over_rebop[name])
        yield _row("The same", speeds["one"], ("GillesPy2", speeds["GillesPy2"]), 30)
        yield _row(f"{name}, 1,024 paths, two cores", speeds["two"], ("Ours on one", speeds["reference"]), 1.8)
    large = {"S": 1_000_000, "E": 4000, "I": 2000, "beta": 3e-6, "Lambda": 2000}
    for name, model, runs in (
        ("SIR, one long path", sir.with_values({"N": 2_000_000, "I0": 4000}), 1),
        ("SEIHR, one long path", cases["SEIHR"].with_values(large), 1),
        ("200 transitions, one long path", patches(40, 6000), 1),
        ("200 transitions, 32 paths, one core", patches(40, 500), 32),
    ):
        events = _agreed_events(model, min(runs, _CHECKED_RUNS), ["rebop, sparse"]) * runs
        rivals = {key: lambda w=work, n=runs: w(n) for key, work in ({"ours": _ours(model)} | _rebop(model)).items()}
        speeds = {key: events / time for key, time in in_turn(rivals, 3).items()}
        yield _row(name, speeds["ours"], _best_rebop(speeds), 1.5)


def _row(work, speed, peer, target):
    return Row(work, f"{figure(speed / 1e6)} M/s", f"{peer[0]}: {figure(peer[1] / 1e6)} M/s", speed / peer[1], target)


def _best_rebop(speeds):
    return max(((name, speed) for name, speed in speeds.items() if "rebop" in name), key=lambda pair: pair[1])


def _agreed_events(model, at_once, names=None):
    """Check that all find the same mean and spread half way, and return the mean number of events in a path.

    Ours are made ``at_once`` at a time, so by the kernel that is timed.
    """
    options = {"method": "ssa", "runs": at_once, "every": 1}
    batches = [simulators.simulate(model, DAYS, seed=seed, **options) for seed in range(_CHECKED_RUNS // at_once)]
    ours, peers = np.concatenate([batch.states[:, DAYS // 2] for batch in batches]), _rebop(model)
    for name, work in ({name: peers[name] for name in names} if names else peers | _gillespy(model)).items():
        theirs = np.array([[path[state][DAYS // 2] for state in path] for path in work(_CHECKED_RUNS)], dtype=float)
        error = np.sqrt((ours.var(axis=0, ddof=1) + theirs.var(axis=0, ddof=1)) / _CHECKED_RUNS)
        assert np.all(np.abs(ours.mean(axis=0) - theirs.mean(axis=0)) <= 4.5 * error), f"{name} disagrees"
        varies = np.ptp(np.vstack([ours, theirs]), axis=0) > 0
        assert np.all(stats.levene(ours[:, varies], theirs[:, varies]).pvalue > 1e-5), f"{name} has another spread"
    return sum(batch.event_count for batch in batches) / _CHECKED_RUNS


def _ours(model):
    options = {"method": "ssa", "every": 1, "seed": 1}
    return lambda runs, threads=1: simulators.simulate(model, DAYS, runs=runs, threads=threads, **options)


def _reactions(model):
    """Return each transition that can happen as mass action: its constant, its reactants and its products."""
    reactions, numbers = [], {sp.Symbol(name): value for name, value in model.constants.items()}
    for name, transition in model.transitions.items():
        constant, factors = sp.sympify(model.rates[name].xreplace(numbers)).as_coeff_Mul()
        reactants = sorted(symbol.name for symbol in factors.free_symbols)
        products = [s for s in model.states for _ in range(reactants.count(s) + transition.change(s))]
        if constant:
            reactions.append((float(constant), reactants, products))
    return reactions


def _initial(model):
    return {name: round(value) for name, value in model.initial_state().items()}


def _rebop(model):
    """Mass action is rebop's fast form. Its paths are taken without their xarray wrapping."""
    import rebop

    system, initial = rebop.Gillespie(), _initial(model)
    for reaction in _reactions(model):
        system.add_reaction(*reaction)

    def path(seed, sparse):
        system.gillespie.set_init(initial)
        counts = system.gillespie.run(DAYS, DAYS, params={}, seed=seed, sparse=sparse, var_names=None)[1]
        return {state: counts[state] for state in model.states}

    kinds = {"rebop, dense": False, "rebop, sparse": True}
    return {name: lambda runs, s=sparse: [path(seed, s) for seed in range(runs)] for name, sparse in kinds.items()}


def _gillespy(model):
    import gillespy2

    os.environ["PATH"] += os.pathsep + str(Path(sys.executable).parent)  # for SCons
    converted = model.to_gillespy2()
    converted.timespan(gillespy2.TimeSpan.linspace(DAYS, DAYS + 1))
    solver = gillespy2.SSACSolver(converted)

    def paths(runs):
        trajectories = solver.run(number_of_trajectories=runs, seed=1)
        return [{state: trajectory[f"x{i}"] for i, state in enumerate(model.states)} for trajectory in trajectories]

    return {"GillesPy2": paths}
