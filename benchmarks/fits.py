"""Benchmarks of whole fits: the worked studies, calibration, backtests, and plans over a posterior."""

import itertools
import json
import multiprocessing
import os
import sys
import tomllib
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from measuring import EPICALIB, fastest, in_process, show

import estimation
import simulators
from simulators.cores import available_cores

sys.path.append(str(Path(__file__).parent.parent / "tests"))  # the short version of the calibration is a test
import autocorrelated as counts
import calibration as cases
import chance_calibration as outbreaks

STUDIES = ("italy", "indonesia", "dengue_ntb", "scotland_stroke", "scotland_stroke_seicrd", "scotland_stroke_ages")
REGIONS = {
    "file": "https://raw.githubusercontent.com/pcm-dpc/COVID-19/fbf610a2a604963704a176b2b68fee034b5bc17d/"
    "dati-regioni/dpc-covid19-ita-regioni.csv",
    "sha256": "6b8fb4b76c8c20494c7eef1ab806f11b86db96bdf1bf1dbb6e586b07f9660251",
}


def studies(folder):
    """Each worked study, with its plan and report, for three seeds. The peer is `import pymc`."""
    peer = in_process([sys.executable, "-c", "import pymc"])[0]
    for name in STUDIES:
        for seed in "123":
            seconds = in_process([*EPICALIB, "run", name, "-o", folder / name, "--seed", seed])[0]
            summary = json.loads((folder / name / "summary.json").read_text())
            show(f"{name}, seed {seed}, tries: {summary['posterior']['attempts']}", seconds, peer, "s")
            for series, check in summary["fit"].items():
                if "residual_correlation" not in check:  # the total of a series by stratum
                    continue
                correlation = f"successive residuals correlate by {check['residual_correlation']:.2f}"
                print(f"    {series}: {check['inside']} of {check['points']} in the band; {correlation}")


def calibration(_):
    """Simulation-based calibration: 200 data sets from the priors of each of two models."""
    os.environ["EPICALIB_CORES"] = "1"
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        for case in (cases.outbreak, cases.wave):
            fits = list(pool.map(partial(cases.one_fit, case), range(200)))
            verdicts, converged = cases.verdicts(fits), sum(fit["converged"].all() for fit in fits)
            print(f"{case.__doc__} {converged} converged; all count. Each p must pass {0.01 / len(verdicts):.4f}.")
            print(verdicts.round(3), flush=True)
    del os.environ["EPICALIB_CORES"]


def pooled_levels(_):
    """The same for shares that are pooled over five ages, with many cases and with few, by the default sampler."""
    os.environ["EPICALIB_CORES"] = "1"
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        for case in (cases.well_determined_ages, cases.poorly_determined_ages):
            replicates = list(pool.map(partial(cases.simulate_and_fit, case, sampler={}), range(100)))
            verdicts = cases.verdicts(list(map(cases.ranks_and_coverage, replicates)))
            converged = sum(replicate.converged for replicate in replicates)
            print(f"{case.__doc__} {converged} converged; all count. Each p must pass {0.01 / len(verdicts):.4f}.")
            print(verdicts.round(3), flush=True)
    del os.environ["EPICALIB_CORES"]


def ages(folder):
    """germany_ages beside italy, each with its report. It must converge, and take at most 5 times as long."""
    for name in ("italy", "germany_ages"):  # these compile
        in_process([*EPICALIB, "run", name, "-o", folder / name, "--seed", "0"])
    for seed in "123":
        peer = in_process([*EPICALIB, "run", "italy", "-o", folder / "italy", "--seed", seed])[0]
        seconds = in_process([*EPICALIB, "run", "germany_ages", "-o", folder / "germany_ages", "--seed", seed])[0]
        summary = json.loads((folder / "germany_ages" / "summary.json").read_text())
        show(f"germany_ages, seed {seed}, converged: {summary['posterior']['converged']}", seconds, peer, "s")
        for series, check in summary["fit"].items():
            print(f"    {series}: {check['inside']} of {check['points']} in the band; fits: {check.get('fits')}")


def stochastic(_):
    """Stochastic fits: 200 exact outbreaks from the priors of each of two models, at each of three sizes."""
    workers = available_cores()
    os.environ["EPICALIB_CORES"] = "1"
    with ProcessPoolExecutor(workers, mp_context=multiprocessing.get_context("spawn")) as pool:
        for case, people in itertools.product((outbreaks.sir, outbreaks.seir), (100, 5000, 1_000_000)):
            fits = list(pool.map(partial(outbreaks.one_fit, case, people), range(200)))
            print(f"{case.__doc__} {people:,} people: {dict(Counter(fit['method'] for fit in fits))}")
            print(outbreaks.verdicts(fits).round(3), flush=True)
    del os.environ["EPICALIB_CORES"]


