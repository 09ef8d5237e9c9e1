"""A study's parameters may be free by level, tied, or partly pooled."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logit

from estimation.inference.likelihood.study_likelihood import Likelihood
from estimation.inference.nuts.targets import CompiledTarget
from estimation.inference.unknowns import Unknowns
from estimation.study.study_file import load_study
from simulators.errors import InputError
from tests.stratified_models import people_and_contacts
from tests.stratified_studies import expected_onsets, long_counts, rerun, study_of, wide_counts

pytestmark = pytest.mark.slow

WIDE = wide_counts()
BANDS = ["0-4", "5-9", "10-14"]
RANGE = {"between": [0.1, 0.9]}
WALK = {"between": [0.02, 0.1], "varies": "random_walk", "every": 30}


def each(name, ending=""):
    return [f"{name}[{band}]{ending}" for band in BANDS]


def with_parameters(parameters, stages=1, **top):
    keys = study_of(WIDE, parameters={"q": 0.05} | parameters, noise="poisson", top=top)
    keys["model"]["states"]["I"]["stages"] = stages
    return keys


@pytest.mark.parametrize(
    ("parameters", "stages", "unknowns"),
    [
        ({"share": RANGE | {"by": "age"}}, 1, each("share")),
        ({"gamma": RANGE | {"by": "age"}, "gamma[5-9]": 0.2}, 1, ["gamma[0-4]", "gamma[10-14]"]),
        ({"gamma[5-9]": RANGE}, 1, ["gamma[5-9]"]),
        ({"gamma": RANGE, "gamma[5-9]": RANGE}, 1, ["gamma_shared", "gamma[5-9]"]),
        ({"N": {"between": [1e4, 1e5]}}, 1, ["N"]),
        ({"share": "p0 * risk", "p0": RANGE, "risk": {"by": "age", "value": [1, 0.5, 0.2]}}, 1, ["p0"]),
        ({"share": RANGE | {"pooled": "age"}}, 1, ["share_age_typical", *each("share")]),
        ({"contacts[0-4,5-9]": {"between": [1, 5]}}, 1, ["contacts[0-4,5-9]"]),
        ({"I": {"between": [1, 50], "by": "age"}}, 1, each("I")),
        ({"I": {"between": [1, 50], "by": "age"}}, 2, each("I_initial")),
        ({"I": {"between": [1, 50]}}, 2, ["I_initial"]),
        ({"I[5-9]": {"between": [1, 50]}}, 2, ["I_initial[5-9]"]),
        ({"I0": {"prior": "auto", "by": "age"}}, 2, each("I0")),
        ({"I0": {"prior": "auto"}}, 1, ["I0"]),
        ({"q": WALK}, 1, ["q[0]", "q[1]"]),
        ({"q": WALK | {"by": "age"}}, 1, [f"q[{band}][{k}]" for band in BANDS for k in (0, 1)]),
        ({"share": RANGE | {"by": "age", "varies": "steps", "at": [10]}}, 1, each("share_0") + each("share_1")),
    ],
)
def test_unknowns_have_their_levels_and_rerun(parameters, stages, unknowns, tmp_path):
    study = load_study(with_parameters(parameters, stages))
    again = rerun(study, tmp_path / "results")
    assert Unknowns(study).names == Unknowns(again).names == unknowns
    assert again.model.inputs == pytest.approx(study.model.inputs)
    assert again.model.initial_state() == pytest.approx(study.model.initial_state())


def test_bounds_and_values_may_differ_by_level():
    bounds = dict(zip(BANDS, [[0.1, 0.2], [0.2, 0.4], [0.3, 0.9]], strict=True))
    parameters = {"share": {"by": "age", "between": bounds}, "N": [1e3, 2e3, 3e3]}
    parameters["gamma"] = {"by": "age", "prior": "Gamma", "mu": [0.1, 0.2, 0.3], "sigma": 0.05}
    study = load_study(with_parameters(parameters))
    assert [list(study.priors[name].bounds) for name in each("share")] == list(bounds.values())
    assert [study.priors[name].arguments["mu"] for name in each("gamma")] == [0.1, 0.2, 0.3]
    assert [study.model.initial_state()[name] for name in each("S")] == [990, 1990, 2990]


def test_an_estimated_element_of_a_fixed_array_is_not_fixed():
    fixed = load_study(with_parameters({"gamma": 0.2, "gamma[5-9]": RANGE})).fixed
    assert fixed & set(each("gamma")) == {"gamma[0-4]", "gamma[10-14]"}


def test_a_tied_array_keeps_its_sum():
    study = load_study(with_parameters({"N": {"between": [1e4, 1e6]}}, derived={"everybody": "sum(N)"}))
    expr = study.model.expand(study.derived["everybody"].formula.expr)
    assert float(expr.subs(study.model.inputs)) == pytest.approx(3e5)
    assert any("one number for all levels" in warning for warning in study.warnings)


@pytest.mark.parametrize(
    ("values", "unknowns"),
    [
        ({"share[5-9]": 0.3}, [*each("I_initial"), "share_age_typical", "share[0-4]", "share[10-14]"]),
        ({"share": [0.1, 0.3, 0.2], "I[0-4]": 3}, ["I_initial[5-9]", "I_initial[10-14]"]),
        ({"share": 0.3, "I": 3}, []),
    ],
)
def test_values_fix_arrays_or_elements(values, unknowns, tmp_path):
    keys = with_parameters({"share": RANGE | {"pooled": "age"}, "I": {"between": [1, 50], "by": "age"}}, stages=2)
    study = load_study(keys, values)
    for read in (study, rerun(study, tmp_path / "results")):
        assert Unknowns(read).names == unknowns
        assert read.model.inputs["share[5-9]"] == 0.3


def test_each_region_takes_its_own_rows_of_a_population(tmp_path):
    rows = [(place, age, people) for place, people in (("A", 1000), ("B", 3000)) for age in range(15)]
    pd.DataFrame(rows, columns=["place", "age", "people"]).to_csv(tmp_path / "people.csv", index=False)
    table = pd.concat([long_counts(WIDE).assign(place=place) for place in "AB"])
    keys = study_of(table, parameters={"N": {"by": "age", "file": str(tmp_path / "people.csv")}}, top={"by": "place"})
    study = load_study(keys, region="B")
    (tmp_path / "people.csv").unlink()
    again = rerun(study, tmp_path / "results")
    assert [again.model.inputs[name] for name in each("N")] == [15000] * 3


@pytest.mark.parametrize(
    ("prior", "scale", "log_prior"),
    [
        ({"prior": "Beta", "alpha": 2, "beta": 3}, logit, stats.beta(2, 3).logpdf),
        ({"prior": "Gamma", "alpha": 2, "beta": 3}, np.log, stats.gamma(2, scale=1 / 3).logpdf),
        ({"prior": "Normal", "mu": 0.5, "sigma": 0.1}, lambda value: value, stats.norm(0.5, 0.1).logpdf),
    ],
)
def test_the_pooled_density_is_the_hierarchys(prior, scale, log_prior):
    likelihood = Likelihood(load_study(with_parameters({"share": prior | {"pooled": "age"}})))
    density = CompiledTarget(likelihood).density
    x = np.array([-0.3, 0.2, -0.4, 0.1, -1.0])
    typical, *shares, spread = theta = density.transform.constrain(x)
    steps = 1e-6 * np.eye(5)

    def slopes(function):
        return np.array([(function(x + step) - function(x - step)) / 2e-6 for step in steps])

    def on_their_scales(point):
        values = density.transform.constrain(point)
        return np.array([values[0], *scale(values[1:4]), values[4]])

    exact = likelihood(theta[:4]).value + log_prior(typical) + stats.halfnorm(scale=0.5).logpdf(spread)
    exact += stats.norm(scale(typical), spread).logpdf(scale(np.array(shares))).sum()
    value, gradient = density(x)
    assert value == pytest.approx(exact + np.linalg.slogdet(slopes(on_their_scales))[1], abs=1e-6)
    assert gradient == pytest.approx(slopes(lambda point: density(point)[0]), rel=1e-5, abs=1e-5)
    assert density.transform.unconstrain(theta) == pytest.approx(x)


def test_a_column_drives_each_level(tmp_path):
    doses = pd.DataFrame({"date": WIDE["date"], "<1": 1, "1-4": 2, "5-9": 4, "10-14": 8, "All": 15})
    driver = {"file": doses, "time": "date", "strata": "age", "counts": True}
    study = load_study(with_parameters({"doses": driver, "share": "doses / 10"}))
    for read in (study, rerun(study, tmp_path / "results")):
        assert [set(read.drivers[name].curve.values) for name in each("doses")] == [{3}, {4}, {8}]
    means = Likelihood(study)(np.empty(0)).means.reshape(3, -1).T
    assert means == pytest.approx(expected_onsets(3) * [0.3, 0.4, 0.8], rel=1e-4)


def test_derived_values_take_sums_and_elements():
    study = load_study(with_parameters({}, derived={"people": "sum(N)", "oldest": "N[10-14]"}))
    values = [float(derived.formula.expr.subs(study.model.inputs)) for derived in study.derived.values()]
    assert values == [people_and_contacts(3)[0].sum(), people_and_contacts(3)[0][-1]]


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        (with_parameters({}, derived={"ill": "I"}), "sum(...)"),
        (with_parameters({"share": RANGE | {"by": "sex"}}), "'sex' is not in [strata]"),
        (with_parameters({"N[5-10]": RANGE}), "'5-10' is not a level"),
        (with_parameters({"gama[5-9]": RANGE}), "Did you mean 'gamma'"),
        (with_parameters({"N": [1, 2]}), "a list has 2 values"),
        (with_parameters({"I": RANGE, "I[5-9]": RANGE}, stages=2), "has stages"),
        (with_parameters({"contacts": RANGE}), "is a matrix"),
        (with_parameters({"force": RANGE}), "is a definition"),
        (with_parameters({"q": WALK | {"pooled": "age"}}), "can be pooled over levels"),
        (with_parameters({"share": {"pooled": "age", "between": [[1, 2], [1, 2], [1, 3]]}}), "cannot differ by level"),
    ],
)
def test_mistakes(keys, said):
    with pytest.raises(InputError) as caught:
        load_study(keys)
    assert said in str(caught.value)
