"""A kind of data is one folder. Those in another_kind stand in for new ones in estimation/observations."""

from pathlib import Path

import numpy as np
import pytest
from scipy.stats import binom

import estimation
import estimation.observations
from estimation.observations.kinds import readers
from estimation.regions.identity import fingerprint
from simulators.errors import InputError

STUDY = """
model = "sir"

[parameters]
immune = { prior = "Beta", alpha = 2, beta = 2 }

[surveys.spring]
file = "survey.csv"
positive = "antibodies"
tested = "sera"
chance = "immune"
"""
ROWS = "town,antibodies,sera\nAsh,12,80\nElm,33,120\n"


@pytest.fixture(autouse=True)
def new_kinds(monkeypatch, write):
    folders = [*estimation.observations.__path__, str(Path(__file__).parent / "another_kind")]
    monkeypatch.setattr(estimation.observations, "__path__", folders)
    readers.cache_clear()
    write("study.toml", STUDY)
    write("survey.csv", ROWS)
    yield
    readers.cache_clear()


def test_check_shows_it(epicalib):
    lines = "Surveys spring, from survey.csv\n  2 of 2 rows kept\n  people: 200\n  positive: 45\n"
    assert lines in epicalib("check study.toml").out
    assert epicalib("check study.toml --json").json["surveys"] == {"spring": {"people": 200, "positive": 45}}


def test_its_mistakes_are_told_with_the_others(write):
    write("study.toml", "seed = -1\n" + STUDY)
    write("survey.csv", ROWS.replace("12,80", "81,80"))
    with pytest.raises(InputError, match=r"(?s)survey.csv, row 2.* is more than were tested.*\(seed\)"):
        estimation.load_study("study.toml")
    with pytest.raises(InputError, match=r"\[visits.NAME\], \[censuses.NAME\], \[surveys.NAME\] or \[events\]"):
        estimation.load_study({"model": "sir"})


def test_it_has_regions_whose_fingerprints_follow_their_own_rows(epicalib, write):
    def fingerprints():
        return [fingerprint(estimation.load_study("study.toml", region=town)) for town in ("Ash", "Elm")]

    write("study.toml", 'by = "town"\n' + STUDY)
    regions = epicalib("check study.toml --json").json["regions"]
    assert {town: facts["surveys"]["spring"]["people"] for town, facts in regions.items()} == {"Ash": 80, "Elm": 120}
    ash, elm = fingerprints()
    write("survey.csv", ROWS.replace("33,120", "34,120"))
    later_ash, later_elm = fingerprints()
    assert later_ash == ash
    assert later_elm != elm


def test_it_is_fitted_kept_and_reported():
    results = estimation.run("study.toml", "results", method="mle", seed=1)
    assert results.converged
    mle = results.summary["mle"]
    assert mle["parameters"]["immune"]["estimate"] == pytest.approx(45 / 200, rel=1e-5)
    assert mle["log_likelihood"] == pytest.approx(binom.logpmf([12, 33], [80, 120], 45 / 200).sum(), abs=1e-8)
    assert results.summary["study"]["surveys"] == {"spring": {"people": 200, "positive": 45}}
    assert Path("results/data/survey.csv").read_text(encoding="utf-8") == "antibodies,sera\n12,80\n33,120\n"
    (kept,) = estimation.load_fit("results").unknowns.study.observations
    assert kept.positive.tolist() == [12, 33]
    Path("results/report.html").unlink()
    report = estimation.write_report(estimation.load_results("results"))
    assert "people: 200; positive: 45" in report.read_text(encoding="utf-8")


def test_a_kind_on_the_path_is_checked_against_it(decay, write):
    """X(t) = X0·exp(−k·t), so the estimate of X0 is the sum of the counts over that of exp(−k·t)."""
    times, counts = np.array([1, 2, 5]), np.array([70, 58, 25])
    write("counts.csv", "t,n\n1,70\n2,58\n5,25\n")
    census = {"file": "counts.csv", "time": "t", "value": "n", "measures": "X"}
    study = {"model": decay, "parameters": {"X0": {"prior": "auto"}}, "censuses": {"left": census}}
    results = estimation.run(study, "results", method="mle", seed=1)
    initial = counts.sum() / np.exp(-0.3 * times).sum()
    assert results.summary["mle"]["parameters"]["X0"]["estimate"] == pytest.approx(initial, rel=1e-5)
    assert results.summary["study"]["end"] == 5
    assert results.summary["fit"]["left"]["inside"] == 3
    assert results.tables["fit"]["observed"].tolist() == counts.tolist()
    assert "3 of 3 points lie in the band" in Path("results/report.html").read_text(encoding="utf-8")
    with pytest.raises(InputError, match="censuses 'left' has 70 at t = 1, but the model gives X = 0"):
        estimation.run(study | {"parameters": {"X0": 0, "k": {"between": [0.1, 1]}}}, method="mle")


def test_two_kinds_on_the_path_cannot_share_a_name(decay, write):
    keys = {"file": write("counts.csv", "t,n\n1,70\n2,58\n"), "time": "t", "value": "n", "measures": "X"}
    with pytest.raises(InputError, match=r"\(censuses.left\): \[series.left\] has the same name"):
        estimation.load_study({"model": decay, "series": {"left": keys}, "censuses": {"left": keys}})
