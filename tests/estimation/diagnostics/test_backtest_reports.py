"""What a backtest passes on from its forecasts, and its arguments in Python."""

import inspect
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import typer

from epicalib.cli import app
from estimation import InputError, backtest
from estimation.diagnostics.baseline import no_change

DAYS = pd.date_range("2021-03-01", periods=42)
QUICK = {"method": "mle", "seed": 1}
# Six leave each day, however few are left.
LEAKING = {
    "parameters": {"arrivals": 5},
    "states": {"H": 150},
    "transitions": {"admission": {"to": "H", "rate": "arrivals"}, "discharge": {"from": "H", "rate": "6"}},
}


@pytest.fixture
def study():
    """Rare admissions by day and by week, in two regions. At 0.7 a day, H is empty after 150 / 5.3 = 28 days."""
    rng = np.random.default_rng(1)

    def series(dates, mean, **keys):
        rows = pd.DataFrame({"date": dates.repeat(2), "region": ["North", "South"] * len(dates)})
        rows["n"] = rng.poisson(mean, len(rows))
        return {"file": rows, "time": "date", "value": "n", "measures": "admission", **keys}

    return {
        "model": LEAKING,
        "by": "region",
        "parameters": {"arrivals": {"between": [0.1, 10]}},
        "series": {
            "daily": series(DAYS, 0.7, noise="normal"),
            "weekly": series(DAYS[::7], 4.9, noise="poisson", period="week"),
        },
    }


def test_each_option_of_the_command_has_its_argument():
    options = {option.name for option in typer.main.get_command(app).commands["backtest"].params}
    assert options - set(inspect.signature(backtest).parameters) == {"settings", "as_json"}  # values, and to_dict()


def test_a_state_below_zero_is_warned_of_once_with_its_origins(study):
    result = backtest(study, 4, dates=[21, 28, 35], region="North", **QUICK)
    (warning,) = [text for text in result.warnings if "below zero" in text]
    assert warning.startswith("In the forecast from 2021-04-04 (and likewise from 2021-03-28): The state H")
    assert ["below zero" in " ".join(origin["warnings"]) for origin in result.origins] == [False, True, True]
    from_all = backtest(study, 4, dates=[28, 35], region="North", **QUICK)
    assert any("(and likewise in all the others): The state H" in text for text in from_all.warnings)


@pytest.mark.slow
def test_series_of_different_periods_get_their_own_horizons_and_no_negative_count(study):
    result = backtest(study, 10, dates=["2021-03-21", "2021-03-24"], region="South", output="out", **QUICK)
    table = pd.read_csv("out/forecasts.csv", parse_dates=["reference_date", "target_end_date"])
    days_ahead = (table["target_end_date"] - table["reference_date"]).dt.days
    assert (days_ahead == table["horizon"] * table["target"].map({"daily": 1, "weekly": 7})).all()
    assert not table.duplicated(["origin", "target", "horizon", "output_type_id"]).any()
    # The next Sunday is 7 days after the first origin, and 4 after the second.
    assert {name: scores["ahead"] for name, scores in result.to_dict()["series"].items()} == {
        "daily": 10,
        "weekly": 5.5,
    }
    assert table["value"].min() == result.scores["lower"].min() == 0
    assert no_change(result.study.series[0], np.array([50.0])).min() == 0
    assert Path("out/figures/backtest.png").is_file()


def test_a_series_that_the_horizon_never_reaches_is_named(study):
    result = backtest(study, 3, dates="2021-03-21", region="North", **QUICK)
    assert list(result.to_dict()["series"]) == ["daily"]
    assert any(text.startswith("'weekly' is not scored") for text in result.warnings)


def test_a_folder_of_other_things_is_refused_before_any_fit(study, write):
    write("mine/notes.txt", "keep")
    with pytest.raises(InputError, match="holds other things"):
        backtest(study, 7, region="North", output="mine", progress=pytest.fail, **QUICK)
