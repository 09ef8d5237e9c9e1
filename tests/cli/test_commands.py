import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest


def test_simulate_writes_run_time_and_states(epicalib):
    done = epicalib("simulate sir --until 10 --every 4 --set beta=0 --set I0=100 -o p.csv --json")
    table = pd.read_csv("p.csv")
    assert (done.status, done.json["format"], done.json["events"], done.json["warnings"]) == (0, 1, 0, [])
    assert list(table) == ["run", "time", "S", "I", "R"]
    np.testing.assert_allclose(table["I"], 100 * np.exp(-0.2 * np.array([0, 4, 8, 10])), rtol=1e-8)


def test_a_simulated_log_gives_back_its_rates(epicalib):
    done = epicalib("simulate sir --method ssa --runs 20 --until 80 --seed 3 -o p.csv --events e.csv --json")
    log = pd.read_csv("e.csv")
    assert (list(log), len(log)) == (["run", "time", "transition"], done.json["events"])
    rates = epicalib("rates sir --events e.csv --until 80 --json").json["rates"]
    assert rates["gamma"]["events"] == pd.read_csv("p.csv").query("time == 80")["R"].sum()
    for name, true in {"beta": 0.5, "gamma": 0.2}.items():
        assert abs(rates[name]["estimate"] - true) < 4 * true / np.sqrt(rates[name]["events"])


def test_check_shows_the_data_in_model_time(epicalib):
    series = epicalib("check boarding_school --json").json["series"]["in_bed"]
    assert series["time"] == list(range(1, 15))
    assert series["value"] == [3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4]
    assert "exposure: 40,248" in epicalib("check porto_alegre").out


