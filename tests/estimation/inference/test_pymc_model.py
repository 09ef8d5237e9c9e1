"""A study's ``pymc.Model`` is the compiled posterior, and does what a user of PyMC expects of any model."""

import pickle

import cloudpickle
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from estimation import InputError, Likelihood, build_pymc_model, load_study, sample_posterior
from estimation.inference.libraries import az, group
from estimation.inference.nuts.targets import CompiledTarget
from estimation.inference.pooling.pooled_target import PooledTarget
from estimation.inference.pymc_model.model import pm
from estimation.inference.pymc_model.ops import SolverOp, pytensor
from estimation.observations.noise import FAMILIES
from estimation.parameters.entries import _WAYS_TO_VARY

pytestmark = [pytest.mark.fitting, pytest.mark.slow]

TIMES = np.array([1, 2, 3, 5, 6, 9])
COUNTS = np.array([70, 61, 38, 25, 11, 9])
ANY = {"between": [0.1, 1]}
WALK = ANY | {"varies": "random_walk", "every": 4}
IN_PYTHON = {"mode": pytensor.compile.Mode("py", "fast_compile")}


@pytest.fixture(autouse=True)
def nothing_compiled_by_pytensor():
    """These graphs run a few times each, so compiling them would take far longer."""
    with pytensor.config.change_flags(cxx="", mode=IN_PYTHON["mode"]):
        yield


def series(values=COUNTS, times=TIMES, **keys):
    return {"file": pd.DataFrame({"t": times, "n": values}), "time": "t", "value": "n", "measures": "X", **keys}


def assert_same_density(model, density, to_natural):
    """At random points, the log-density and its gradient are equal, constants included.

    ``to_natural`` takes the model's variables by name, and returns the compiled density's natural values. The two map
    some of those to the whole line differently. So each compiled x is a function of one of PyMC's y, and
    log p(y) = log p(x) + Σ log|dx/dy|, whose derivatives are taken by differences.
    """
    outputs = model.replace_rvs_by_values(model.free_RVs)
    evaluate = model.compile_fn(outputs, inputs=model.value_vars)
    log_density = model.logp()
    outputs = [log_density, *pytensor.grad(log_density, model.value_vars)]
    both = pytensor.function(model.value_vars, outputs, mode=pytensor.compile.Mode("py", "merge"))
    start, rng, step = model.initial_point(random_seed=0), np.random.default_rng(0), 1e-4
    edges = np.cumsum([np.size(value) for value in start.values()])[:-1]

    def point(y):
        return {name: part.reshape(np.shape(start[name])) for name, part in zip(start, np.split(y, edges), strict=True)}

    def compiled_x(y):
        named = {variable.name: value for variable, value in zip(model.free_RVs, evaluate(point(y)), strict=True)}
        return density.transform.unconstrain(to_natural(named))

    for _ in range(3):
        y = np.concatenate([np.ravel(value) for value in start.values()]) + rng.normal(0, 0.2, density.size)
        x = compiled_x(y)
        above, below = (np.array([compiled_x(y + move) for move in side * np.eye(len(y))]) for side in (step, -step))
        jacobian, second = (above - below) / (2 * step), (above - 2 * x + below) / step**2
        moved = np.arange(len(y)), np.abs(jacobian).argmax(axis=1)
        (value, gradient), (theirs, *their_gradient) = density(x), both(**point(y))
        assert theirs == pytest.approx(value + np.linalg.slogdet(jacobian)[1], abs=1e-7)
        expected = jacobian @ gradient + second[moved] / jacobian[moved]
        np.testing.assert_allclose(np.concatenate([*map(np.ravel, their_gradient)]), expected, rtol=1e-6, atol=1e-6)
    return both


def natural_values(unknowns, variable):
    names = [block.name for block, _ in unknowns.estimated_blocks] + [item.name for item in unknowns.hyperparameters]
    return np.concatenate([np.ravel(variable(name)) for name in names])


