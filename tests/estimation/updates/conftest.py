import datetime

import pandas as pd
import pytest

ARRIVALS = {"parameters": {"rate": 10}, "states": {"X": 0}, "transitions": {"arrival": {"to": "X", "rate": "rate"}}}


@pytest.fixture
def arrivals(write):
    """Return a study of Poisson counts from 1 March, at a constant rate whose posterior is a Gamma."""

    def make(counts, top=None, **keys):
        days = pd.date_range("2024-03-01", periods=len(counts)).strftime("%Y-%m-%d")
        write("counts.csv", pd.DataFrame({"day": days, "n": counts}).to_csv(index=False))
        series = {"file": "counts.csv", "time": "day", "value": "n", "measures": "arrival", "noise": "poisson", **keys}
        parameters = {"rate": {"prior": "Gamma", "alpha": 2, "beta": 0.1}}
        return {"model": ARRIVALS, "parameters": parameters, "series": {"cases": series}, **(top or {})}

    return make


@pytest.fixture
def school():
    """Return the boarding school's study, with its data up to this day of the outbreak."""
    from estimation import example_studies
    from estimation.study.study_file import open_study

    def make(day, name="boarding_school", **top):
        document = dict(open_study(name)[0].data)
        file = str(example_studies()[name].parent / "in_bed.csv")
        document["series"] = {"in_bed": document["series"]["in_bed"] | {"file": file}}
        return document | {"end": datetime.date(1978, 1, 21) + datetime.timedelta(day), **top}

    return make