@pytest.mark.slow
def test_control_writes_its_tables_and_plots(epicalib):
    done = epicalib("control covid_seihr -o plan --json")
    assert (done.status, done.json["converged"]) == (0, True)
    assert (done.json["objective"], done.json["baseline"]) == pytest.approx((76.290040, 203.77236), rel=1e-5)
    assert list(pd.read_csv("plan/plan.csv")) == ["time", "u1"]
    assert Path("plan/figures/projection.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_mle_stops_before_sampling_and_its_folder_stands_alone(epicalib):
    first = epicalib("run boarding_school --method mle -o first --set gamma=0.5 --json")
    assert first.status == 0
    assert first.json == json.loads(Path("first/summary.json").read_text())
    assert "posterior" not in first.json
    assert first.json["mle"]["derived"]["R0"]["estimate"] == pytest.approx(
        first.json["mle"]["parameters"]["beta"]["estimate"] / 0.5
    )
    assert not Path("first/posterior.nc").exists()
    Path("first").rename("moved")
    assert epicalib("run moved/study.toml --method mle -o second --json").json == first.json


def test_the_lists_name_what_is_built_in(epicalib):
    assert {"sir", "covid_hospital", "dengue_sirsi"} <= epicalib("models --json").json["models"].keys()
    assert "porto_alegre" in epicalib("examples").out


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("run boarding_scool -o out", "Did you mean 'boarding_school'"),
        ("run boarding_school -o out --method mel", "Did you mean 'mle'"),
        ("run boarding_school -o out --set gama=1", "Did you mean 'gamma'"),
        ("run boarding_school -o out --set I0=0", "series 'in_bed' has 3 at t = 1, 1978-01-22"),
        ("run boarding_school -o out --seed -1", "cannot be a seed"),
        ("simulate sir --until 5 -o p.csv --set beta=fast", "'fast' is not a number"),
        ("simulate sir --until 5 -o p.csv --set beta=nan", "'nan' is not a number"),
        ("simulate sir --until 5 -o p.csv --set I=-1", "initial state I is negative"),
        ("simulate sir --until 0 -o p.csv", "--until"),
        ("simulate sir --until 5 --method ssa -o p.csv --events p.csv", "also given for -o"),
        ("rates boarding_school", "need stays, an event log or visits"),
        ("rates sir --events e.csv", "--until"),
        ("control sir --only v", "'v' is not a control"),
        ("analyze sir --sweep beta=2:1", "not a range"),
        ("analyze cvd_seihr --sweep mu=0.1,0.2", "no R0 to follow"),
        ("reproduce covid", "Did you mean"),
        ("report nowhere", "not a results folder"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(epicalib, command, message):
    done = epicalib(command, "--json")
    assert (done.status, done.out, list(Path().iterdir())) == (2, "", [])
    assert message in done.err


@pytest.mark.parametrize(("command", "unneeded"), [("--help", {"numpy"}), ("check porto_alegre", {"pymc", "numba"})])
@pytest.mark.slow
def test_light_commands_import_no_heavy_library(command, unneeded):
    words = [sys.executable, "-X", "importtime", "-m", "epicalib", *command.split()]
    log = subprocess.run(words, capture_output=True, text=True, check=True).stderr
    imported = {line.rpartition("|")[2].strip() for line in log.splitlines()}
    assert "typer" in imported
    assert not imported & unneeded


@pytest.mark.slow
def test_simulate_follows_a_plan_and_prints_its_seed_and_summary(epicalib):
    objective = epicalib("control sir -o plan --json").json["objective"]
    epicalib("simulate sir --plan plan/plan.csv --until 100 --every 0.05 -o ode.csv")
    path, plan = pd.read_csv("ode.csv"), pd.read_csv("plan/plan.csv")
    cost = path["I"] + 50 * np.interp(path["time"], plan["time"], plan["u"]) ** 2
    assert np.trapezoid(cost, path["time"]) == pytest.approx(objective, rel=1e-4)
    done = epicalib("simulate sir --method ssa --runs 50 --until 100 -o p.csv --plot p.svg")
    assert all(words in done.out for words in ("Seed ", "early extinction", "Final size", "Time of the peak of I"))
    assert "<svg" in Path("p.svg").read_text(encoding="utf-8")


def test_rates_writes_groups_and_curves(epicalib):
    done = epicalib("rates heart_failure -o out --json")
    assert [effect["level"] for effect in done.json["effects"]] == [None, "male", None, "yes", "yes"]
    assert len(pd.read_csv("out/effects.csv")) == 5 and done.json["mle"]["converged"]
    assert len(done.json["groups"]) == len(pd.read_csv("out/rates_by_group.csv")) == 2 + 3 + 6
    assert Path("out/figures/stays_1.png").is_file()


def test_the_printed_estimators_are_never_the_default(epicalib):
    epicalib("simulate covid_seihr --method ssa --until 100 --seed 1 -o p.csv --events e.csv")
    usual, printed = (
        epicalib("rates covid_seihr --events e.csv --until 100 --json", flag) for flag in ("", "--as-printed")
    )
    assert (usual.json["rates"]["beta"]["method"], usual.json["warnings"]) == ("closed form", [])
    assert printed.json["rates"]["alpha"]["estimate"] == printed.json["rates"]["epsilon"]["estimate"]
    assert "badly biased" in printed.err


@pytest.mark.slow
def test_analyze_gives_the_contracts_keys_and_its_plots(epicalib):
    done = epicalib(
        "analyze covid_seihr --sweep beta=0.01:0.1:4 --range beta=0.05:0.1 --range mu_c=0.2:0.4 -o out --json"
    )
    assert done.json["R0"]["value"] == pytest.approx(6.9477591)
    assert [(e["stable"], e["controllability_rank"], len(e["eigenvalues"][0])) for e in done.json["equilibria"]] == [
        (False, 1, 2),
        (True, 5, 2),
    ]
    assert done.json["sensitivity"]["R0"]["beta"] == pytest.approx(1)
    assert done.json["sweep"]["values"] == pytest.approx(6.9477591 / 0.0732 * np.array([0.01, 0.04, 0.07, 0.1]))
    assert {path.stem for path in Path("out/figures").iterdir()} == {
        "flow",
        "sensitivity",
        "global_sensitivity",
        "sweep",
        "sweep_paths",
    }
    assert "There is no R0" in epicalib("analyze cvd_seihr").out
    assert r"\frac{d\lambda_{I}}{dt}" in epicalib("analyze sir --latex").out


@pytest.mark.slow
def test_strategies_include_doing_nothing_and_an_impossible_limit_exits_3(epicalib, write):
    done = epicalib("control dengue_sirsi --strategies -o out --json")
    objectives = {tuple(row["controls"]): row["objective"] for row in done.json["strategies"]}
    assert objectives == pytest.approx(
        {(): 0.5924226, ("u",): 0.3746781, ("p",): 0.5755545, ("u", "p"): 0.2517885}, rel=1e-5
    )
    done = epicalib("control", write("m.toml", 'extends = "sir"\n[objective]\nconstraints = ["I <= 0.5"]\n'), "--json")
    assert (done.status, done.json["converged"]) == (3, False)
    assert "broken from the start" in done.err
