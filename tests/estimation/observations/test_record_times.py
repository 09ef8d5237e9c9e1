"""Clock times count, and no single mistyped time decides a rate."""

import numpy as np
import pandas as pd
import pytest

from estimation import InputError, load_study
from simulators import simulate

START = np.datetime64("2021-03-01")
ILLNESS = {
    "parameters": {"a": 0.1, "b": 0.1},
    "states": {"well": 10, "ill": 0, "dead": 0},
    "transitions": {
        "onset": {"from": "well", "to": "ill", "rate": "a * well"},
        "death": {"from": "ill", "to": "dead", "rate": "b * ill"},
    },
}


@pytest.fixture
def stays(ward, write):
    def load(rows, top=None, **keys):
        file = write("s.csv", "in,out,how\n" + rows) if isinstance(rows, str) else rows
        section = {"file": file, "state": "H", "enter": "in", "leave": "out", "outcome": "how"}
        section |= {"transitions": {"home": "discharge"}, "censored": [""], **keys}
        return load_study({"model": ward, **(top or {}), "stays": {"s": section}})

    return load


def visits(rows, **keys):
    table = pd.DataFrame(rows, columns=["id", "when", "state"])
    section = {"file": table, "id": "id", "time": "when", "state": "state", "exact": ["dead"], **keys}
    return load_study({"model": ILLNESS, "visits": {"v": section}})


def ward_file(seed, with_open_stays, count=200):
    """Admissions over 60 days, with a mean stay of 8."""
    rng = np.random.default_rng(seed)
    admitted = START + np.sort(rng.integers(0, 60, count))
    table = pd.DataFrame(
        {"in": admitted, "out": admitted + rng.exponential(8, count).round().astype(int), "how": "home"}
    )
    if with_open_stays:
        table.loc[table["out"] > START + np.timedelta64(60, "D"), ["out", "how"]] = [pd.NaT, ""]
    return table


def test_the_cases_with_clock_times(case, epicalib):
    case("stay_clock_times")
    for name, rate in (("ed", 4), ("dst1", 3)):
        done = epicalib(f"rates {name}.toml --json").json
        assert (done["rates"]["g"]["estimate"], done["warnings"]) == (pytest.approx(rate), [])
    assert "from 2021-03-27 to 2021-03-28" in epicalib("check dst1.toml").out


@pytest.mark.parametrize(
    ("rows", "keys", "hours"),
    [
        ("13/05/2021 11:30 PM,14/05/2021 12:30 AM,home\n14/05/2021 12:15 PM,14/05/2021 3:15 PM,home", {}, 1 + 3),
        ("2021-05-01 08:00,2021-05-01 14:00,home\n2021-05-02 08:00,2021-05-02 14:00,home", {}, 6 + 6),
        ("2021-05-01 22:00,2021-05-02 00:00,home\n2021-05-02 00:00,2021-05-02 03:00,home", {}, 2 + 3),
        ("2021-05-01T22:00:00Z,2021-05-01T20:00:00-05:00,home", {}, 3),
        ("2021-10-30 22:00,2021-10-31 06:00,home", {"timezone": "Europe/Rome"}, 9),
        ("2021-10-30T22:30:00Z,2021-10-31T06:00:00Z,home", {"timezone": "Asia/Jakarta"}, 7.5),
        ("44317.25,44317.5,home\n44318,44318.125,home", {"date_format": "excel"}, 6 + 3),
        ("010520210830,010520211000,home", {"date_format": "%d%m%Y%H%M"}, 1.5),
        ("2021-05-01 00:00,2021-05-03 00:00,home\n2021-05-02 00:00,2021-05-03 00:00,home", {}, 48 + 24),
        ("2021-05-01 18:00,2021-05-06 00:00,home\n2021-05-02 07:00,2021-05-05 00:00,home", {}, 120 + 72),
        ("2021-05-01 08:00,2021-05-01 14:00,home\n2021-05-01 10:00,,", {}, 6 + 4),
    ],
)
def test_a_stay_lasts_the_hours_that_passed(stays, rows, keys, hours):
    assert stays(rows + "\n", **keys).stays[0].facts()["exposure"] == pytest.approx(hours / 24)


def test_a_dataframes_midnight_is_a_time_like_any_other(stays):
    entered = pd.to_datetime(["2021-05-01 20:00", "2021-05-02 00:00", "2021-05-02 09:00"])
    study = stays(pd.DataFrame({"in": entered, "out": entered + pd.Timedelta(hours=4), "how": "home"}))
    assert (study.stays[0].facts()["exposure"], study.warnings) == (pytest.approx(0.5), [])


