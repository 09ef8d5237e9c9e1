"""An update from the previous fit, beside a fresh fit of the same data."""

import contextlib
import datetime
import time

import numpy as np

import estimation
from estimation.study.study_file import open_study

# The ends of the data, in turn. The first is fitted afresh, and each later one from the one before.
ITALY = ("2020-12-10", "2020-12-17", "2020-12-24", "2020-12-31")
OTHERS = {
    "boarding_school": ("1978-01-31", "1978-02-04"),
    "boarding_school_stochastic": ("1978-01-31", "1978-02-04"),
    "porto_alegre": ("2020-10-24", "2020-10-31"),
}


def updates(_):
    """Three Mondays of the study italy, each updated from the one before and fitted afresh."""
    compare_weeks("italy", ITALY)


def other_updates(_):
    """The same for smaller studies, of which one is stochastic."""
    for name, ends in OTHERS.items():
        compare_weeks(name, ends)


def compare_weeks(name, ends):
    previous = timed_fit(name, ends[0], seed=0)[0]
    for seed, end in enumerate(ends[1:], start=1):
        (update, seconds), (fresh, fresh_seconds) = timed_fit(name, end, seed, previous), timed_fit(name, end, seed)
        print(f"{name} to {end}, seed {seed}; warm start: {update.summary['changes']['warm_start']}")
        print(f"  update  {described(update, seconds)}\n  fresh   {described(fresh, fresh_seconds)}")
        ratio = update.summary["gradient_evaluations"]["total"] / fresh.summary["gradient_evaluations"]["total"]
        gaps, widths = differences(update, fresh)
        print(
            f"  gradients {ratio:.2f} x; CPU time {seconds / fresh_seconds:.2f} x. {len(gaps)} means differ by at most "
            f"{np.abs(gaps).max():.1f} Monte Carlo errors (root mean square {np.sqrt(np.mean(gaps**2)):.2f}); "
            f"95% intervals are {widths.min():.2f} to {widths.max():.2f} x as wide",
            flush=True,
        )
        previous = update


def timed_fit(name, end, seed, previous=None):
    """Return the results and the CPU seconds. There is no plan, which costs an update what it costs a fresh fit."""
    top, folder = open_study(name)
    document = {key: value for key, value in top.data.items() if key not in ("control", "derived")}
    with contextlib.chdir(folder):
        study = estimation.load_study(document | {"end": datetime.date.fromisoformat(end)})
    began = time.process_time()
    return estimation.run(study, seed=seed, previous=previous), time.process_time() - began


def described(results, seconds):
    posterior = results.summary["posterior"]
    least_ess = min(marginal["ess_bulk"] for marginal in posterior["parameters"].values())
    return (
        f"{results.summary['gradient_evaluations']['total']:>9,} gradients; {seconds:4.0f} CPU s; "
        f"tries {posterior['attempts']}; converged {posterior['converged']}; least ESS {least_ess:,.0f}"
    )


def differences(update, fresh):
    """Return for each parameter the gap between the two means, in its standard errors, and the intervals' ratio."""
    ours, theirs = (results.summary["posterior"]["parameters"] for results in (update, fresh))
    pairs = [(ours[name], theirs[name]) for name in theirs]
    gaps = [(first["mean"] - second["mean"]) / np.hypot(first["mcse"], second["mcse"]) for first, second in pairs]
    widths = [(first["upper"] - first["lower"]) / (second["upper"] - second["lower"]) for first, second in pairs]
    return np.array(gaps), np.array(widths)


BENCHMARKS = (updates, other_updates)
