"""Updating a study of many regions, each from its own previous fit."""

import json
from pathlib import Path

import pytest

from estimation import InputError, run

pytestmark = [pytest.mark.slow, pytest.mark.fitting]

PEOPLE = {"A": 1000, "B": 5000, "C": 2000}


def add_rows(*rows):
    with Path("cases.csv").open("a") as stream:
        stream.writelines(f"{row}\n" for row in rows)


def new_rows(results):
    return {name: each and each["series"]["cases"]["new_rows"] for name, each in results.summary["changes"].items()}


def stopping_at(words):
    def say(line):
        if words in line:
            raise KeyboardInterrupt

    return say


def test_each_region_starts_from_its_own_fit_and_an_update_in_place_can_be_taken_up_again(regions, scheduler):
    regions(PEOPLE)
    options = {"seed": 1, "scheduler": scheduler, "previous": "out"}
    assert new_rows(run("study.toml", "out", **options)) == dict.fromkeys(PEOPLE)
    add_rows("A,11,9", "B,11,52", "B,12,47")
    with pytest.raises(KeyboardInterrupt):
        run("study.toml", "out", progress=stopping_at("1 of 2 regions"), **options)
    update = run("study.toml", "out", **options)
    assert update.summary["fitted"] == 1 and new_rows(update) == {"A": 1, "B": 2, "C": None}
    assert all(update.summary["changes"][name]["warm_start"] for name in "AB")
    assert "What changed" in Path("out/index.html").read_text(encoding="utf-8")
    add_rows("A,12,11")
    assert new_rows(run("study.toml", "out", **options)) == {"A": 1, "B": None, "C": None}

    one = run("study.toml", region="B", method="mle", previous="out")
    assert one.summary["changes"]["previous_end"] == "t = 12"
    with pytest.raises(InputError, match="of one fit"):
        run("study.toml", "other", previous=one)
    with pytest.raises(InputError, match="of many regions"):
        run("boarding_school", previous="out")
    Path("out/C/fit.csv").write_text("damaged")
    other = run("study.toml", "other", method="mle", **options)
    assert new_rows(other) == {"A": 0, "B": 0, "C": None} and other.converged
    assert any(warning.startswith("The previous fit of C could not be used") for warning in other.warnings)


def test_pooled_regions_are_fitted_afresh_and_their_joint_draws_outlast_an_interruption(regions, scheduler):
    regions({"A": 1000, "B": 5000}, pooled=True)
    options, said = {"seed": 1, "scheduler": scheduler}, []
    run("study.toml", "before", method="mle", **options)
    add_rows("A,11,9")
    with pytest.raises(KeyboardInterrupt):
        run("study.toml", "out", previous="before", progress=stopping_at("2 to fit"), **options)
    joint_fit = json.loads(Path("out/.regions.json").read_text())["pooled"]
    update = run("study.toml", "out", previous="before", progress=said.append, **options)
    assert "Using the interrupted run's draws" in said and not Path(".out.stages-epicalib").exists()
    assert new_rows(update) == {"A": 1, "B": 0}
    assert json.loads(Path("out/A/summary.json").read_text())["changes"]["why_fresh"] == "the regions are pooled"
    assert update.summary["pooled"] == joint_fit
