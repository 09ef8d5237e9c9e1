"""The boarding school and Italy, written by hand for NumPyro with diffrax. Only data and priors come from a study."""

import numpy as np
import numpyro
import numpyro.distributions as dist

from peers.in_jax import ALPHA, by_diffrax, hospital_slopes, jax, jnp, negative_binomial

_PRIORS = {
    "Normal": lambda mu, sigma: dist.Normal(mu, sigma),
    "LogNormal": lambda mu, sigma: dist.LogNormal(mu, sigma),
    "TruncatedNormal": lambda mu, sigma, lower: dist.TruncatedNormal(mu, sigma, low=lower),
    "HalfNormal": lambda sigma: dist.HalfNormal(sigma),
    "Exponential": lambda lam: dist.Exponential(lam),
    "Uniform": lambda lower, upper: dist.Uniform(lower, upper),
}


def boarding_school(data, values):
    def slopes(_, x):
        infection = values["beta"] * x[0] * x[1] / 763
        return jnp.stack([-infection, infection - values["gamma"] * x[1]])

    path = by_diffrax(slopes, jnp.array([762.0, 1.0]), 14, 1e-5, most=48)
    return negative_binomial(data["in_bed"], path[1:, 1], values["in_bed_dispersion"])


def correlated_counts(counts, mean, sd, rho, hidden):
    """One form of the noise that docs/methods.md gives for autocorrelated counts, for a series without gaps."""
    phi, decay = rho + 0.4 * hidden * (1 - rho), rho**2 * (1 + sd**2) / (1 + rho**2 * sd**2)

    def carry(state, row):
        (error, variance), (count, expected) = state, row
        unknown = hidden / (1 + variance * expected)
        surprise = (count - expected * (1 + error)) / (expected + 0.02)
        return (
            phi * error + rho * (1 - 0.85 * unknown) * surprise,
            sd**2 + decay * (unknown * variance - sd**2),
        ), state

    errors, variances = jax.lax.scan(
        carry, (0.0, sd**2 + decay * (sd**2 / (1 + sd**2) - sd**2)), (jnp.asarray(counts), mean)
    )[1]
    mu, most_parts = mean * (1 + errors), 1 if hidden else 8
    parts = np.append(1, np.clip(counts[:-1] // 2, 1, most_parts))
    size = 1 / (variances + (1 - 1 / parts) * (1 - rho**2) / mu)
    steps = np.arange(2 * most_parts - 1)[:, np.newaxis]
    x = np.maximum(parts * (counts - 1) + 1, 0) + steps
    shares = np.maximum(1 - np.abs(x - parts * counts) / parts, 0)
    ratios = (x[:-1] + size) / x[1:] * parts * mu / (size + parts * mu)
    total = shares[0] + (shares[1:] * jnp.cumprod(ratios, axis=0)).sum(axis=0)
    return (dist.NegativeBinomial2(parts * mu, size).log_prob(x[0]) + jnp.log(total)).sum()


def italy(data, values):
    logs = {
        name: jnp.log(jnp.stack([values[f"{name}[{k}]"] for k in range(len(knots))]))
        for name, knots in data["knots"].items()
    }

    def walk(name, t):
        return jnp.exp(jnp.interp(t, data["knots"][name], logs[name]))

    def slopes(t, x):
        rates = walk("R_t", t), 0.044, values["gamma_h"], walk("mu_h", t), 59641488
        return jnp.stack([*hospital_slopes(x, *rates), ALPHA * x[1]])

    def weekdays(name):
        effects = jnp.stack([values[f"{name}_weekday[{day}]"] for day in range(6)])
        factors = jnp.exp(jnp.append(effects, -effects.sum()))
        return (factors / factors.mean())[data["weekdays"][name]]

    def autocorrelated(name, mean):
        sd, rho, counts = values[f"{name}_sd"], values[f"{name}_rho"], data[name]
        forms = [correlated_counts(counts, mean, sd, rho, hidden) for hidden in (False, True)]
        return jnp.logaddexp(*forms) - np.log(2)

    I0, H0, days = values["I0"], values["H0"], len(data["beds"])
    path = by_diffrax(slopes, jnp.stack([59641488 - 3 * I0 - H0, 2 * I0, I0, H0, 0.0, 0.0]), days)
    cases = walk("reported", np.arange(1, days + 1)) * jnp.diff(path[:, 5]) * weekdays("cases")
    dying, (delays, earlier) = jnp.diff(path[:, 4]), data["delays"]["deaths"]
    deaths = (delays @ dying + values["deaths_earlier"] * earlier * dying[0]) * weekdays("deaths")
    counted = negative_binomial(data["deaths"], deaths, values["deaths_dispersion"])
    return autocorrelated("cases", cases) + autocorrelated("beds", path[1:, 3]) + counted


def sampler(log_likelihood, given):
    """Return a function of a seed that draws one chain. NUTS is handed the mode, and a dense mass matrix from there."""

    def model():
        values = {
            name: numpyro.sample(name, _PRIORS[kind](**arguments))
            for name, (kind, arguments) in given["priors"].items()
        }
        for walk, knots in given["data"]["knots"].items():
            for k in range(1, len(knots)):
                step = dist.LogNormal(jnp.log(values[f"{walk}[{k - 1}]"]), values[f"{walk}_step_sd"])
                values[f"{walk}[{k}]"] = numpyro.sample(f"{walk}[{k}]", step)
        numpyro.factor("data", log_likelihood(given["data"], values))

    names, start = tuple(given["mode"]), numpyro.infer.init_to_value(values=given["mode"])
    adapt = bool(given["data"]["knots"])  # as trials found best: without a walk, the mode's curvature is good as it is
    mass = {"dense_mass": [names], "inverse_mass_matrix": {names: given["covariance"]}, "adapt_mass_matrix": adapt}
    kernel = numpyro.infer.NUTS(model, init_strategy=start, **mass)
    mcmc = numpyro.infer.MCMC(kernel, num_warmup=1000, num_samples=1000, progress_bar=False)

    @jax.jit  # else each run compiles again
    def draws(key):
        mcmc.run(key)
        return mcmc.get_samples()

    return lambda seed: {name: np.asarray(values) for name, values in draws(jax.random.key(seed)).items()}
