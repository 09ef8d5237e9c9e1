import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from estimation import build_pymc_model, load_results, load_study
from estimation.inference.libraries import group
from estimation.inference.pooling.joint_fit import sample_pooled

pytestmark = pytest.mark.slow

PEOPLE = {f"r{i:02}": 30 if i % 2 else 5000 for i in range(30)}
RISKS = 0.01 * np.exp(0.3 * np.random.default_rng(1).standard_normal(30))


def exact_means(counts):
    """Integrate the typical value, the spread and each region's risk on grids."""
    mu, tau = np.meshgrid(np.linspace(-5.2, -4, 97), np.linspace(0.06, 0.9, 85), indexing="ij")
    x = np.linspace(-7.5, -2.5, 1001)
    kernel = stats.norm(mu[..., None], tau[..., None]).pdf(x)
    likelihoods = np.array(
        [stats.poisson(10 * PEOPLE[name] * np.exp(x)).pmf(cases.sum()) for name, cases in counts.items()]
    )
    evidence = kernel @ likelihoods.T
    weights = stats.norm(np.log(0.01), np.log(10) / 1.959964).pdf(mu) * stats.halfnorm(0, 0.5).pdf(tau)
    weights *= np.prod(evidence / evidence.max(axis=(0, 1)), axis=-1)
    weights /= weights.sum()
    risks = np.einsum("mt,mtr->r", weights, kernel @ (likelihoods * np.exp(x)).T / np.maximum(evidence, 1e-300))
    return np.sum(weights * np.exp(mu)), np.sum(weights * tau), risks


@pytest.mark.fitting
def test_pooling_matches_a_grid_recovers_the_spread_and_helps_small_regions(regions):
    counts = regions(PEOPLE, RISKS, pooled=True)
    posterior = sample_pooled({name: load_study("study.toml", region=name) for name in PEOPLE}, 1, lambda _: None)
    summary, (typical, spread, risks) = posterior.to_dict(), exact_means(counts)
    assert summary["converged"]
    for name, exact in (("risk_typical", typical), ("risk_spread", spread)):
        assert abs(summary["parameters"][name]["mean"] - exact) < 4 * summary["parameters"][name]["mcse"]
    by_region = [part.parameters["risk"] for part in posterior.regions.values()]
    assert all(abs(risk.mean - exact) < 4 * risk.mcse for risk, exact in zip(by_region, risks, strict=True))
    assert summary["parameters"]["risk_spread"]["lower"] < 0.3 < summary["parameters"]["risk_spread"]["upper"]
    pooled, alone = (
        np.array([risk.mean for risk in by_region]),
        np.array([counts[name].mean() / n for name, n in PEOPLE.items()]),
    )
    assert np.mean((pooled - RISKS)[1::2] ** 2) < 0.5 * np.mean((alone - RISKS)[1::2] ** 2)
    np.testing.assert_allclose(posterior.groups()["posterior"]["risk"].mean(["chain", "draw"]), pooled)


def assert_pymc_goes_on_from(trace, counts, people):
    import pymc
    import pytensor

    posterior = group(trace, "posterior")
    assert posterior["risk"].dims == ("chain", "draw", "region") and "risk_spread" in posterior
    with pytensor.config.change_flags(cxx="", mode="FAST_COMPILE"):
        pymc.compute_log_likelihood(trace, model=build_pymc_model("study.toml"), progressbar=False)
    means = np.repeat(posterior["risk"].to_numpy() * list(people.values()), 10, axis=-1)
    exact = stats.poisson(means).logpmf(np.concatenate(list(counts.values())))
    np.testing.assert_allclose(group(trace, "log_likelihood")["cases"], exact, rtol=1e-6)


def test_a_pooled_study_gives_each_region_its_folder(regions, epicalib):
    people = {"A": 5000, "B": 4000, "C": 30}
    counts = regions(people, pooled=True)
    done = epicalib("run study.toml -o out --seed 1 --json")
    assert (done.status, list(done.json["pooled"]["parameters"])) == (0, ["risk_typical", "risk_spread"])
    assert "pooled over 3 regions" in json.loads(Path("out/C/summary.json").read_text())["posterior"]["pooling"]
    assert_pymc_goes_on_from(load_results("out").to_arviz(), counts, people)
    assert epicalib("forecast out/C --horizon 2").status == 0
    assert epicalib("run study.toml -o out --json").json == done.json | {"fitted": 0}
    assert "not pooled here" in epicalib("run out/C/study.toml -o alone --method mle").err


def test_another_sets_typical_value_is_not_taken_for_current(regions, epicalib, scheduler):
    summaries = []
    for chosen in ('["A", "B"]', '["C", "D"]', '["A", "B"]'):
        regions(dict.fromkeys("ABCD", 5000), np.array([0.01, 0.01, 0.05, 0.05]), f"regions = {chosen}", pooled=True)
        summaries.append(epicalib(f"run study.toml -o out --seed 1 --json --scheduler {scheduler}").json["pooled"])
    assert summaries[0] == summaries[2] != summaries[1]


@pytest.mark.parametrize("pooled", ["offset", "risk"])
def test_a_second_peak_that_the_chains_missed_is_reported(regions, write, pooled):
    """The rate is the same at offset and at 2 − offset, whether that parameter is pooled or another is."""
    regions(dict.fromkeys("ABC", 50_000))
    model = Path("model.toml").read_text().replace("risk * N", "risk * N * exp(40 * (offset - 1)^2 - 10)")
    write("model.toml", model.replace("[states]", "offset = 1\n[states]"))
    priors = {"offset": 'prior = "Uniform", lower = 0, upper = 2', "risk": "between = [0.0099, 0.0101]"}
    priors[pooled] += ", pooled = true, spread = 0.05"
    lines = "\n".join(f"{name} = {{ {prior} }}" for name, prior in priors.items())
    study = Path("study.toml").read_text().replace("risk = { between = [0.001, 0.1] }", lines)
    write("study.toml", study + "[sampler]\ndraws = 500\ntune = 300\n")
    posterior = sample_pooled({name: load_study("study.toml", region=name) for name in "ABC"}, 1, lambda _: None)
    assert not posterior.to_dict()["converged"] and "another peak that no chain visited" in posterior.warnings[0]
