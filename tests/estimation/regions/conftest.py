import numpy as np
import pandas as pd
import pytest

MODEL = """
[parameters]
N = 1000
risk = 0.01
[states]
X = 0
[transitions]
arrival = { to = "X", rate = "risk * N" }
"""
STUDY = """
model = "model.toml"
by = "region"
{top}
[parameters]
risk = {{ between = [0.001, 0.1]{pooled} }}
N = {{ file = "people.csv", key = "name", value = "people" }}
[series.cases]
file = "cases.csv"
time = "day"
value = "n"
measures = "arrival"
noise = "poisson"
"""


@pytest.fixture
def regions(write):
    """Write a study in which each region has Poisson counts for 10 days, and return the counts."""

    def make(people, risks=0.01, top="", pooled=False):
        means = np.array(list(people.values())) * risks
        counts = dict(zip(people, np.random.default_rng(0).poisson(means[:, None], (len(people), 10)), strict=True))
        rows = [(name, day, n) for name, daily in counts.items() for day, n in enumerate(daily, start=1)]
        write("cases.csv", pd.DataFrame(rows, columns=["region", "day", "n"]).to_csv(index=False))
        write("people.csv", pd.DataFrame({"name": list(people), "people": list(people.values())}).to_csv(index=False))
        write("model.toml", MODEL)
        write("study.toml", STUDY.format(top=top, pooled=", pooled = true" if pooled else ""))
        return counts

    return make
