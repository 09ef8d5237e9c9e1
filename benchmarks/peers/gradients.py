"""The log-likelihood with its gradient, beside JAX and pymc.ode."""

from functools import partial

import numpy as np

import estimation
from peers.models import hospital_study
from peers.table import Row, duration, in_turn

DAYS, N, H0, P_HOSPITAL = 120, 1e6, 100.0, 0.044
ACCURACY = 1e-3


def gradients():
    """One call from Python, for SEIHR with 120 days of beds and deaths."""
    for knots in (0, 25):
        ours = estimation.Likelihood(hospital_study(DAYS, knots))
        theta = ours.unknowns.at_quantiles(np.full(len(ours.unknowns), 0.5))
        theta[-2:] = 0.05  # the dispersions
        theta *= np.exp(np.random.default_rng(1).normal(0, 0.02, len(theta)))
        exact = estimation.Likelihood(ours.study, 1e-12)(theta)
        data = [series.values for series in ours.series]
        evaluation = ours(theta)
        assert agrees(exact, theta, evaluation.value, evaluation.gradient)
        families = {"jax": _in_jax(data, knots), "pymc": _in_pymc(data, knots)}
        rivals = {
            name: partial(work, theta)
            for family in families.values()
            for name, work in family.items()
            if agrees(exact, theta, *work(theta))
        }
        print("Not accurate enough:", sorted({name for family in families.values() for name in family} - rivals.keys()))
        seconds = in_turn({"ours": partial(ours, theta), **rivals}, 5)
        for family, work, target in (("jax", f"{len(theta)} parameters", 5), ("pymc", "The same", 500)):
            peer = min(families[family].keys() & rivals.keys(), key=seconds.get)
            times = duration(seconds["ours"]), f"{peer}: {duration(seconds[peer])}"
            yield Row(work, *times, seconds[peer] / seconds["ours"], target)


def agrees(exact, theta, value, gradient):
    slopes_agree = np.abs((gradient - exact.gradient) * theta).max() < ACCURACY * np.abs(exact.gradient * theta).max()
    return abs(value - exact.value) < ACCURACY and slopes_agree


def _in_jax(data, knots):
    from peers.in_jax import by_diffrax, by_scan, hospital_slopes, jax, jnp, negative_binomial

    def log_likelihood(solve, theta):
        gamma_h, mu_h, I0 = theta[:3]
        times, logs = np.linspace(0, DAYS, knots), jnp.log(theta[3:-2])

        def slopes(t, x):
            R_t = jnp.exp(jnp.interp(t, times, logs)) if knots else theta[3]
            return jnp.stack(hospital_slopes(x, R_t, P_HOSPITAL, gamma_h, mu_h, N))

        path = solve(slopes, jnp.stack([N - 3 * I0 - H0, 2 * I0, I0, H0, 0.0]), DAYS)
        return sum(map(negative_binomial, data, (path[1:, 3], jnp.diff(path[:, 4])), theta[-2:], strict=True))

    def compiled(solve, forward):
        function = partial(log_likelihood, solve)
        both = jax.jacfwd(lambda theta: (function(theta),) * 2, has_aux=True)
        jitted = jax.jit((lambda theta: both(theta)[::-1]) if forward else jax.value_and_grad(function))
        return lambda theta: jax.block_until_ready(jitted(theta))

    rivals = {}
    for forward, mode in ((False, "reverse"), (True, "forward")):
        rivals |= {f"`lax.scan`, {n} a day, {mode}": compiled(partial(by_scan, steps=n), forward) for n in (1, 2, 3)}
        for tolerance, steps in ((None, "daily"), (1e-6, "adaptive")):
            solve = partial(by_diffrax, tolerance=tolerance, forward=forward)
            rivals[f"diffrax, {steps}, {mode}"] = compiled(solve, forward)
    return rivals


def _in_pymc(data, knots):
    import pymc as pm
    import pytensor
    import pytensor.tensor as pt

    from peers.in_jax import hospital_slopes

    def slopes(x, t, p):
        hats = pt.maximum(1 - pt.abs(t * (knots - 1) / DAYS - np.arange(knots)), 0)
        R_t = pt.exp(pt.dot(hats, pt.log(p[2:]))) if knots else p[2]
        return hospital_slopes(x, R_t, P_HOSPITAL, p[0], p[1], N)

    theta, count = pt.dvector(), max(knots, 1)
    solver = pm.ode.DifferentialEquation(slopes, np.arange(1, DAYS + 1), n_states=5, n_theta=2 + count)
    I0 = theta[2]
    path = solver([N - 3 * I0 - H0, 2 * I0, I0, H0, 0.0], [theta[i] for i in (0, 1, *range(3, 3 + count))])
    means = path[:, 3], pt.diff(pt.concatenate([[0.0], path[:, 4]]))
    total = sum(pm.logp(pm.NegativeBinomial.dist(mu=means[i], alpha=1 / theta[i - 2]), data[i]).sum() for i in (0, 1))
    return {"`pymc.ode`": pytensor.function([theta], [total, pytensor.grad(total, theta)])}