def assert_is_the_compiled_posterior(study):
    likelihood = Likelihood(load_study(study))
    model, target = build_pymc_model(likelihood), CompiledTarget(likelihood)
    function = assert_same_density(model, target.density, lambda named: natural_values(likelihood.unknowns, named.get))
    solves = [node for node in function.maker.fgraph.apply_nodes if isinstance(node.op, SolverOp)]
    assert len(solves) == (1 if likelihood.series else 0)
    return model


def test_days_and_weeks_with_their_own_noise_have_the_compiled_density(decay, write):
    file = write("mixed.csv", "t,days,n\n1,1,25\n2,1,20\n3,1,12\n10,7,33\n17,7,5\n18,1,1\n")
    keys = {"file": file, "time": "t", "period": "days", "value": "n", "measures": "leave", "noise_by_period": True}
    every = {"counts": keys, "normal": keys | {"noise": "normal"}}
    model = assert_is_the_compiled_posterior({"model": decay, "parameters": {"k": ANY}, "series": every})
    assert {"counts_long_dispersion", "normal_long_sd"} <= {variable.name for variable in model.free_RVs}


def test_every_noise_has_the_compiled_density(decay):
    suppressed = ["70", "61", "38", "<30", "11", "9"]
    every = {name: series(noise=name) for name, family in FAMILIES.items() if not family.needs_whole_counts}
    every |= {f"{name} AR": series(noise=name, autocorrelated=True) for name in ("normal", "lognormal")}
    every |= {
        "counts AR": series(autocorrelated=True),
        "measurements AR": series(COUNTS + 0.5, autocorrelated=True),
        "fixed": series(noise="normal", sd=5),
        "suppressed": series(suppressed),
        "suppressed AR": series(suppressed, noise="normal", autocorrelated=True),
    }
    model = assert_is_the_compiled_posterior({"model": decay, "parameters": {"k": ANY}, "series": every})
    assert [variable.name for variable in model.observed_RVs] == list(every) and not model.potentials


def test_lower_bounds_and_denominators_have_the_compiled_density(decay):
    every = {name: series(noise=name, incomplete=2) for name in ("negative_binomial", "poisson", "lognormal")}
    every["counts AR"] = series(autocorrelated=True, incomplete=2)
    tested = pd.DataFrame({"t": TIMES, "n": COUNTS, "tested": [200, 150, 160, 90, 100, 120]})
    for name in ("beta_binomial", "binomial"):
        every[name] = series(file=tested, measures="X / (X + 100)", out_of="tested", noise=name)
    model = assert_is_the_compiled_posterior({"model": decay, "parameters": {"k": ANY}, "series": every})
    drawn = pm.draw(model["beta_binomial"], 200, random_seed=1)
    assert np.all(drawn <= tested["tested"].to_numpy()) and drawn.max() > 100


def test_every_way_to_vary_has_the_compiled_density(decay):
    parameters = {
        "k": WALK,
        "share": {"prior": "Beta", "alpha": 3, "beta": 2, "varies": "random_walk", "every": 5, "step_sd": 0.1},
        "returning": ANY | {"varies": "autoregressive", "every": 4},
        "season": ANY | {"varies": "seasonal", "period": 6},
        "stepped": ANY | {"varies": "steps", "at": [4]},
        "driven": {"file": pd.DataFrame({"t": range(1, 10), "n": range(9)}), "time": "t", "value": "n"},
        "shift": {"prior": "Normal", "mu": 5, "sigma": 2},
        "X0": {"prior": "Uniform", "lower": 50, "upper": 150},
    }
    assert {entry.get("varies") for entry in parameters.values()} >= _WAYS_TO_VARY.keys()
    dates = pd.Timestamp("2024-01-01") + pd.to_timedelta(TIMES - 1, "D")
    every = {
        "levels": series(measures="share * X + returning + season + stepped + driven + shift"),
        "reports": series(times=dates, measures="leave", weekday=True, delay={"mean": 2, "sd": 1}, period="day"),
    }
    study = {"model": decay, "parameters": parameters, "series": every, "sampler": {"sample_knots": True}}
    model = assert_is_the_compiled_posterior(study)
    logs = np.log(pm.draw(model["returning"], 1000, random_seed=1))
    assert logs.mean() == pytest.approx(np.log(0.1) / 2, abs=4 * logs.std() / np.sqrt(1000))
    assert model.named_vars_to_dims["k"] == ("k time",) and list(model.coords["k time"]) == [0, 4, 8, 12]
    assert model.named_vars_to_dims["levels"] == ("levels time",) and list(model.coords["levels time"]) == list(TIMES)


