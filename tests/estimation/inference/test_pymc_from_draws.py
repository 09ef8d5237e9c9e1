"""PyMC goes on from our draws without drawing any of them again from its prior."""

import numpy as np
import pandas as pd
import pytest

from estimation import Likelihood, build_pymc_model, load_study, sample_posterior
from estimation.inference.density.compiled import CompiledDensity
from estimation.inference.libraries import group, inference_data
from estimation.inference.nuts import pymc_target
from estimation.inference.nuts.sampler import Sampler
from estimation.inference.pymc_model.model import pm
from estimation.inference.pymc_model.ops import pt, pytensor
from estimation.results.posterior_file import write_posterior
from estimation.results.results import read_posterior

pytestmark = pytest.mark.fitting

ROWS = pd.DataFrame({"t": [1, 2, 3], "n": [70, 61, 38]})
SERIES = {"file": ROWS, "time": "t", "value": "n", "measures": "X", "noise": "poisson"}
ANY = {"between": [0.1, 1]}
BRIEF = {"chains": 2, "draws": 10, "tune": 20}


@pytest.fixture(autouse=True)
def nothing_compiled_by_pytensor(monkeypatch):
    """These graphs run a few hundred times at most, so compiling them would take far longer."""

    def in_python(model):
        function = model.logp_dlogp_function(ravel_inputs=True)
        function.set_extra_values({})
        return CompiledDensity.calling(sum(np.size(value) for value in model.initial_point(0).values()), function)

    monkeypatch.setattr(pymc_target, "compile_pymc", in_python)
    monkeypatch.setattr("estimation.inference.nuts.sampler.available_cores", lambda: 1)  # it has one set of buffers
    with pytensor.config.change_flags(cxx="", mode=pytensor.compile.Mode("py", "fast_compile")):
        yield


@pytest.fixture(autouse=True)
def no_second_try(monkeypatch):
    """Any draws will do here, converged or not."""
    monkeypatch.setattr("estimation.inference.nuts.posterior.shortfalls", lambda *_: [])


def predictions(trace, model, **options):
    predicted = pm.sample_posterior_predictive(trace, model, random_seed=1, progressbar=False, **options)
    return group(predicted, "posterior_predictive")


def test_series_have_the_same_names_beside_the_draws_as_in_the_model(decay):
    series = {"k": SERIES, "a/b": SERIES, "a_b": SERIES | {"file": ROWS[1:]}}
    study = {"model": decay, "parameters": {"k": ANY}, "series": series, "sampler": BRIEF}
    trace = sample_posterior(study, seed=1).to_arviz()
    predicted, observed = predictions(trace, build_pymc_model(study)), group(trace, "observed_data")
    assert set(predicted) == set(observed) == {"k observed", "a_b", "a_b observed"}
    assert all(predicted[name].dims[2:] == observed[name].dims for name in observed)
    assert observed["a_b observed"].to_numpy().tolist() == [61, 38]


def test_an_extension_may_use_a_series_name_as_it_could_in_the_first_release(decay):
    study = {"model": decay, "parameters": {"k": ANY}, "series": {"s": SERIES}, "sampler": BRIEF}
    groups = sample_posterior(study, seed=1, extend=lambda model: pm.Deterministic("s", 1 / model["k"])).groups()
    np.testing.assert_allclose(groups["posterior"]["s"], 1 / groups["posterior"]["k"])
    assert list(groups["observed_data"]) == ["s observed"]


