"""A way to vary is one class. ``Trend`` stands in for a new file in estimation/parameters/varying."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

import epicalib
from estimation.parameters import entries
from estimation.parameters.block import Declaration, VaryingBlock, formula_in
from estimation.parameters.priors import Prior


@dataclass(frozen=True)
class Trend(VaryingBlock):
    varies = "trend"
    keys = ("slope_sd",)
    has_parts = True

    name: str

    @classmethod
    def read(cls, entry, name, level, description, time_unit):
        slope = Prior("Normal", {"mu": 0.0, "sigma": entry.number("slope_sd", positive=True)})
        parts = {f"{name}_level": (level, "at the start"), f"{name}_slope": (slope, "growth rate")}
        return Declaration(cls(name), formula_in(entry, f"{name}_level * exp({name}_slope * t)"), parts)


def test_a_new_way_to_vary_reaches_the_likelihood(monkeypatch, decay):
    monkeypatch.setitem(entries._WAYS_TO_VARY, Trend.varies, Trend)
    times = np.arange(1.0, 5.0)
    series = {"file": pd.DataFrame({"t": times, "n": [70, 50, 32, 20]}), "time": "t", "value": "n", "measures": "X"}
    parameters = {"k": {"between": [0.1, 1], "varies": "trend", "slope_sd": 0.2}}
    study = epicalib.load_study(
        {"model": decay, "start": 0, "parameters": parameters, "series": {"n": series | {"noise": "poisson"}}}
    )
    likelihood, level, slope = epicalib.Likelihood(study), 0.3, 0.1
    assert Trend("k") in study.blocks
    assert likelihood.unknowns.names == ["k_level", "k_slope"]

    cumulative_hazard = level / slope * np.expm1(slope * times)
    assert likelihood(np.array([level, slope])).means == pytest.approx(100 * np.exp(-cumulative_hazard), rel=1e-5)