def autocorrelated(_):
    """How often the MLE's 95% interval holds the mean of 100 autocorrelated counts, over 100 series each."""
    for index, make in enumerate((counts.drifting_rate, counts.copula, counts.occupancy)):
        print(make.__doc__)
        for mean, correlation in itertools.product((0.3, 20, 2000), (0, 0.8)):
            rng = np.random.default_rng([index, round(10 * mean), round(10 * correlation)])
            fits = [counts.estimates(make(100, mean, correlation, rng)) for _ in range(100)]
            covered = np.mean([(fit["rate"].lower or 0) <= mean <= (fit["rate"].upper or np.inf) for fit in fits])
            rate, rho = (np.median([fit[name].estimate for fit in fits]) for name in ("rate", "s_rho"))
            print(
                f"    mean {mean:g}, correlation {correlation:g}: {covered:.0%}; median {rate:.4g}, rho {rho:.2f}",
                flush=True,
            )
    rng = np.random.default_rng(3)
    fits = [counts.wave_estimates(counts.drifting_rate(120, counts.wave(), 0.8, rng)) for _ in range(100)]
    covered = np.mean([(fit["rate"].lower or 0) <= 1 <= (fit["rate"].upper or np.inf) for fit in fits])
    print(f"The size of a wave, from 0.1 to 240 a day, under a drifting rate: {covered:.0%}")


def backtests(_):
    """The study italy at 14 days, from 8 dates; then the same study of Veneto. The peer is no change."""
    national = tomllib.loads(estimation.example_studies()["italy"].read_text(encoding="utf-8"))
    veneto = national | {"parameters": national["parameters"] | {"N": 4_879_133}}
    chosen = REGIONS | {"where": {"denominazione_regione": "Veneto"}}
    veneto["series"] = {name: keys | chosen for name, keys in national["series"].items()}
    for place, study in (("Italy", national), ("Veneto", veneto)):
        show_backtest(place, study)


def draft_backtest(folder):
    """The unedited draft of Veneto, September to December 2020, at 14 days from 8 dates. The peer is no change."""
    file = Path(os.environ["EPICALIB_DATA"], "covid_italy", "dpc-covid19-ita-regioni.csv")
    where, span = {"denominazione_regione": "Veneto"}, {"start": "2020-09-01", "end": "2020-12-31"}
    draft = estimation.draft_study(file, where=where, population=4_879_133, output=folder / "veneto.toml", **span)
    show_backtest("Veneto", draft.study)


def show_backtest(place, study):
    scores = estimation.backtest(study, 14, seed=1).to_dict()
    print(f"{place}: {sum(origin['converged'] for origin in scores['origins'])} of 8 fits converged")
    for name, means in scores["series"].items():
        covered = f"{means['coverage_95']:.0%} and, up to 14 days, {means['all_horizons']['coverage_95']:.0%}"
        show(f"    {name}; 95% intervals cover {covered}", means["wis"], means["baseline_wis"], "WIS")


def plan_speed(folder):
    """A 90-day plan for porto_alegre with its comparisons, once compiled. The peer is the plan for one draw."""
    in_process([*EPICALIB, "run", "porto_alegre", "-o", folder / "fit", "--seed", "1"])
    fit = estimation.load_fit(folder / "fit")
    study, options = fit.unknowns.study, {"only": ["u2"], "start": fit.unknowns.study.end}
    values = {name: draws[0] for name, draws in fit.draws(1, study.end + 90, 1, from_end=True).values.items()}
    peer = fastest(lambda: simulators.optimal_plan(study.model, values=values | {"R_t": 1.1}, **options))[0]
    for count in (250, 1000, 4000):
        seconds = fastest(lambda count=count: estimation.plan_from_fit(fit, draws=count, seed=1), 1)[0]
        show(f"{count:,} draws", seconds, peer, "s")
    for label, more in (
        ("cvar:0.9", {"risk": "cvar:0.9"}),
        ("H <= 300 at 95%", {"limits": ["H <= 300"], "chance": 0.95}),
    ):
        show(
            f"1,000 draws, {label}",
            fastest(lambda more=more: estimation.plan_from_fit(fit, draws=1000, seed=1, **more), 1)[0],
            peer,
            "s",
        )


def plan_quality(folder):
    """Plans beside their alternatives on fresh draws: how much worse each is, in paired standard errors."""
    for name, limit in (("porto_alegre", "H <= 300"), ("italy", "H <= 40000")):
        in_process([*EPICALIB, "run", name, "-o", folder / name, "--seed", "1"])
        for options in ({}, {"risk": "cvar:0.9"}, *({"limits": [limit], "chance": chance} for chance in (0.9, 0.95))):
            summary = estimation.plan_from_fit(folder / name, seed=1, **options).summary
            print(f"{name} {options}: converged is {summary['converged']}")
            for key, alternative in summary["alternatives"].items():
                errors = alternative["difference"] / (alternative["difference_se"] or 1)
                print(f"    {key:<10}{errors:>7.1f}  limits hold: {alternative['chance_limits_hold']}", flush=True)


BENCHMARKS = (
    ages,
    pooled_levels,
    studies,
    calibration,
    stochastic,
    autocorrelated,
    backtests,
    draft_backtest,
    plan_speed,
    plan_quality,
)