@pytest.mark.parametrize("kinds", [("stays", "events", "visits", "series"), ("stays",)])
def test_every_kind_of_data_has_the_compiled_density(write, kinds):
    model = {
        "parameters": {"k": 0.3, "death": 0.1},
        "states": {"X": 80, "D": 0},
        "transitions": {"leave": {"from": "X", "rate": "k * X"}, "die": {"from": "X", "to": "D", "rate": "death * X"}},
    }
    stays = {"file": write("s.csv", "days,how\n2,a\n3,b\n7,a\n4,\n"), "state": "X", "duration": "days"}
    stays |= {"outcome": "how", "transitions": {"a": "leave", "b": "die"}, "censored": [""]}
    visits = {"file": write("v.csv", "id,t,s\n1,0,X\n1,2,X\n1,5,D\n"), "id": "id", "time": "t", "state": "s"}
    data = {
        "stays": {"ward": stays},
        "events": {"file": write("e.csv", "time,transition\n0.01,leave\n0.03,die\n"), "until": 0.05},
        "visits": {"clinic": visits},
        "series": {"k": series()},
    }
    study = {"model": model, "parameters": {"k": ANY, "death": ANY}}
    built = assert_is_the_compiled_posterior(study | {kind: data[kind] for kind in kinds})
    assert [potential.name for potential in built.potentials] == ["the records"]
    assert [variable.name for variable in built.observed_RVs] == (["k observed"] if "series" in kinds else [])


@pytest.mark.parametrize("last_rows", [(6, 6, 6), (6, 4, 6)], ids=["alike", "a shorter walk"])
def test_pooled_regions_have_the_compiled_density(decay, write, last_rows):
    regions = ["North", "South", "East"]
    tables = [
        pd.DataFrame({"region": region, "t": TIMES, "n": COUNTS + i})[:rows]
        for i, (region, rows) in enumerate(zip(regions, last_rows, strict=True))
    ]
    cases = {"file": pd.concat(tables), "time": "t", "value": "n", "measures": "share * X + shift", "noise": "normal"}
    parameters = {
        "k": WALK | {"pooled": True},
        "share": {"prior": "Uniform", "lower": 0.2, "upper": 1.5, "pooled": True, "spread": 0.3},
        "shift": {"prior": "Normal", "mu": 5, "sigma": 2, "pooled": True},
        "X0": {"between": [50, 150]},
    }
    study = {"model": decay, "by": "region", "regions": regions, "parameters": parameters, "series": {"cases": cases}}
    model = build_pymc_model(study)
    regions = list(model.coords["region"])
    likelihoods = [Likelihood(load_study(study, region=region)) for region in regions]
    target = PooledTarget(likelihoods)

    def to_natural(named):
        parts = [
            natural_values(
                unknowns, lambda name, i=i: named[name][i] if name in named else named[f"{name} in {regions[i]}"]
            )
            for i, unknowns in enumerate(target.regions)
        ]
        return np.concatenate([*parts, [named[item.name] for item in target.shared]])

    assert_same_density(model, target.density, to_natural)
    assert model.named_vars_to_dims["X0"] == ("region",) and [rv.name for rv in model.observed_RVs] == ["cases"]
    drawn = group(pm.sample_prior_predictive(5, model=model, random_seed=1), "prior_predictive")["cases"]
    assert drawn.shape == (1, 5, sum(last_rows)) and np.isfinite(drawn).all()


