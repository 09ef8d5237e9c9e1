"""Models in age groups: the wait for a first run, a gradient beside JAX, and growth with the number of groups."""

import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import tomli_w
from measuring import EPICALIB, in_process

import estimation
import simulators
from peers.gradients import agrees
from peers.table import Row, duration, figure, in_turn

DAYS, SIGMA = 120, 0.4
ESTIMATED = {"q": 0.03, "gamma": 0.2, "I0": 10.0}


def age_groups():
    """SEIR with a dense contact matrix, fitted to 120 days of cases in each group."""
    with tempfile.TemporaryDirectory() as scratch:
        yield from _first_runs(Path(scratch))
        yield from _written_by_hand(Path(scratch))
        yield from _growth(Path(scratch))
        yield _beside_jax(_write_study(Path(scratch), 16))  # last, since a child's peak memory starts at its parent's


def _people_and_contacts(groups):
    rng = np.random.default_rng(groups)
    people, mixing = np.round(rng.uniform(2e4, 8e4, groups)), rng.uniform(0.2, 1, (groups, groups)) + np.eye(groups)
    return people, (mixing + mixing.T) * 4e5 / groups / people[:, None]


def _model(groups):
    people, contacts = _people_and_contacts(groups)
    by_age = {"N": {"by": "age", "value": people.tolist()}}
    by_age["contacts"] = {"by": ["age", "age"], "value": contacts.tolist()}
    initial = {"S": "N - I0", "E": 0, "I": "I0", "R": 0}
    return {
        "strata": {"age": [f"group{i}" for i in range(groups)]},
        "parameters": {**ESTIMATED, "sigma": SIGMA, **by_age},
        "states": {name: {"by": "age", "value": value} for name, value in initial.items()},
        "transitions": {
            "infection": {"from": "S", "to": "E", "rate": "q * S * (contacts @ (I / N))"},
            "onset": {"from": "E", "to": "I", "rate": "sigma * E"},
            "recovery": {"from": "I", "to": "R", "rate": "gamma * I"},
        },
    }


def _write_study(scratch, groups, model=None):
    """Each group has a series, unless the ``model`` is written by hand: there is then one of their total."""
    folder = scratch / f"{groups}{'' if model is None else ' by hand'}"
    folder.mkdir(exist_ok=True)
    (folder / "model.toml").write_text(tomli_w.dumps(model or _model(groups)))
    path = simulators.simulate(_model(groups), DAYS).states[0].reshape(DAYS + 1, 4, groups)
    means = np.diff(path[:, 2] + path[:, 3], axis=0)
    measures = [f"onset[group{i}]" for i in range(groups)]
    if model is not None:
        means, measures = means.sum(axis=1, keepdims=True), [" + ".join(f"onset{i}" for i in range(groups))]
    counts = np.random.default_rng(1).negative_binomial(20, 20 / (20 + means))
    pd.DataFrame(counts, pd.RangeIndex(1, DAYS + 1, name="day")).add_prefix("cases").to_csv(folder / "cases.csv")
    source = {"file": "cases.csv", "time": "day", "noise": "negative_binomial"}
    study = {
        "model": "model.toml",
        "start": 0,
        "parameters": {name: {"between": [value / 2, value * 2]} for name, value in ESTIMATED.items()},
        "series": {f"cases{i}": source | {"value": f"cases{i}", "measures": each} for i, each in enumerate(measures)},
    }
    (folder / "study.toml").write_text(tomli_w.dumps(study))
    return folder / "study.toml"


def _gradient(study):
    likelihood = estimation.Likelihood.of(study)
    theta = np.array([ESTIMATED.get(name, 0.05) for name in likelihood.unknowns.names])
    return likelihood, theta * np.exp(np.random.default_rng(1).normal(0, 0.02, len(theta)))


def _with_empty_cache(command):
    with tempfile.TemporaryDirectory() as cache:
        return in_process(command, EPICALIB_CACHE=cache)


def _first_gradient(study):
    code = "import sys, estimation; f = estimation.Likelihood.of(sys.argv[1]); f(f.unknowns.medians())"
    return [sys.executable, "-c", code, study]


def _simulation(study):
    return [
        *EPICALIB,
        "simulate",
        study.with_name("model.toml"),
        "--until",
        str(DAYS),
        "-o",
        study.with_name("path.csv"),
    ]


def _first_runs(scratch):
    studies = [_write_study(scratch, groups) for groups in (5, 85)]
    for work, command in (("`simulate`", _simulation), ("a first gradient", _first_gradient)):
        few, many = np.min([[_with_empty_cache(command(study))[0] for study in studies] for _ in range(2)], axis=0)
        yield Row(f"85 groups, empty cache: {work}", duration(many), f"5 groups: {duration(few)}", many / few, 2, True)


