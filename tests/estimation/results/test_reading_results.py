"""Whatever takes a folder takes Results, and no edit of a folder goes unnoticed."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from estimation import InputError, estimate_rates, load_fit, load_results, run, write_report
from estimation.results.folder import record
from estimation.results.formats import read_result_table

DECAY = {
    "parameters": {"k": 0.3, "X0": 100},
    "states": {"X": "X0"},
    "transitions": {"leave": {"from": "X", "rate": "k * X"}},
}


def study(counts=(70, 58, 38)):
    series = {"file": pd.DataFrame({"t": [1, 2, 3], "n": counts}), "time": "t", "value": "n", "measures": "X"}
    return {"model": DECAY, "parameters": {"k": {"between": [0.1, 1]}}, "series": {"s": {**series, "noise": "poisson"}}}


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    return run(study(), tmp_path_factory.mktemp("first") / "fit", method="mle", seed=1)


@pytest.fixture
def folder(fitted):
    return Path(shutil.copytree(fitted.folder, "fit"))


def edit(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new, 1), encoding="utf-8")


def test_results_give_the_same_fit_as_their_folder(fitted):
    expected = load_fit(fitted.folder, {"X0": 50}).simulate(5, runs=20, seed=1).states
    for results in (fitted, load_results(fitted.folder), run(study(), method="mle", seed=1)):
        np.testing.assert_allclose(load_fit(results, {"X0": 50}).simulate(5, runs=20, seed=1).states, expected)


def test_results_with_no_folder_get_a_report_where_they_are_told():
    results = run(study(), method="mle", seed=1)
    with pytest.raises(InputError, match="no folder"):
        write_report(results)
    assert "<html" in write_report(results, "report").read_text(encoding="utf-8")
    assert {path.name for path in Path("report").iterdir()} == {"report.html", "figures", "manifest.json"}


def test_results_are_not_joined_to_a_later_run_in_their_folder(folder):
    earlier = load_results(folder)
    run(study((90, 80, 75)), folder, method="mle", seed=1)
    with pytest.raises(InputError, match="changed"):
        load_fit(earlier)
    with pytest.raises(InputError, match="no longer holds these results"):
        write_report(earlier)


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("model.toml", "100", "5000"),
        ("study.toml", "poisson", "negative_binomial"),
        ("data/s_dataframe.csv", "58", "580"),
        ("mle_draws.csv", "0.", "9."),
        ("summary.json", '"seed": 1', '"seed": 2'),
    ],
)
def test_every_command_that_runs_a_fit_on_names_an_edited_file(folder, fitted, epicalib, name, old, new):
    edit(folder / name, old, new)
    commands = [
        "forecast fit",
        "simulate --from fit --until 5 -o s.csv",
        "control --from fit",
        f"compare fit {fitted.folder}",
    ]
    for command in commands:
        done = epicalib(command)
        assert (done.status, f"{name} was changed" in done.err) == (2, True), command


def test_an_edited_study_leaves_the_findings_readable_and_is_a_new_run(folder, fitted):
    edit(folder / "study.toml", "poisson", "negative_binomial")
    assert "study.toml was changed since the run" in load_results(folder).warnings[-1]
    assert len(run(folder / "study.toml", method="mle").tables["parameters"]) > len(fitted.tables["parameters"])


def test_a_comment_is_no_edit_and_a_folder_without_its_data_still_has_its_findings(folder, fitted):
    edit(folder / "model.toml", "# The model", "# Checked on Monday. The model")
    assert load_fit(folder).converged
    shutil.rmtree(folder / "data")
    assert load_results(folder).warnings == fitted.warnings
    with pytest.raises(InputError, match=r"data/s_dataframe\.csv was removed"):
        load_fit(folder)


def test_a_folder_with_no_manifest_opens_with_a_warning(folder):
    (folder / "manifest.json").unlink()
    assert any("manifest.json is missing" in warning for warning in load_fit(folder).warnings)


def test_results_renew_the_report_in_their_own_folder(fitted):
    (fitted.folder / "report.html").unlink()
    assert write_report(fitted) == fitted.folder / "report.html" and load_results(fitted.folder).edits == []


def test_a_folder_that_was_fitted_to_a_mistyped_year_opens_and_says_so():
    admitted = pd.date_range("2021-03-01", periods=12)
    table = pd.DataFrame({"in": admitted, "out": admitted + pd.Timedelta(days=3), "how": "home"})
    table.loc[4, "out"] += pd.DateOffset(years=1)
    stays = {"file": table, "state": "X", "enter": "in", "leave": "out", "outcome": "how", "trust_times": True}
    run({**study(), "series": {}, "stays": {"s": {**stays, "transitions": {"home": "leave"}}}}, "fit", method="mle")
    edit(Path("fit/study.toml"), "trust_times = true", "")  # as a version without the check wrote it
    record(Path("fit"), [Path("fit/study.toml")])
    assert any("mistyped time" in warning and "row 6" in warning for warning in load_fit("fit").warnings)


def test_the_options_of_rates_and_run_are_arguments():
    log = pd.DataFrame({"time": [1.0, 3.0], "transition": "leave"})
    rates = estimate_rates(DECAY, "rates", events=log, until=4, runs=2, values={"X0": 2})
    written = read_result_table(Path("rates/rates.csv"))
    assert rates.rates["k"].estimate == written["estimate"][0] == pytest.approx(2 / (4 + 8))
    with pytest.raises(InputError, match="until: this argument is missing"):
        estimate_rates(DECAY, events=log)
    regional = study() | {"by": "area"}
    table = regional["series"]["s"]["file"]
    regional["series"]["s"]["file"] = pd.concat([table.assign(area="a"), table.assign(area="b", n=5)])
    assert run(regional, region="a", method="mle").tables["fit"]["observed"].tolist() == [70, 58, 38]


def test_counts_that_an_earlier_release_fitted_by_their_geometric_mean_are_pointed_out():
    correlated = study()
    correlated["series"]["s"] |= {"autocorrelated": True, "sd": 0.2, "rho": 0.5}
    del correlated["series"]["s"]["noise"]
    noise = run(correlated, "fit", method="mle", seed=1).summary["study"]["series"]["s"]["noise"]
    assert not any("geometric" in warning for warning in load_fit("fit").warnings)
    edit(Path("fit/summary.json"), f'"noise": "{noise}"', '"noise": "AR(1) errors on the log scale"')
    record(Path("fit"), [Path("fit/summary.json")])
    assert any("fitted s by the geometric mean" in warning for warning in load_fit("fit").warnings)
