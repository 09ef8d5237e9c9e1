"""Rolling sums, a zero for a missed report, and an end that is still being reported."""

import itertools
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import odeint
from scipy.optimize import least_squares

from estimation import load_study
from estimation.observations.series.late_reports import incomplete_end
from estimation.observations.series.rolling_sums import rolling_window
from estimation.observations.series.zeros import lone_zeros
from simulators.errors import InputError

WEEKDAYS = np.array([1.3, 1.25, 1.2, 1.15, 1.1, 0.65, 0.35])


def table(values, every="D", name="n"):
    return pd.DataFrame({"when": pd.date_range("2021-03-01", periods=len(values), freq=every), name: values})


def counts(means, seed, dispersion=0.0):
    rng = np.random.default_rng(seed)
    return rng.poisson(means * (rng.gamma(1 / dispersion, dispersion, len(means)) if dispersion else 1)).astype(float)


def rolled(values, window):
    return np.convolve(values, np.ones(window), "valid")


def wave(periods, peak):
    return peak * np.exp(-0.5 * ((np.arange(periods) - periods / 2) / (periods / 5)) ** 2)


def clean_series():
    """Flat, rising, in a wave and fading; small and large; with and without overdispersion and weekdays."""
    days = np.arange(70)
    shapes = [np.ones(70), np.exp(0.04 * (days - 70)), wave(70, 1), np.exp(-0.12 * np.maximum(days - 45, 0))]
    settings = itertools.product(shapes, (0.5, 20, 3000), (0, 0.1), (np.ones(7), WEEKDAYS))
    for seed, (shape, size, dispersion, weekdays) in enumerate(settings):
        yield counts(size * shape * weekdays[(days + seed) % 7], seed, dispersion)


def test_clean_series_raise_no_alarm():
    alarms = [
        (
            rolling_window(values),
            rolling_window(np.cumsum(values)),
            incomplete_end(values, True),
            lone_zeros(values).any(),
        )
        for values in clean_series()
    ]
    # Each is wrong for about 1 series in 200, so 3 of these 192 answers would be a surprise.
    assert np.count_nonzero(np.array(alarms, dtype=bool)) <= 2


@pytest.mark.parametrize("name", ["s.toml", "ar.toml"])
def test_the_case_of_a_rolling_sum_is_warned_of_whatever_the_noise(case, name):
    case("rolling_sum_as_daily")
    (warning,) = load_study(name).warnings
    assert "'cases_last_7_days' looks like a rolling sum" in warning and "add rolling = 7" in warning


def test_the_case_of_a_rolling_sum_gives_the_true_share(case, study_of):
    case("rolling_sum_as_daily")
    series = study_of(Path("cases.csv"), time="date", value="cases_last_7_days", rolling=7).series[0]

    def misfit(logs):
        beta, infected, share = np.exp(logs)

        def sir(state, _):
            return [-beta * state[0] * state[1] / 1e6, beta * state[0] * state[1] / 1e6 - 0.2 * state[1]]

        susceptible = odeint(sir, [1e6 - infected, infected], [0, *series.starts, series.times[-1]])[1:, 0]
        return np.sqrt(-share * np.diff(susceptible)) - np.sqrt(series.values)

    share = np.exp(least_squares(misfit, np.log([0.35, 300, 0.2])).x[2])
    # It was made with 0.05, and tens of thousands of cases fix that within a few per cent. As daily counts: 0.349.
    assert share == pytest.approx(0.05, rel=0.05)


def test_the_case_of_a_rising_rolling_sum(case, study_of):
    case("rolling_sum_as_daily")
    keys = {"time": "date", "value": "cases_last_7_days"}
    assert "replace 'cumulative' with rolling = 7" in study_of(Path("rising.csv"), cumulative=True, **keys).warnings[-1]
    study = study_of(Path("rising.csv"), rolling=7, **keys)
    assert study.series[0].values.sum() == 23_971 and not study.warnings


@pytest.mark.parametrize(
    ("period", "every", "window", "scale"),
    [("day", "D", 7, 1), ("day", "D", 14, 1), ("day", "D", 7, 1 / 7), ("week", "7D", 4, 1)],
)
def test_a_rolling_sum_or_average_is_recognised_by_its_values(study_of, period, every, window, scale):
    frame = table(scale * rolled(counts(wave(130, 200), seed=1, dispersion=0.05), window), every)
    assert f"rolling sum of the last {window} {period}s" in study_of(frame, noise="normal").warnings[0]
    assert not any("rolling" in warning for warning in study_of(frame, noise="normal", rolling=False).warnings)
    assert not any("rolling" in warning for warning in study_of(frame, noise="normal", measures="I").warnings)


@pytest.mark.parametrize(
    ("name", "period", "window"),
    [
        ("Faelle_letzte_14_Tage", "day", 14),
        ("newCasesRollingSum", "day", 7),
        ("cases in the past two weeks", "week", 2),
        ("cases_last_7_days", "week", None),
        ("newDeaths28DaysByDeathDate", "day", None),
        ("deaths within 7 days", "day", None),
    ],
)
def test_a_rolling_sum_is_recognised_by_its_name(name, period, window):
    assert rolling_window(counts(np.full(40, 30), seed=2), period, name) == window


