"""Forms of stay and the prognosis, beside a Weibull and msm; and how often their intervals hold the truth."""

import io
import os
import shutil
import subprocess
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize, stats

import estimation
from estimation.results.rates import rates_results
from estimation.stay_forms.comparison import compare_forms

WARD = {
    "parameters": {"gamma": 0.1},
    "states": {"H": 1, "R": 0},
    "transitions": {"discharge": {"from": "H", "to": "R", "rate": "gamma * H"}},
}
STAYS = {"state": "H", "duration": "length", "outcome": "ended", "transitions": {"1": "discharge"}, "censored": ["0"]}
COUNTS = ("observed", "expected")
COHORTS = 200


def stay_forms(_):
    """The public files are taken from the folder that EPICALIB_DATA names."""
    data = Path(os.environ["EPICALIB_DATA"])
    breast_cancer(pd.read_csv(data / "records" / "bc.csv"))
    beside_msm(data / "benchmarks" / "cav.csv")
    coverage()


def results_of(study):
    loaded = estimation.load_study(study)
    return rates_results(loaded, estimation.estimate_rates(loaded))


def breast_cancer(patients):
    """In both families, a group's stays are those of another at a different speed. flexsurv gives −811.9419."""
    years, ended = patients["recyrs"].to_numpy(), patients["censrec"].to_numpy() == 1
    groups = pd.factorize(patients["group"])[0]

    def loss(logs):
        lengths = stats.weibull_min(np.exp(logs[0]), scale=np.exp(logs[1:])[groups])
        return -np.where(ended, lengths.logpdf(years), lengths.logsf(years)).sum()

    weibull = optimize.minimize(loss, np.ones(4)).fun
    print(f"bc, Weibull: log L = {-weibull:.4f}, 4 parameters, AIC {2 * weibull + 8:.1f}")
    effects = [{"on": ["discharge"], "of": "group"}]
    stays = STAYS | {"file": patients, "duration": "recyrs", "outcome": "censrec", "effects": effects}
    study = estimation.load_study({"model": WARD | {"time_unit": "year"}, "stays": {"bc": stays}})
    for form in compare_forms(study.stays[0]).forms:
        fit = f"log L = {form.log_likelihood:.4f}, {form.parameter_count} parameters, AIC {form.aic:.1f}"
        print(f"bc, {form.name} with {form.stages} stages: {fit}")


def beside_msm(cav):
    if shutil.which("Rscript") is None:
        print("Rscript is not on the PATH, so msm is left out.")
        return
    script = Path(__file__).parent / "peers" / "prognosis_in_msm.R"
    printed = subprocess.run(["Rscript", script, cav], capture_output=True, text=True, check=True).stdout
    example = estimation.example_studies()["heart_transplant"]
    study = tomllib.loads(example.read_text(encoding="utf-8")) | {"model": str(example.with_name("model.toml"))}
    study["visits"]["angiograms"] |= {"effects": [], "report_at": [10]}
    tables = results_of(study).tables
    counts = [tables["prevalence"].assign(measure=name, estimate=tables["prevalence"][name]) for name in COUNTS]
    ours = pd.concat([tables["prognosis"].query("start == 'well' or measure == 'mean stay'"), *counts])
    keys, numbers = ["measure", "state", "after"], ["estimate", "lower", "upper"]
    both = pd.read_csv(io.StringIO(printed)).merge(
        ours[keys + numbers].astype({"after": float}), on=keys, suffixes=("_msm", "")
    )
    print(both.to_string(index=False, float_format="{:.4f}".format))


def coverage():
    """Cohorts of 300 with Erlang stays of mean 8, in whole days and censored at 14, fitted with their three stages."""
    rng, truth, covered = np.random.default_rng(1), stats.gamma(3, scale=8 / 3), []
    model = WARD | {"states": {"H": {"value": 1, "stages": 3}, "R": 0}}
    for _ in range(COHORTS):
        days = np.floor(rng.uniform(size=300) + truth.rvs(300, random_state=rng))
        rows = pd.DataFrame({"length": np.minimum(days, 14.5), "ended": (days <= 14).astype(int)})
        table = results_of({"model": model, "stays": {"s": STAYS | {"file": rows, "report_at": 10}}}).tables[
            "prognosis"
        ]
        found = table.query("state == 'H'").iloc[:3]
        wanted = [8, truth.sf(10), truth.expect(lambda length: np.minimum(length, 10))]
        covered.append((found["lower"] <= wanted) & (wanted <= found["upper"]))
    shares = ", ".join(f"{share:.1%}" for share in np.mean(covered, axis=0))
    print(f"Coverage of the mean stay, the chance at day 10 and the days up to then: {shares} (target: 90% to 99%)")