@pytest.mark.slow
def test_an_extensions_dimensions_and_data_stay_with_its_draws(decay, tmp_path):
    def extend(model):
        model.add_coords({"ward": ["north", "south"], "day": pd.date_range("2024-01-01", periods=3)})
        effect = pm.Normal("effect", pm.Data("guess", [1.0, 2.0, 3.0]), 1000, dims=("ward", "day"))
        pm.Normal("measured", effect, 1, observed=pm.Data("readings", np.zeros((2, 3))))

    study = {"model": decay, "parameters": {"k": ANY}, "series": {"s": SERIES}, "sampler": BRIEF}
    write_posterior(tmp_path / "posterior.nc", sample_posterior(study, seed=1, extend=extend).groups())
    groups = read_posterior(tmp_path / "posterior.nc")
    effect = groups["posterior"]["effect"]
    assert effect.dims == ("chain", "draw", "ward", "day") and list(groups["constant_data"]) == ["guess"]
    with build_pymc_model(study) as model:
        extend(model)
    # Six sds of the noise. Drawn from its prior, an effect would be some 1,000 away.
    np.testing.assert_allclose(predictions(inference_data(groups), model)["measured"], effect, atol=6)


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        (lambda offset: -0.5 * ((abs(offset + 0.03) - 0.53) / 0.002) ** 2, [-0.56, 0.5]),
        (lambda offset: pt.switch(offset < 0.48, 0, -np.inf), [-0.5, 0.48]),
        (lambda offset: pt.switch(offset < 0, 0, -np.inf), [-0.5]),
        (lambda offset: -0.5 * ((offset + 0.5) / 0.01) ** 2, [-0.5]),
    ],
    ids=["narrow beside one", "a wall beside one", "a wall between", "narrow on one"],
)
def test_an_extension_rules_out_a_mode_only_if_nothing_near_it_is_left(term, expected):
    """The rate is the same at ±offset. Each mode, at 0.5, has an sd of 0.06."""
    model = {
        "parameters": {"offset": 1},
        "states": {"X": 0},
        "transitions": {"arrival": {"to": "X", "rate": "64 * offset^2"}},
    }
    counts = SERIES | {"file": pd.DataFrame({"t": [1, 2], "n": [8, 8]}), "measures": "arrival / 2"}
    study = {"model": model, "parameters": {"offset": {"prior": "Normal", "mu": 0.1, "sigma": 3}}}
    likelihood = Likelihood(load_study(study | {"series": {"s": counts}}))
    target = pymc_target.PymcTarget(likelihood, lambda model: pm.Potential("term", term(model["offset"])))
    sampler = Sampler(likelihood, target)
    offsets = sorted(sampler.objective.transform.constrain(mode.x)[0] for mode in sampler.modes)
    assert offsets == pytest.approx(expected, abs=0.01)


def test_each_regions_walk_starts_from_a_draw_of_its_own(decay):
    rows = pd.concat([ROWS.assign(region=region) for region in "AB"])
    walk = {"prior": "HalfNormal", "varies": "random_walk", "every": 3}
    study = {"model": decay, "by": "region", "parameters": {"k": walk}, "series": {"s": SERIES | {"file": rows}}}
    first_knots = pm.draw(build_pymc_model(study)["k"], random_seed=1)[:, 0]
    assert first_knots[0] != first_knots[1]


def test_walks_of_different_lengths_have_one_vector_of_step_sds(decay):
    """That is how a pooled fit's draws have them, as they are one number in each region."""
    rows = pd.concat([ROWS.assign(region="A"), ROWS[:2].assign(region="B")])
    walk = ANY | {"varies": "random_walk", "every": 2}
    study = {"model": decay, "by": "region", "parameters": {"k": walk}, "series": {"s": SERIES | {"file": rows}}}
    model = build_pymc_model(study)
    assert {variable.name: model.named_vars_to_dims[variable.name] for variable in model.free_RVs} == {
        "k_step_sd": ("region",),
        "k in A": ("k in A time",),
        "k in B": ("k in B time",),
    }


def test_more_values_than_a_series_has_rows_are_refused(decay):
    model = build_pymc_model({"model": decay, "parameters": {"k": ANY}, "series": {"s": SERIES}})
    with pytest.raises((AssertionError, ValueError), match=r"(?i)shape"):
        pm.observe(model, {"s": np.ones(4)}).compile_logp()({"k_log__": -1.0})
