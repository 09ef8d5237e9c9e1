import numpy as np
import pytest
from scipy import stats

from estimation import closed_form_rates, example_studies, load_study
from estimation.observations.stays.lengths_of_stay import aalen_johansen

KEYS = {"state": "H", "outcome": "how", "transitions": {"a": "discharge", "b": "dying"}, "censored": [""]}


@pytest.fixture
def dated(ward, write_rows):
    """Admit at random over 200 days, and take the file on the last of them."""

    def make(lengths, keep_open=True, **top):
        rng = np.random.default_rng(0)
        admitted = rng.uniform(0, 200, len(lengths))
        enter, leave = (
            np.datetime64("2021-01-01") + np.floor(t).astype("m8[D]") for t in (admitted, admitted + lengths)
        )
        closed = admitted + lengths < 200
        columns = (
            enter,
            np.where(closed, leave.astype(str), ""),
            np.where(closed, rng.choice(["a", "b"], len(lengths)), ""),
        )
        file = write_rows("s.csv", "in,out,how", *(column[closed | keep_open] for column in columns))
        return load_study({"model": ward, **top, "stays": {"s": {"file": file, "enter": "in", "leave": "out", **KEYS}}})

    return make


def test_competing_outcomes_censoring_and_late_entry_worked_by_hand():
    entered, left = np.array([0, 0, 0, 0, 2.0]), np.array([0, 1, 2, 4, 3.0])
    times, at_risk, shares = aalen_johansen(entered, left, np.array([0, -1, 1, 0, 1]), [0, 1])
    assert (times.tolist(), at_risk.tolist()) == ([0, 2, 3, 4], [4, 2, 2, 1])
    np.testing.assert_allclose(shares, [[1 / 4, 1 / 4, 1 / 4, 7 / 16], [0, 3 / 8, 9 / 16, 9 / 16]])


def test_one_outcome_gives_kaplan_meier():
    rng = np.random.default_rng(0)
    left, ended = rng.integers(1, 30, 200).astype(float), rng.random(200) < 0.7
    times, _, shares = aalen_johansen(np.zeros(200), left, ended - 1, [0])
    np.testing.assert_allclose(
        shares[0], stats.ecdf(stats.CensoredData.right_censored(left, ~ended)).cdf.evaluate(times)
    )


@pytest.mark.parametrize("mean", [2, 15])
def test_exponential_stays_pass_though_dates_round_them(dated, mean):
    study = dated(np.random.default_rng(1).exponential(mean, 20_000), start="2021-02-01", end="2021-07-19")
    estimates = closed_form_rates(study)
    assert estimates.warnings == ()
    assert not study.warnings
    assert abs(estimates.rates["cure"].estimate * 2 * mean - 1) < 4 / np.sqrt(estimates.rates["cure"].events)
    # The error of a share near one half, four times over.
    assert (estimates.curves["observed"] - estimates.curves["constant_rates"]).abs().max() < 4 * 0.5 / np.sqrt(16_000)


def test_stays_of_a_typical_length_do_not_pass(dated):
    estimates = closed_form_rates(dated(np.random.default_rng(1).gamma(4, 3, 1000), end="2021-07-19"))
    assert [warning.split(" in the")[0] for warning in estimates.warnings] == [
        "A constant rate does not fit 'discharge'",
        "A constant rate does not fit 'dying'",
    ]


def test_a_file_of_closed_stays_is_noticed_unless_the_study_ends_early(dated):
    lengths = np.random.default_rng(1).exponential(10, 2000)
    assert "closed stays only" in dated(lengths, keep_open=False).warnings[0]
    assert not dated(lengths, keep_open=False, end="2021-04-30").warnings


def test_porto_alegres_whole_file_holds_closed_stays_only(write):
    folder = example_studies()["porto_alegre"].parent
    write("admission_sample.csv", (folder / "admission_sample.csv").read_bytes())
    whole = write("s.toml", (folder / "constant_rates.toml").read_text().replace("end = 2020-10-31", ""))
    assert "closed stays only" in " ".join(load_study(whole).warnings)
    assert not load_study("porto_alegre").warnings


def test_late_entry_and_groups_with_durations(ward, write):
    file = write("s.csv", "days,seen,how,age\n10,4,a,30\n5,,b,50\n8,0,,\n2,,a,49.9\n")
    stays = {"file": file, "duration": "days", "observed_from": "seen", "by": "age", "bands": {"age": [50]}, **KEYS}
    groups = closed_form_rates({"model": ward, "stays": {"s": stays}}).groups.query("parameter == 'cure'")
    rows = [["under 50", 2, 8], ["50 and over", 0, 5], ["unknown", 0, 8]]
    assert groups[["group", "events", "exposure"]].to_numpy().tolist() == rows


def test_one_early_event_among_late_entrants_does_not_swamp_the_curve(ward, write_rows):
    rng = np.random.default_rng(0)
    seen = np.append(0, np.full(2000, 1.0))
    days = np.append(0.5, 1 + rng.exponential(10, 2000))
    file = write_rows("s.csv", "days,seen,how", days, seen, ["a"] * 2001)
    estimates = closed_form_rates(
        {"model": ward, "stays": {"s": {"file": file, "duration": "days", "observed_from": "seen", **KEYS}}}
    )
    assert estimates.stay_checks["s"]["discharge"]["largest_gap"] < 4 * 0.5 / np.sqrt(2000)


def test_a_stay_that_ends_just_as_the_span_starts_is_outside_it(ward, write):
    stays = {"file": write("s.csv", "in,out,how\n0,5,a\n0,7,a\n5,5,a\n"), "enter": "in", "leave": "out", **KEYS}
    rate = closed_form_rates({"model": ward, "start": 5, "end": 7, "stays": {"s": stays}}).rates["cure"]
    assert (rate.events, rate.exposure) == (2, 2)


def test_dated_late_entry_leaves_the_curve_unbiased(ward, write_rows):
    rng = np.random.default_rng(0)
    admitted = rng.uniform(0, 100, 40_000)
    seen, left = (
        admitted + rng.uniform(0, 6, 40_000) * (rng.random(40_000) < 0.8),
        admitted + rng.exponential(6, 40_000),
    )
    days = [np.datetime64("2021-01-01") + np.floor(t[seen < left]).astype("m8[D]") for t in (admitted, seen, left)]
    file = write_rows("s.csv", "in,seen,out,how", *days, ["a"] * len(days[0]))
    stays = {"file": file, "enter": "in", "leave": "out", "observed_from": "seen", **KEYS}
    curve = closed_form_rates({"model": ward, "stays": {"s": stays}}).curves.query("transition == 'discharge'")
    np.testing.assert_allclose(curve["observed"], -np.expm1(-(curve["length"] + 0.5) / 6), atol=4 * 0.5 / np.sqrt(8000))


def test_a_placeholder_date_is_pointed_out(ward, write):
    file = write("s.csv", "in,out,how\n2023-01-01,2023-01-05,a\n2023-01-02,9999-12-31,\n2023-01-03,2023-01-09,b\n")
    assert (
        "in rows 3."
        in load_study({"model": ward, "stays": {"s": {"file": file, "enter": "in", "leave": "out", **KEYS}}}).warnings[
            0
        ]
    )
