import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from estimation import example_studies, load_results
from estimation.inference.libraries import az, group

pytestmark = [pytest.mark.fitting, pytest.mark.slow]


def test_the_main_job_converges_for_three_seeds_and_repeats_itself(demo, epicalib):
    runs = {1: demo}
    for seed in (2, 3):
        runs[seed] = epicalib(f"run porto_alegre -o results --seed {seed} --json")
    for seed, done in runs.items():
        summary = done.json
        assert (done.status, summary["seed"]) == (0, seed)
        assert not summary["warnings"]
        assert all(check["fits"] for check in summary["stage_checks"]["icu"].values())
        assert summary["posterior"]["converged"] and summary["control"]["converged"]
        assert summary["control"]["objective"] < summary["control"]["baseline"]
        # With stages, a rate is still events over exposure, but for the 8% of stays that the span cuts short.
        death, standard_error = summary["posterior"]["parameters"]["mu_h"], 1348**0.5 / 40248
        assert abs(death["mean"] - 1348 / 40248) < standard_error / 2
        assert death["sd"] == pytest.approx(standard_error, rel=0.1)
    assert runs[1].json["posterior"] != runs[2].json["posterior"]
    again = epicalib("run results/study.toml -o again --json").json
    assert again | {"study": None, "privacy": None} == summary | {"study": None, "privacy": None}  # other files' names
    assert again["study"]["stays"] == summary["study"]["stays"]

    draws = group(az.from_netcdf("results/posterior.nc"), "posterior")
    assert draws["R_t"].shape == (4, 1000, 15)
    assert float(draws["R_t"][..., 3].mean()) == pytest.approx(summary["posterior"]["parameters"]["R_t[3]"]["mean"])
    beds = pd.read_csv("results/fit.csv").query("series == 'icu (in H)'")
    assert (beds["observed"].iloc[0], beds["observed"].iloc[-1]) == (33, 209)
    assert list(summary["study"]["series"]) == ["admissions"]
    plan = pd.read_csv("results/plan.csv")
    assert (plan["time"].iloc[0], plan["date"].iloc[-1], plan["u1"].max()) == (184, "2021-01-29", 0)
    assert "current measures continue" in Path("results/report.html").read_text(encoding="utf-8")
    np.testing.assert_array_equal(group(load_results("results").to_arviz(), "posterior")["I0"], draws["I0"])


def test_a_fit_that_falls_short_tries_again_then_exits_3_with_advice_and_no_plan(epicalib, write):
    folder = example_studies()["boarding_school"].parent
    write("in_bed.csv", (folder / "in_bed.csv").read_bytes())
    write("s.toml", (folder / "study.toml").read_text() + "[control]\nhorizon = 9\n[sampler]\ndraws = 10\ntune = 50\n")
    done = epicalib("run s.toml -o out --seed 1")
    summary = json.loads(Path("out/summary.json").read_text())
    assert (done.status, summary["posterior"]["converged"], summary["posterior"]["attempts"]) == (3, False, 2)
    assert "under [sampler]" in done.err
    assert "control" not in summary
    assert "Do not rely on these results" in Path("out/report.html").read_text(encoding="utf-8")


def test_greek_names_reach_the_posterior_file(epicalib, write):
    write("m.toml", '[parameters]\nλ = 1\n[states]\nX = 0\n[transitions]\nin = { to = "X", rate = "λ" }\n')
    write("e.csv", "time,transition\n" + "".join(f"{t},in\n" for t in range(1, 8)))
    prior = 'λ = { prior = "Gamma", alpha = 2, beta = 3 }'
    write("s.toml", f'model = "m.toml"\n[parameters]\n{prior}\n[events]\nfile = "e.csv"\nuntil = 10\n')
    rate = epicalib("run s.toml -o out --seed 1 --json").json["posterior"]["parameters"]["λ"]
    assert rate["ess_bulk"] >= 400
    assert abs(rate["mean"] - 9 / 13) < 4 * rate["mcse"]  # conjugate: Gamma(2 + 7, 3 + 10)
    assert "λ" in load_results("out").groups["posterior"]