@pytest.mark.parametrize("cycle", [2, 3, 5, 14])
def test_a_repeating_pattern_is_no_rolling_sum(cycle):
    assert rolling_window(50.0 + np.arange(90) // 10 + 3 * (np.arange(90) % cycle)) is None


def test_rolling_windows_are_counted_back_from_the_last_row_in_the_span(study_of):
    new = counts(np.full(36, 50), seed=3)
    frame = table(rolled(new, 7))  # the first row's window starts six days before it
    series = study_of(frame, rolling=7).series[0]
    assert series.values.tolist() == new[8:].reshape(4, 7).sum(axis=1).tolist()
    assert (series.period, series.starts.tolist(), series.times.tolist()) == ("week", [2, 9, 16, 23], [9, 16, 23, 30])
    earlier = study_of(frame, {"start": "2021-02-23", "end": "2021-03-15"}, rolling=7).series[0]
    assert earlier.values.tolist() == new[:21].reshape(3, 7).sum(axis=1).tolist()


def test_rolling_months_have_their_true_lengths(study_of):
    series = study_of(table([30, 31, 35, 33, 36, 32], "MS"), rolling=3).series[0]
    assert (series.period, series.values.tolist(), series.times.tolist()) == ("quarter", [35, 32], [92, 184])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"cumulative": True}, "not a running total"),
        ({"measures": "I"}, "this is a level"),
        ({"value": None}, "describes a column of values"),
        ({"weekday": True}, "need daily rows"),
        ({"rolling": True}, "not a whole number"),
    ],
)
def test_rolling_is_refused_where_it_has_no_meaning(study_of, keys, message):
    with pytest.raises(InputError, match=message):
        study_of(table([5, 6] * 10), **{"rolling": 7, **keys})


def test_the_case_of_a_lone_zero(case):
    case("lone_zero")
    (warning,) = load_study("zero.toml").warnings
    assert "2020-12-25 (row 22)" in warning and "leave_out = [2020-12-25]" in warning


def test_a_total_that_stalls_for_a_day_and_empty_beds_are_missing_reports(study_of):
    totals = np.cumsum(counts(40 * np.exp(0.08 * np.arange(40)), seed=4))
    totals[20] = totals[19]
    (warning,) = study_of(table(totals), cumulative=True).warnings
    assert "leave_out = [2021-03-21, 2021-03-22]" in warning
    beds = counts(wave(40, 300), seed=5)
    beds[[18, 19]] = 0
    assert "leave_out = [2021-03-19, 2021-03-20]" in study_of(table(beds), measures="I").warnings[0]
    assert not study_of(table(beds), measures="I", leave_out=["2021-03-19", "2021-03-20"]).warnings


def test_a_day_that_is_always_closed_is_neither_a_lone_zero_nor_an_incomplete_end(study_of):
    values = counts(200 * np.tile([1, 1, 1, 1, 1, 0.3, 0], 6), seed=6)
    assert not study_of(table(values), weekday=True).warnings


def test_the_case_of_an_incomplete_end(case):
    case("incomplete_last_periods")
    (warning,) = load_study("tail.toml").warnings
    assert "the last 2 days look incomplete: 140, 25" in warning and "end = 2021-03-10" in warning
    document = tomllib.loads(Path("tail.toml").read_text(encoding="utf-8"))
    assert not load_study({**document, "end": "2021-03-10"}).warnings
    assert "end = 2021-03-10" in load_study({**document, "end": "2021-03-11"}).warnings[0]


def test_an_incomplete_end_of_weeks_of_a_line_list_and_of_a_total(study_of):
    weeks = counts(np.append(80 * 1.1 ** np.arange(19), 120), seed=7)
    warning = study_of(table(weeks, "7D")).warnings[0]
    assert "the last week looks incomplete" in warning
    assert "end = 2021-07-11" in warning and study_of(table(weeks, "7D"), {"end": "2021-07-11"}).end == 19 * 7
    days = table(counts(120 * np.tile(WEEKDAYS, 6)[:39] * np.append(np.ones(36), [0.5, 0.3, 0.05]), seed=8))
    line_list = days.loc[days.index.repeat(days["n"]), ["when"]]
    assert "end = 2021-04-05" in study_of(line_list, value=None).warnings[-1]
    assert "end = 2021-04-05" in study_of(days.assign(n=days["n"].cumsum()), cumulative=True).warnings[-1]


def test_a_dip_that_the_file_outlasts_is_not_incomplete(study_of):
    values = counts(np.full(60, 300), seed=9)
    values[38:40] = 140, 25
    assert not study_of(table(values), {"end": "2021-04-09"}).warnings


def test_real_histories_of_late_reports(public_data):
    cases = pd.read_csv(public_data / "nowcast" / "mpox_nyc.csv")

    def looks_incomplete(day, reported_by):
        by_day = cases[cases["dx_report_date"] <= reported_by].groupby("dx_date").size()
        days = pd.date_range("2022-07-08", day).strftime("%Y-%m-%d")
        return incomplete_end(by_day.reindex(days, fill_value=0).to_numpy(float), daily=True) is not None

    days = pd.date_range("2022-07-25", "2022-09-05", freq="3D").strftime("%Y-%m-%d")
    assert all(looks_incomplete(day, day) for day in days)
    assert not any(looks_incomplete(day, "2023") for day in days)  # the same days once complete, in a real decline