def test_a_clock_time_that_cannot_be_used_is_pointed_out(stays):
    rows = "2021-05-01 08:00,2021-05-01 14:00,home\n2021-05-02 15:00,2021-05-02,home\n"
    study = stays(rows + "2021-05-03 23:00,2021-05-03 01:00,home\n")
    assert study.stays[0].facts()["exposure"] == pytest.approx(0.25)
    assert "in row 4, the stay ends earlier" in study.warnings[0] and "alone in row 3" in study.warnings[1]


def test_visits_keep_their_clock_times_and_a_death_known_by_its_date_comes_last():
    rows = [("a", "2021-05-01 08:00", "well"), ("a", "2021-05-01 20:00", "ill"), ("b", "2021-05-01 12:00", "well")]
    rows += [("b", "2021-05-03 16:00", "ill"), ("b", "2021-05-03", "dead")]
    assert sorted(visits(rows).visits[0].gaps) == pytest.approx([0, 0.5, 2])


def test_the_case_with_a_mistyped_year(case, epicalib):
    case("stay_year_typo")
    assert epicalib("rates big_ok.toml --json").json["rates"]["gamma_h"]["estimate"] == pytest.approx(0.063, abs=1e-3)
    done = epicalib("rates big_typo.toml")
    assert (done.status, "big_typo.csv, row 102" in done.err) == (2, True)


@pytest.mark.parametrize(
    ("with_open_stays", "row", "columns", "shift"),
    [
        (False, 50, ["out"], {"years": 1}),
        (False, 50, ["in"], {"years": -1}),
        (False, 50, ["out"], {"years": 180}),
        (True, 50, ["in"], {"years": -9}),
        (True, 50, ["in", "out"], {"years": 1}),
        (True, 50, ["out"], {"months": 5}),
        (True, 199, ["in"], {"years": 1}),
        (True, 199, ["in"], {"years": -1}),
    ],
)
def test_a_slip_in_either_date_and_either_direction_stops_at_its_row(stays, with_open_stays, row, columns, shift):
    table = ward_file(1, with_open_stays)
    for column in columns:
        table.loc[row, column] += pd.DateOffset(**shift)
    with pytest.raises(InputError, match=f"row {row + 2}:"):
        stays(table)
    assert stays(table, trust_times=True).stays


def test_the_last_day_of_the_file_can_be_stated(stays):
    rows = "2021-05-01,2021-05-03,home\n2021-05-02,,\n"
    study = stays(rows, followed_until="2021-05-10")
    assert (study.stays[0].facts()["exposure"], study.warnings) == (2 + 8.5, [])


def test_a_stay_that_dominates_is_warned_of_though_it_is_no_slip_of_a_year(stays):
    table = ward_file(2, False, count=40)
    table.loc[7, "out"] += pd.DateOffset(months=7)
    assert "very long stays, in rows 9." in stays(table).warnings[0]


def test_a_stay_a_year_before_all_others_is_warned_of(stays):
    table = ward_file(3, False)
    table.loc[5, ["in", "out"]] -= pd.DateOffset(years=1)
    assert any("begins with row 7" in warning for warning in stays(table).warnings)


def test_clean_stays_raise_no_alarm(stays):
    studies = [stays(ward_file(seed, seed % 2, count)) for seed in range(10) for count in (12, 300)]
    studies += [load_study("porto_alegre"), load_study("heart_failure")]
    assert not [warning for study in studies for warning in study.warnings if "time at risk" in warning]


def test_a_slip_in_the_year_of_a_visit_stops_at_its_rows():
    rows = [
        (person, str(START + np.timedelta64(person + 7 * week, "D")), "well")
        for person in range(10)
        for week in range(4)
    ]
    assert not visits(rows).warnings
    rows[5] = (1, rows[5][1].replace("2021", "2012"), "well")
    with pytest.raises(InputError, match=r"rows 6, 7: a year seems to be mistyped"):
        visits(rows)


def test_a_silence_in_an_event_log_is_warned_of(ward):
    log = simulate(ward, 20, 20, method="ssa", runs=3, seed=1, events=True).events

    def warnings(table, until):
        return load_study({"model": ward, "events": {"file": table, "until": until}}).warnings

    assert not warnings(log, 20)
    one_event = {"file": pd.DataFrame({"time": [3.0], "transition": "onset"}), "until": 3}
    assert not load_study({"model": ILLNESS, "events": one_event}).warnings
    assert "Check 'until', which is 200" in warnings(log, 200)[0]
    first_run = log[log["run"] == log["run"].iloc[0]].copy()
    first_run.loc[first_run.index[-1], "time"] = 199.0
    assert f"until row {len(first_run) + 1}," in warnings(first_run, 200)[0]
