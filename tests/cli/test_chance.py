"""The command ``likelihood``, and what the other commands say of the process."""

import html
import math
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from estimation import example_studies, load_results

LEAVING = """
[model]
parameters = { k = 0.3 }
states = { X = 20 }
transitions = { leave = { from = "X", rate = "k * X" } }

[parameters]
k = { between = [0.1, 1] }

[series.left]
file = "left.csv"
time = "t"
value = "n"
measures = "X"
"""


@pytest.fixture
def leaving(write, write_rows):
    """Write a study of how many of 20 are left at t = 1, 2, 3."""

    def write_study(counts, process, noise):
        write_rows("left.csv", "t,n", [1, 2, 3], counts)
        return write("study.toml", f'process = "{process}"\n{LEAVING}noise = "{noise}"\n')

    return write_study


def test_the_odes_likelihood_has_every_constant_and_no_error(epicalib, leaving):
    study = leaving([15, 12, 8], "deterministic", "poisson")
    done = epicalib("likelihood", study, "--set k=0.25 --json")
    expected = stats.poisson.logpmf([15, 12, 8], 20 * np.exp(-0.25 * np.array([1, 2, 3]))).sum()
    assert done.json["log_likelihood"] == pytest.approx(expected, rel=1e-8)
    assert (done.status, done.json["se"], done.json["filter"], done.json["warnings"]) == (0, 0, None, [])
    unset = epicalib("likelihood", study)
    assert "Log-likelihood: −" in unset.out and "priors' medians: k = 0.3162. Give --set" in unset.err


@pytest.mark.slow
def test_the_chains_likelihood_is_that_of_binomial_survival(epicalib, leaving):
    command = f"likelihood {leaving([15, 12, 8], 'stochastic', 'exact')} --set k=0.25 --particles 20000 --seed 1"
    result = epicalib(command, "--json").json
    expected = stats.binom.logpmf([15, 12, 8], [20, 15, 12], math.exp(-0.25)).sum()
    assert abs(result["log_likelihood"] - expected) < 4 * result["se"] < 0.2
    assert epicalib(command, "--json").json == result
    printed = epicalib(command).out
    assert "20,000 particles that move event by event" in printed and "; seed 1." in printed


@pytest.mark.slow
def test_a_collapse_names_its_row_and_exits_3(epicalib, leaving):
    command = f"likelihood {leaving([15, 17, 8], 'stochastic', 'exact')} --set k=0.25 --particles 500 --seed 1"
    done = epicalib(command, "--json")
    assert (done.status, done.json["log_likelihood"], done.json["se"]) == (3, None, None)
    assert "collapsed at the 17 of series 'left' at t = 2" in done.err and "more --particles" in done.err
    assert "no particle gave the 17 of series 'left'" in epicalib(command).out


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("likelihood boarding_school --particles 100", "--particles: particles follow the Markov chain"),
        ("likelihood boarding_school_stochastic --particles 1", "--particles: 1 is not from 2"),
        ("likelihood boarding_school --set bta=1", "Did you mean 'beta'"),
    ],
)
def test_bad_input_to_likelihood_exits_2(epicalib, command, message):
    done = epicalib(command, "--json")
    assert (done.status, done.out) == (2, "")
    assert message in done.err


def test_check_says_which_process_would_be_fitted(epicalib):
    assert "Process: deterministic; the ODE is fitted" in epicalib("check boarding_school").out
    assert "the Markov chain is fitted\n  by the moment filter" in epicalib("check boarding_school_stochastic").out
    assert epicalib("check boarding_school_stochastic --json").json["process"]["kind"] == "stochastic"
    assert "Process" not in epicalib("check heart_failure").out


@pytest.mark.slow
def test_run_the_report_and_forecast_tell_of_a_stochastic_fit(epicalib):
    done = epicalib("run boarding_school_stochastic --method mle --seed 1 -o out")
    page = html.unescape(Path("out/report.html").read_text(encoding="utf-8"))
    for words in ("fitted as a Markov chain", "those of the moment filter", "already over", "one step ahead"):
        assert words in done.out and words in page
    assert "The line is given all the data" in page and "leave out chance" not in page
    assert "filtered_draws" not in page + load_results("out")._repr_html_()

    printed = epicalib("forecast out --horizon 5")
    assert printed.out.startswith("reference_date,") and "died out" not in printed.out
    assert "has died out 5 days later" in printed.err
    soon, later = (epicalib("forecast out --json --horizon", days).json for days in (5, 30))
    assert soon["chance_over"] == later["chance_over"] < soon["chance_dies_out"] < later["chance_dies_out"]


@pytest.mark.slow
def test_a_stochastic_study_with_nothing_to_estimate_has_a_report(epicalib):
    values = "--set beta=1.9 --set gamma=0.5"
    study = example_studies()["boarding_school_stochastic"]
    shutil.copy(study.with_name("in_bed.csv"), ".")
    text = study.read_text(encoding="utf-8").replace('{ prior = "Exponential", lam = 5 }', "0.05")
    Path("study.toml").write_text(text, encoding="utf-8")
    done = epicalib("run study.toml --seed 1 -o out", values)
    assert done.status == 0 and "no interval for chance to widen" in done.out
    assert "Nothing was estimated" in Path("out/report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_many_regions_get_one_warning_of_narrow_intervals(epicalib, write, scheduler):
    school = example_studies()["boarding_school"]
    counts = pd.read_csv(school.with_name("in_bed.csv"))
    pd.concat([counts.assign(school="North"), counts.assign(school="South")]).to_csv("in_bed.csv", index=False)
    study = write("study.toml", 'by = "school"\n' + school.read_text(encoding="utf-8"))
    done = epicalib("run", study, "--method mle --seed 1 -o out --scheduler", scheduler)
    index = Path("out/index.html").read_text(encoding="utf-8")
    assert done.err.count("too narrow") == index.count("too narrow") == 1
    assert "Width ratio" in done.out and index.count("Chance would make an interval up to") == 2
    ratios = [load_results(f"out/{name}").summary["process"]["width_ratio"] for name in ("North", "South")]
    assert pd.read_csv("out/regions.csv")["width_ratio"].tolist() == pytest.approx(ratios)
