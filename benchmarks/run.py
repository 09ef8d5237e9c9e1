"""Measure speed and memory, each beside a peer in the same run. Name benchmarks to run those, not the peers' table."""

import importlib
import sys
import tempfile
from pathlib import Path

import drafts
import fits
import forecasts
import nowcasts
import numpy as np
import pandas as pd
import regions
import updates
from filtered_rates import filtered_rates
from hazard_ratios import hazard_ratios
from lower_bounds import lower_bounds
from measuring import EPICALIB, fastest, in_process, show
from peers.models import PLANNED
from peers.table import publish
from plans_by_level import plans_by_level, vaccine_priority
from scenarios import scenarios
from stay_forms import stay_forms

import estimation
import simulators

PEERS = (
    "gillespie",
    "gradients",
    "posteriors",
    "particles",
    "control",
    "startup",
    "first_run",
    "all_regions",
    "growth",
    "records",
    "age_groups",
)


def demo(folder):
    """The main job, with empty caches and again with full ones. The peer is `import pymc`."""
    peer = in_process([sys.executable, "-c", "import pymc"])
    caches = {"EPICALIB_CACHE": str(folder / "kernels")}
    for seed, state in (("1", "cold"), ("2", "warm"), ("3", "warm")):
        ours = in_process([*EPICALIB, "run", "porto_alegre", "-o", folder / "results", "--seed", seed], **caches)
        show(f"Main job, seed {seed}, {state}: time", ours[0], peer[0], "s")
        show(f"Main job, seed {seed}, {state}: memory", ours[1], peer[1], "MB")


def event_log(folder):
    """Rates from a log of ten million events. The peer is `pandas.read_csv`, which only reads it."""
    log, model = folder / "events.csv", ["covid_seihr", "--until", "100"]
    runs = ["--runs", "9900", "--every", "100", "--seed", "1", "-o", folder / "paths.csv"]
    writing = in_process([*EPICALIB, "simulate", *model, "--method", "ssa", *runs, "--events", log])
    with log.open("rb") as lines:
        print(f"The log holds {sum(1 for _ in lines) - 1:,} events.")
    peer = in_process([sys.executable, "-c", "import pandas, sys; pandas.read_csv(sys.argv[1])", log])
    reading = in_process([*EPICALIB, "rates", *model, "--events", log])
    for label, (seconds, megabytes) in {"Writing the log": writing, "Rates from the log": reading}.items():
        show(f"{label}: time", seconds, peer[0], "s")
        show(f"{label}: memory", megabytes, peer[1], "MB")


def line_list(folder):
    """A line list with an id, an onset date, a region and an age. The peer is `pandas.read_csv`, parsing the dates."""
    for rows, form in ((250_000, "%Y-%m-%d"), (10**6, "%Y-%m-%d"), (4 * 10**6, "%Y-%m-%d"), (10**6, "%d/%m/%Y")):
        rng, path = np.random.default_rng(1), folder / "cases.csv"
        dates = pd.date_range("2020-01-01", periods=700).strftime(form).to_numpy()
        columns = {"onset": rng.choice(dates, rows), "region": rng.choice(["North", "South", "East"], rows)}
        pd.DataFrame(columns | {"age": rng.integers(0, 100, rows)}).to_csv(path, index_label="id")
        study = {"model": "sir", "series": {"cases": {"file": path, "time": "onset", "measures": "infection"}}}
        peer = fastest(lambda path=path, form=form: pd.read_csv(path, parse_dates=["onset"], date_format=form))[0]
        seconds, loaded = fastest(lambda study=study: estimation.load_study(study))
        assert loaded.series[0].values.sum() == rows
        show(f"{rows:,} rows, dated {form}", seconds, peer, "s")


def agreement(_):
    """Both methods, after 50 seeded changes of every parameter, weight and horizon by a factor of up to 2."""
    for name in PLANNED:
        model, gaps, failures = simulators.load_model(name), [], 0
        for seed in range(50):
            rng = np.random.default_rng(seed)
            values = {key: model.inputs[key] * 2 ** rng.uniform(-1, 1) for key in model.parameters}
            values |= {"p": min(values["p"], 1.0)} if "p" in values else {}  # a vaccine's effect is a share
            horizon = model.objective.horizon * 2 ** rng.uniform(-1, 1)
            plans = [simulators.optimal_plan(model, horizon, values=values, method=m) for m in ("sweep", "direct")]
            gaps.append(abs(plans[0].objective / plans[1].objective - 1))
            failures += sum(not plan.converged for plan in plans)
        print(f"{name:<20}largest relative gap {max(gaps):.1e}; {failures} of 100 did not converge", flush=True)


if __name__ == "__main__":
    others = {
        benchmark.__name__: benchmark
        for benchmark in (
            demo,
            event_log,
            line_list,
            lower_bounds,
            filtered_rates,
            hazard_ratios,
            stay_forms,
            scenarios,
            plans_by_level,
            vaccine_priority,
            agreement,
            *drafts.BENCHMARKS,
            *fits.BENCHMARKS,
            *forecasts.BENCHMARKS,
            *nowcasts.BENCHMARKS,
            *regions.BENCHMARKS,
            *updates.BENCHMARKS,
        )
    }
    if unknown := set(sys.argv[1:]) - {*PEERS, *others}:
        sys.exit(f"There is no benchmark {min(unknown)}. Choose from: {', '.join([*PEERS, *others])}")
    for name in sys.argv[1:] or PEERS:
        benchmark = others.get(name) or getattr(importlib.import_module(f"peers.{name}"), name)
        print(f"\n{name}: {benchmark.__doc__}")
        if name in PEERS:
            publish(name, benchmark())
        else:
            with tempfile.TemporaryDirectory() as scratch:
                benchmark(Path(scratch))
