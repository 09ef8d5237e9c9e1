import numpy as np
import pandas as pd
import pytest

from estimation import InputError, closed_form_rates, estimate_rates, load_study
from estimation.observations.events import event_log as event_logs
from simulators import load_model, simulate
from simulators.reading import data_files

SEIR = {
    "extends": "sir",
    "parameters": {"N": 60, "I0": 2, "sigma": 0.7, "waning": 0.1},
    "states": {"E": 0},
    "transitions": {
        "infection": {"from": "S", "to": "E", "rate": "beta * S * I / N"},
        "onset": {"from": "E", "to": "I", "rate": "sigma * E"},
        "loss": {"from": "R", "to": "S", "rate": "waning * R"},
    },
}


@pytest.fixture
def log():
    return simulate(SEIR, 40, 40, method="ssa", runs=12, seed=1, events=True).events


@pytest.fixture
def rates(write):
    def estimate(table, model=SEIR, **keys):
        file = write("e.csv", table if isinstance(table, str) else table.to_csv(index=False))
        by_name = closed_form_rates({"model": model, "events": {"file": file, "until": 40, **keys}}).rates
        return {name: (rate.events, round(rate.exposure, 7)) for name, rate in by_name.items()}

    return estimate


def as_states(log, model=SEIR):
    model = load_model(model)
    changes = pd.DataFrame(model.stoichiometry, index=list(model.transitions), columns=list(model.states))
    states = changes.loc[log["transition"]].reset_index(drop=True).groupby(log["run"]).cumsum()
    return pd.concat([log[["run", "time"]], states + pd.Series(model.initial_state())], axis=1)


def shuffled(table):
    return table.sample(frac=1, random_state=0)


def test_row_order_and_the_size_of_the_parts_change_nothing(log, rates, monkeypatch):
    expected = rates(log)
    monkeypatch.setattr(data_files, "_ROWS_A_PART", 97)
    monkeypatch.setattr(data_files, "_STREAMED_FROM", 0)
    monkeypatch.setattr(event_logs, "_STRETCH_CELLS", 52)
    assert rates(shuffled(log)) == expected


@pytest.mark.parametrize("spacing", [0.1, 1, 5])
def test_events_that_share_a_time_may_come_in_any_order(log, rates, spacing):
    rounded = log.assign(time=np.ceil(log["time"] / spacing) * spacing)
    assert rates(shuffled(rounded)) == rates(rounded[::-1]) == rates(rounded) == rates(as_states(rounded))


def test_states_stand_in_for_names(log, rates):
    assert rates(shuffled(as_states(log))) == rates(log)


def test_states_that_share_a_time_are_chained(rates):
    log = simulate("sir", 40, 40, method="ssa", runs=3, seed=2, values={"I0": 1}, events=True).events
    log["time"] = np.ceil(log["time"])
    assert rates(shuffled(as_states(log, "sir")), "sir") == rates(log, "sir")


def test_from_and_to_stand_in_for_names(log, rates):
    ends = {"infection": "SE", "onset": "EI", "recovery": "IR", "loss": "RS"}
    pairs = log["transition"].map(ends)
    assert rates(log[["run", "time"]].assign(**{"from": pairs.str[0], "to": pairs.str[1]})) == rates(log)


def test_a_row_at_time_zero_is_the_runs_own_start(rates, decay):
    assert rates("run,time,X\na,0,2\na,1,1\na,40,1\nb,0,5\n", decay) == {"k": (1, 2 + 39 + 5 * 40)}


def test_runs_without_events_count_when_stated_and_are_asked_after_otherwise(rates, decay):
    assert rates("run,time,transition\n3,40,leave\n", decay, runs=4) == {"k": (1, 4 * 4000)}
    assert "numbered up to 3" in load_study({"model": decay, "events": {"file": "e.csv", "until": 40}}).warnings[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,H\n0,5\n1,7\n", r"row 3: no transition of the model makes the jump H \+2"),
        ("time,H\n1,21\n2,20\n", "row 3: the jump H -1 could be any of discharge, dying"),
        ("time,H\n1,20.5\n", "row 2, column 'H': '20.5' is not a count"),
        ("time,from,to\n1,,H\n2,H,H\n", "row 3.*forbids the jump 'H to H'"),
        ("time,from,to\n1,H,\n", "row 2.*several transitions"),
        ("time,event\n1,dying\n", "no column 'transition'"),
    ],
)
def test_a_jump_that_cannot_be_told_names_its_row(write, ward, text, message):
    with pytest.raises(InputError, match=message):
        estimate_rates({"model": ward, "events": {"file": write("e.csv", text), "until": 9}})


def test_headers_may_have_capitals(log, rates):
    assert rates(log.rename(columns=str.title)) == rates(log)


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("trial,time,transition\n1,1,infection\n", "If one of trial tells runs apart"),
        ("time,S,I,R\n0,99,1,0\n", "N = 1000"),
    ],
)
def test_a_log_that_may_be_misread_is_warned_of(write, text, warning):
    assert warning in load_study({"model": "sir", "events": {"file": write("e.csv", text), "until": 9}}).warnings[0]