@pytest.mark.parametrize(
    ("keys", "native"),
    [
        ({"noise": "poisson"}, lambda mean: pm.Poisson.dist(mean)),
        ({"dispersion": 0.2}, lambda mean: pm.NegativeBinomial.dist(mu=mean, alpha=5)),
        ({"noise": "normal", "sd": 4}, lambda mean: pm.Normal.dist(mean, 4)),
        ({"noise": "lognormal", "sd": 0.3}, lambda mean: pm.LogNormal.dist(np.log(mean), 0.3)),
        ({"noise": "student_t", "sd": 4, "nu": 3}, lambda mean: pm.StudentT.dist(nu=3, mu=mean, sigma=4)),
    ],
)
def test_a_series_has_pymcs_own_distribution_at_any_values(decay, keys, native):
    model = build_pymc_model({"model": decay, "parameters": {"k": ANY}, "series": {"s": series(**keys)}})
    others = COUNTS[::-1] + 3.0
    ours = pm.logp(model["s"], others).eval({model["k"]: 0.25})
    np.testing.assert_allclose(ours, pm.logp(native(100 * np.exp(-0.25 * TIMES)), others).eval(), rtol=1e-5)


def test_rows_may_be_weighted_unequally(decay):
    study = {"model": decay, "parameters": {"k": ANY}, "series": {"s": series(autocorrelated=True, sd=0.3, rho=0.6)}}
    model, weights = build_pymc_model(study), np.array([1.0, 0.0, 2.0, 2.0, -1.0, 0.5])
    (value,), total = model.value_vars, model.logp(model["s"], sum=False)[0] @ weights
    function = pytensor.function([value], [total, pytensor.grad(total, value)])
    assert function(-1.2)[1] == pytest.approx((function(-1.2 + 1e-4)[0] - function(-1.2 - 1e-4)[0]) / 2e-4, rel=1e-4)


def test_prior_predictions_have_the_exact_moments_and_skip_unsolved_draws(decay):
    """A Poisson count whose mean is Gamma is negative binomial. A negative initial state cannot be solved."""
    study = {"model": decay, "series": {"s": series(noise="poisson")}}
    model = build_pymc_model(study | {"parameters": {"X0": {"prior": "Gamma", "alpha": 4, "beta": 0.05}}})
    drawn = group(pm.sample_prior_predictive(2000, model=model, random_seed=1), "prior_predictive")["s"]
    assert drawn.dims == ("chain", "draw", "s time")
    exact = stats.nbinom(4, 0.05 / (0.05 + np.exp(-0.3 * TIMES)))
    mean, variance, kurtosis = exact.stats("mvk")
    assert np.all(np.abs(drawn[0].mean("draw") - mean) < 4 * np.sqrt(variance / 2000))
    assert np.all(np.abs(drawn[0].var("draw") / variance - 1) < 4 * np.sqrt((kurtosis + 2) / 2000))

    model = build_pymc_model(study | {"parameters": {"X0": {"prior": "Normal", "mu": 10, "sigma": 30}}})
    trace = pm.sample_prior_predictive(40, model=model, random_seed=1)
    unsolved = np.isnan(group(trace, "prior_predictive")["s"]).all("s time")
    assert unsolved.any() and (unsolved == (group(trace, "prior")["X0"] < 0)).all()


