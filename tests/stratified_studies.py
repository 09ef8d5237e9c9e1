"""Studies of the model in ``stratified_models``, with counts from a solver that is not the project's."""

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

from estimation.results.inputs import write_inputs
from estimation.study.study_file import load_study
from tests.stratified_models import ages, people_and_contacts, with_strata

DAYS = 30


def expected_onsets(groups, days=DAYS, q=0.05):
    """Return [day, group]."""
    people, contacts = people_and_contacts(groups)

    def change(_, y):
        susceptible, exposed, infectious, _ = y.reshape(4, groups)
        infections = q * susceptible * (contacts @ (infectious / people))
        return np.concatenate(
            [-infections, infections - 0.4 * exposed, 0.4 * exposed - 0.2 * infectious, 0.4 * exposed]
        )

    start = np.concatenate([people - 10, np.zeros(groups), np.full(groups, 10.0), np.zeros(groups)])
    path = solve_ivp(change, (0, days), start, t_eval=np.arange(days + 1), rtol=1e-10, atol=1e-10).y
    return np.diff(path[-groups:].T, axis=0)


def wide_counts(groups=3, share=0.5, seed=1):
    counts = np.random.default_rng(seed).poisson(share * expected_onsets(groups))
    dates = pd.date_range("2021-03-01", periods=DAYS).strftime("%Y-%m-%d")
    return pd.DataFrame(counts, columns=ages(groups)).assign(date=dates)


def long_counts(wide):
    return wide.melt("date", var_name="band", value_name="n")


def study_of(table, groups=3, parameters=None, top=None, **keys):
    """The series is long if the ``table`` has a column 'band'."""
    layout = {"strata": {"age": "band"}, "value": "n"} if "band" in table else {"strata": "age"}
    series = {"file": table, "time": "date", "measures": "share * onset"} | layout | keys
    return {
        "model": with_strata(groups),
        "parameters": {"q": {"between": [0.02, 0.1]}, "share": 0.5} | (parameters or {}),
        "series": {"cases": {key: value for key, value in series.items() if value is not None}},
        **(top or {}),
    }


def rerun(study, folder):
    """Return the study as its results folder gives it back."""
    folder.mkdir()
    assert write_inputs(folder, study, seed=1).repeatable
    return load_study(folder / "study.toml")
