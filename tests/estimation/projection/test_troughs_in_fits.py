"""A fit's solver has few steps to spend, so a stiff model with many deep troughs can defeat it."""

import numpy as np
import pandas as pd
import pytest

from estimation import Likelihood
from estimation.projection.paths import FittedPaths

STIFF_SEIRS = {
    "time_unit": "year",
    "parameters": {"beta": 500, "onset": 1e5, "gamma": 50, "waning": 0.005},
    "states": {"S": 0.999999, "E": 0, "I": 1e-6, "R": 0},
    "transitions": {
        "infection": {"from": "S", "to": "E", "rate": "beta * S * I"},
        "illness": {"from": "E", "to": "I", "rate": "onset * E"},
        "recovery": {"from": "I", "to": "R", "rate": "gamma * I"},
        "loss": {"from": "R", "to": "S", "rate": "waning * R"},
    },
}


@pytest.mark.parametrize(("years", "runs_out_of_steps"), [(60, False), (400, True)])
def test_a_fit_says_when_its_solver_cut_a_trough_short(years, runs_out_of_steps):
    surveys = pd.DataFrame({"t": np.arange(1, years + 1), "share": 0.1})
    surveys.loc[3, "share"] = np.nan
    series = {"file": surveys, "time": "t", "value": "share", "measures": "S", "noise": "normal", "sd": 0.01}
    study = {"model": STIFF_SEIRS, "parameters": {"beta": {"between": [400, 600]}}, "series": {"share": series}}
    warnings = FittedPaths.of(Likelihood.of(study).unknowns, np.array([[500.0]])).warnings()
    assert any("did not solve the model accurately" in text for text in warnings) == runs_out_of_steps