def test_our_draws_serve_pymcs_posterior_predictions_and_loo(decay):
    """With the rate known, the first level's Gamma prior is conjugate, so LOO is exact too."""
    parameters = {"X0": {"prior": "Gamma", "alpha": 4, "beta": 0.05}}
    study = {"model": decay, "parameters": parameters, "series": {"s": series(noise="poisson")}}
    trace, model = sample_posterior(study, seed=1).to_arviz(), build_pymc_model(study)
    decays = np.exp(-0.3 * TIMES)
    shape, rate = 4 + COUNTS.sum(), 0.05 + decays.sum()
    predicted = pm.sample_posterior_predictive(trace, model=model, random_seed=1, progressbar=False)
    drawn, exact = group(predicted, "posterior_predictive")["s"], stats.nbinom(shape, rate / (rate + decays))
    assert np.all(np.abs(drawn.mean(["chain", "draw"]) - exact.mean()) < 4 * exact.std() / np.sqrt(1000))
    assert np.all(np.abs(drawn.std(["chain", "draw"]) / exact.std() - 1) < 4 / np.sqrt(1000))
    pm.compute_log_likelihood(trace, model=model, progressbar=False)
    assert group(trace, "log_likelihood")["s"].dims == ("chain", "draw", "s time")
    loo = az.loo(trace, pointwise=True)
    left_out = stats.nbinom(shape - COUNTS, (rate - decays) / rate).logpmf(COUNTS)
    np.testing.assert_allclose(loo.loo_i if hasattr(loo, "loo_i") else loo.elpd_i, left_out, atol=0.1)


def test_a_walks_draws_serve_pymc_too(decay):
    study = {
        "model": decay,
        "parameters": {"k": WALK},
        "series": {"s": series()},
        "sampler": {"draws": 50, "tune": 300},
    }
    posterior, model = sample_posterior(study, seed=1), build_pymc_model(study)
    trace = posterior.to_arviz()
    pm.compute_log_likelihood(trace, model=model, progressbar=False)
    ours = [posterior.likelihood(theta).terms for theta in posterior.thetas]
    np.testing.assert_allclose(np.concatenate(group(trace, "log_likelihood")["s"].to_numpy()), ours, rtol=1e-8)
    means = pm.sample_posterior_predictive(trace, model, var_names=["s mean"], random_seed=1, progressbar=False)
    ours = [posterior.likelihood(theta).means for theta in posterior.thetas]
    np.testing.assert_allclose(
        np.concatenate(group(means, "posterior_predictive")["s mean"].to_numpy()), ours, rtol=1e-8
    )


def test_a_walk_is_drawn_from_its_prior(decay):
    walk = {"prior": "Beta", "alpha": 2, "beta": 5, "varies": "random_walk", "every": 4, "step_sd": 0.2}
    model = build_pymc_model({"model": decay, "parameters": {"k": walk}, "series": {"s": series()}})
    knots = pm.draw(model["k"], 1000, random_seed=1)
    assert stats.kstest(knots[:, 0], stats.beta(2, 5).cdf).pvalue > 1e-4
    assert stats.kstest(np.diff(np.log(knots)).ravel(), stats.norm(0, 0.2).cdf).pvalue > 1e-4


def test_a_pickled_model_has_addresses_of_its_own(decay):
    """PyMC pickles its functions for chains in other processes, where the old addresses would crash."""
    model = build_pymc_model({"model": decay, "parameters": {"k": ANY}, "series": {"s": series()}})
    function = model.compile_logp().f
    copy = pickle.loads(cloudpickle.dumps(function))
    tables = [{shared.get_value(borrow=True)[1] for shared in compiled.get_shared()} for compiled in (function, copy)]
    assert len(tables[0]) == 2 and not tables[0] & tables[1]
    assert copy(-1.0, -2.0) == function(-1.0, -2.0)


def test_an_extension_cannot_add_whole_numbers(decay):
    study = {"model": decay, "parameters": {"k": ANY}, "series": {"s": series()}}
    with pytest.raises(InputError, match="cannot draw whole numbers: count"):
        sample_posterior(study, seed=1, extend=lambda _: pm.Poisson("count", 3))
