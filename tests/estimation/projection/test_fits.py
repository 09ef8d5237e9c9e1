import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tomli_w

from estimation import load_fit, run

STUDY = {"parameters": {"k": {"between": [0.1, 1]}, "X0": {"between": [50, 200]}}}


@pytest.fixture
def fitted(decay, write):
    def fit(method):
        series = {"file": write("d.csv", "t,n\n1,70\n2,58\n3,38\n"), "time": "t", "value": "n", "measures": "X"}
        return run(
            {"model": decay, **STUDY, "series": {"s": {**series, "noise": "poisson"}}}, "fit", method=method, seed=1
        )

    return fit


@pytest.mark.slow
@pytest.mark.fitting
def test_each_path_takes_one_posterior_draw(fitted, epicalib):
    draws = fitted("bayes").groups["posterior"]
    start, survival = draws["X0"].to_numpy().ravel(), np.exp(-6 * draws["k"].to_numpy().ravel())
    done = epicalib("simulate --from fit --runs 4000 --until 6 --every 6 -o ode.csv --json")
    assert (done.status, done.json["warnings"]) == (0, [])
    np.testing.assert_allclose(
        np.sort(pd.read_csv("ode.csv").query("time == 6")["X"]), np.sort(start * survival), rtol=1e-7
    )

    epicalib("simulate --from fit --method ssa --runs 4000 --until 6 --seed 1 -o ssa.csv --plot p.png --bands b.csv")
    last = pd.read_csv("ssa.csv").query("time == 6")["X"]
    chance = np.mean(start * survival * (1 - survival))
    assert abs(last.mean() - np.mean(start * survival)) < 4 * np.sqrt(chance / 4000)
    assert abs(last.var() - chance - np.var(start * survival)) < 4 * np.std((last - last.mean()) ** 2) / np.sqrt(4000)
    assert Path("p.png").stat().st_size and list(pd.read_csv("b.csv"))[-2:] == ["mean", "ode"]


def test_an_mle_fit_says_so_and_a_change_holds_from_the_start_of_the_simulation(fitted):
    best = {name: entry["estimate"] for name, entry in fitted("mle").summary["mle"]["parameters"].items()}
    simulation = load_fit("fit", {"k": 1.0}).simulate(5, from_end=True)
    assert simulation.times.tolist() == [3, 4, 5]
    assert simulation.states[0, -1, 0] == pytest.approx(best["X0"] * np.exp(-3 * best["k"] - 2))
    assert "no posterior" in simulation.warnings[0]


@pytest.mark.slow
def test_a_folder_with_an_automatic_prior_reopens_and_reruns_in_any_order_of_its_parameters(decay, write):
    series = {"file": write("d.csv", "t,n\n1,70\n2,58\n3,38\n"), "time": "t", "value": "n", "measures": "X"}
    parameters = {"X0": {"prior": "auto"}, "k": {"between": [0.1, 1]}}
    study = {"model": decay, "parameters": parameters, "series": {"s": {**series, "noise": "poisson"}}}
    best = run(study, "fit", method="mle", seed=1).summary["mle"]["parameters"]
    assert run("fit/study.toml", method="mle").summary["mle"]["parameters"] == best

    document = tomllib.loads(Path("fit/study.toml").read_text())
    document["parameters"] = dict(reversed(document["parameters"].items()))
    Path("fit/study.toml").write_text(tomli_w.dumps(document))
    last = load_fit("fit").simulate(3).states[0, -1, 0]
    assert last == pytest.approx(best["X0"]["estimate"] * np.exp(-3 * best["k"]["estimate"]))


def test_each_run_has_its_own_future_for_a_walk(decay, write):
    series = {
        "file": write("d.csv", "t,n\n1,70\n2,58\n"),
        "time": "t",
        "value": "n",
        "measures": "X",
        "noise": "poisson",
    }
    walk = {"between": [0.1, 1], "varies": "random_walk", "every": 2, "step_sd": 0.2}
    run({"model": decay, "parameters": {"k": walk}, "series": {"s": series}}, "fit", method="mle")
    fit = load_fit("fit")
    knots = fit.draws(2000, 10, seed=1).curves["k"].values
    assert abs((knots[:, -1] - knots[:, 1]).std() - 0.4) < 4 * 0.4 / np.sqrt(4000)
    np.testing.assert_array_equal(fit.draws(5, 6, seed=1).curves["k"].values, knots[:5, :4])
