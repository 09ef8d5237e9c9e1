"""A parameter named R0, here the recovered at the start, is kept apart from the basic reproduction number."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from estimation import load_study, run, sample_posterior
from estimation.report.index_page import index_files
from estimation.results.summaries.regions import RegionsSummary

pytestmark = pytest.mark.slow

MODEL = {
    "parameters": {"beta": 1.7, "gamma": 0.5, "N": 763, "R0": 20},
    "states": {"S": "N - 1 - R0", "I": 1, "R": "R0"},
    "transitions": {
        "infection": {"from": "S", "to": "I", "rate": "beta * S * I / N"},
        "recovery": {"from": "I", "to": "R", "rate": "gamma * I"},
    },
}


@pytest.fixture
def study(write):
    in_bed = [3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4]
    write("d.csv", pd.DataFrame({"school": "A", "day": range(1, 15), "n": in_bed}).to_csv(index=False))
    series = {"file": "d.csv", "time": "day", "value": "n", "measures": "I"}
    parameters = {"beta": {"between": [0.5, 4]}, "R0": {"between": [20, 60]}}
    return {"model": MODEL, "parameters": parameters, "series": {"in_bed": series}}


def test_a_posteriors_table_and_draws_hold_both(study):
    posterior = sample_posterior(load_study(study), seed=1)
    draws, means = posterior.groups()["posterior"], posterior.table().set_index("parameter")["mean"]
    np.testing.assert_allclose(draws["derived_R0"], draws["beta"] / 0.5)
    assert 20 < means["R0"] < 60 and means["derived_R0"] == pytest.approx(means["beta"] / 0.5)
    assert posterior.derived["R0"].mean == means["derived_R0"]


def test_the_tables_of_regions_hold_both(study, scheduler):
    run(study | {"by": "school"}, "out", seed=1, scheduler=scheduler)
    row, medians = pd.read_csv("out/regions.csv").iloc[0], pd.read_csv("out/A/parameters.csv", index_col=0)["median"]
    assert 20 < row["R0_estimate"] < 60 and row["derived_R0_estimate"] == pytest.approx(row["beta_estimate"] / 0.5)
    assert list(medians[["R0", "derived_R0"]]) == pytest.approx(list(row[["R0_estimate", "derived_R0_estimate"]]))
    assert "Effective reproduction number" in Path("out/index.html").read_text(encoding="utf-8")

    # A summary need not say which estimates are derived.
    summary = json.loads(Path("out/summary.json").read_bytes())
    del summary["regions"]["A"]["derived"]
    assert b"Effective reproduction number" in index_files(Path("out"), RegionsSummary.from_dict(summary))["index.html"]