def _beside_jax(study):
    ours, theta = _gradient(study)
    exact, evaluation = estimation.Likelihood(ours.study, 1e-12)(theta), ours(theta)
    assert agrees(exact, theta, evaluation.value, evaluation.gradient)
    rivals = {name: partial(work, theta) for name, work in _in_jax(ours).items() if agrees(exact, theta, *work(theta))}
    seconds = in_turn({"ours": partial(ours, theta), **rivals})
    peer = min(rivals, key=seconds.get)
    times = duration(seconds["ours"]), f"{peer}: {duration(seconds[peer])}"
    return Row("16 groups: a gradient", *times, seconds[peer] / seconds["ours"], 2)


def _in_jax(ours):
    """With 19 unknowns and 3 in the ODE, forward mode is taken through the solver alone."""
    from peers.in_jax import by_diffrax, by_scan, jax, jnp, negative_binomial

    cases = np.column_stack([series.values for series in ours.series])
    people, contacts = _people_and_contacts(cases.shape[1])
    assert list(ours.unknowns.names[:3]) == list(ESTIMATED)

    def onsets(solve, parameters):
        q, gamma, seed = parameters

        def slopes(t, x):
            susceptible, exposed, infected, _ = x.reshape(4, -1)
            infection, onset = q * susceptible * (contacts @ (infected / people)), SIGMA * exposed
            return jnp.concatenate([-infection, infection - onset, onset - gamma * infected, onset])

        first = jnp.concatenate([people - seed, 0 * people, seed + 0 * people, 0 * people])
        return jnp.diff(solve(slopes, first, DAYS)[:, -len(people) :], axis=0)

    def compiled(solve, forward):
        def in_reverse(theta):
            return negative_binomial(cases, onsets(solve, theta[:3]), theta[3:])

        def forwards(theta):
            slopes, means = jax.jacfwd(lambda moved: (onsets(solve, moved),) * 2, has_aux=True)(theta[:3])
            value, (for_means, for_noise) = jax.value_and_grad(negative_binomial, (1, 2))(cases, means, theta[3:])
            return value, jnp.concatenate([jnp.tensordot(for_means, slopes), for_noise])

        jitted = jax.jit(forwards if forward else jax.value_and_grad(in_reverse))
        return lambda theta: jax.block_until_ready(jitted(theta))

    rivals = {}
    for forward, mode in ((False, "reverse"), (True, "forward")):
        rivals |= {f"`lax.scan`, {n} a day, {mode}": compiled(partial(by_scan, steps=n), forward) for n in (1, 2, 3, 4)}
        for tolerance, steps in ((None, "daily"), (1e-6, "adaptive")):
            solve = partial(by_diffrax, tolerance=tolerance, forward=forward)
            rivals[f"diffrax, {steps}, {mode}"] = compiled(solve, forward)
    return rivals


def _growth(scratch):
    studies = [_write_study(scratch, groups) for groups in (16, 160)]
    megabytes = _with_empty_cache(_first_gradient(studies[1]))[1]
    few, many = in_turn({study: partial(*_gradient(study)) for study in studies}, 3).values()
    yield Row("160 groups: a gradient", duration(many), f"16 groups: {duration(few)}", many / few, 100, True)
    yield Row("The same, from an empty cache: memory", f"{figure(megabytes)} MB", "1 GB", megabytes / 1024, 1, True)


def _by_hand(groups):
    (people, contacts), states, transitions = _people_and_contacts(groups), {}, {}
    for i, row in enumerate(contacts):
        states |= {f"S{i}": f"N{i} - I0", f"E{i}": 0, f"Y{i}": "I0", f"R{i}": 0}
        met = " + ".join(f"{weight:.5f} * Y{j} / N{j}" for j, weight in enumerate(row))
        transitions[f"infection{i}"] = {"from": f"S{i}", "to": f"E{i}", "rate": f"q * S{i} * ({met})"}
        transitions[f"onset{i}"] = {"from": f"E{i}", "to": f"Y{i}", "rate": f"sigma * E{i}"}
        transitions[f"recovery{i}"] = {"from": f"Y{i}", "to": f"R{i}", "rate": f"gamma * Y{i}"}
    parameters = {**ESTIMATED, "sigma": SIGMA} | {f"N{i}": size for i, size in enumerate(people.tolist())}
    return {"parameters": parameters, "states": states, "transitions": transitions}


def _written_by_hand(scratch):
    study = _write_study(scratch, 40, _by_hand(40))
    fit = [*EPICALIB, "run", study, "--method", "mle", "-o", study.with_name("results"), "--seed", "1"]
    seconds, megabytes = _with_empty_cache(fit)
    work = "160 states by hand, empty cache: `run --method mle`"
    yield Row(work, duration(seconds), "A minute", seconds / 60, 1, True)
    yield Row("The same: memory", f"{figure(megabytes)} MB", "500 MB", megabytes / 500, 1, True)
