"""Each way of keeping reports gives the counts that pandas finds in the line list behind it."""

import datetime

import late_reporting as late
import numpy as np
import pandas as pd
import pytest

from estimation import InputError, draft_study, load_study, nowcast

TODAY = late.FIRST_DAY + 39 * late.DAY
ALL_DAYS = pd.date_range(late.FIRST_DAY, TODAY)
ROWS = late.line_list(np.full(50, 40), np.random.default_rng(1), mean_delay=3.0, longest=9)
KNOWN = ROWS[ROWS["reported"] <= TODAY]
KEYS = {
    "line list": {"report_date": "reported"},
    "both dates": {"report_date": "reported", "value": "cases"},
    "triangle": {"triangle": "d{}"},
    "versions": {"version": "as_of", "value": "cases"},
    "changes alone": {"version": "as_of", "value": "cases"},
    "dated files": {"file": "cases_*.csv", "value": "cases"},
    "dated line lists": {"file": "cases_{}.csv"},
}


def keep(form, rows, last_day):
    """Write what an office would have on its last day, and return the series' keys."""
    rows, days = rows[rows["reported"] <= last_day], pd.date_range(late.FIRST_DAY, last_day)
    if form == "dated files":
        for day in days[26:]:
            late.known_on(rows, day).to_csv(f"cases_{day:%Y%m%d}.csv", index=False)
    elif form == "dated line lists":
        for day in days[26:]:
            rows.loc[rows["reported"] <= day, ["onset"]].assign(sex="F").to_csv(
                f"cases_{day:%Y-%m-%d}.csv", index=False
            )
    else:
        table = {
            "line list": lambda: rows,
            "both dates": lambda: late.by_both_dates(rows),
            "triangle": lambda: late.triangle(rows, last_day),
            "versions": lambda: late.versions(rows, days),
            "changes alone": lambda: late.versions(rows, days).drop_duplicates(["onset", "cases"]),
        }[form]()
        table.to_csv("cases.csv", index=False)
    return {"file": "cases.csv", "time": "onset", **KEYS[form]}


def study(keys, **top):
    return {"model": "sir", **top, "series": {"cases": {"measures": "infection", **keys}}}


def counts(keys, as_of=None, **top):
    return load_study(study(keys, **top), as_of=as_of).series[0].values.tolist()


@pytest.mark.parametrize("form", KEYS)
def test_each_form_gives_the_counts_and_the_same_nowcast(form):
    keys = keep(form, ROWS, TODAY)
    series = load_study(study(keys)).series[0]
    assert series.values.tolist() == late.known_on(ROWS, TODAY)["cases"].tolist()
    assert series.incomplete[-4:].all() and not series.incomplete[:-10].any()
    medians = nowcast({"series": {"cases": keys}}).bands().set_index("target_end_date")["median"]
    assert np.abs(medians.loc["2024-02-01":"2024-02-09"] - 40).max() <= 8  # every day has 40 events


@pytest.mark.parametrize("form", KEYS)
@pytest.mark.slow
def test_no_report_after_as_of_changes_any_number(form, epicalib, write, tmp_path, monkeypatch):
    """The second office has other reports after that day: more, for other days, and longer delayed."""
    extra = late.line_list(np.full(60, 70), np.random.default_rng(2), mean_delay=8.0)
    outputs = []
    for number, later in enumerate((ROWS, extra)):
        (tmp_path / str(number)).mkdir()
        monkeypatch.chdir(tmp_path / str(number))
        keys = keep(form, pd.concat([KNOWN, later[later["reported"] > TODAY]]), TODAY + 12 * late.DAY)
        lines = [f'{key} = "{value}"' for key, value in keys.items()]
        write("s.toml", "\n".join(['model = "sir"', "[series.cases]", 'measures = "infection"', *lines]))
        outputs.append([epicalib(command, "s.toml --json --as-of 2024-02-09").json for command in ("check", "nowcast")])
    assert outputs[0] == outputs[1]
    assert outputs[0][0]["series"]["cases"]["value"] == late.known_on(ROWS, TODAY)["cases"].tolist()


@pytest.mark.parametrize("form", KEYS)
@pytest.mark.slow
def test_init_recognises_each_form(form):
    keys = keep(form, ROWS, TODAY)
    draft = draft_study(keys["file"], population=100_000)
    assert draft.study.series[0].values.tolist() == late.known_on(ROWS, TODAY)["cases"].tolist()
    assert draft.study.series[0].history is not None and "sum" not in draft.text.replace("assum", "")
    earlier = draft_study(keys["file"], population=100_000, as_of="2024-02-01")
    assert earlier.study.series[0].values.tolist() == late.known_on(ROWS, pd.Timestamp("2024-02-01"))["cases"].tolist()


def test_a_date_of_discharge_is_not_taken_for_that_of_a_report():
    ROWS.rename(columns={"reported": "discharged"}).to_csv("cases.csv", index=False)
    assert draft_study("cases.csv", population=100_000).study.series[0].history is None


@pytest.mark.parametrize("name", ["asof.toml", "asof2.toml"])
def test_versions_are_never_added_up(name, case, epicalib):
    case("revised_versions")
    result = epicalib("check", name, "--json").json
    latest = pd.read_csv("asof.csv").sort_values("as_of").groupby("date")["cases"].last()
    assert result["series"]["cases"]["value"] == latest.tolist() and latest.iloc[0] == 20
    assert 'version = "as_of"' in result["warnings"][0] and "sum" not in result["warnings"][0]


def test_counts_by_both_dates_are_pointed_to_their_key():
    keys = keep("both dates", ROWS, TODAY)
    del keys["report_date"]
    with pytest.raises(InputError, match='report_date = "reported"'):
        counts(keys)
    assert counts(keys | {"sum": True}) == late.known_on(ROWS, TODAY)["cases"].tolist()[: KNOWN["onset"].nunique()]


@pytest.mark.parametrize("form", ["line list", "both dates", "triangle", "versions"])
def test_reports_past_max_delay_are_left_out_and_counted(form):
    in_time = KNOWN[KNOWN["reported"] - KNOWN["onset"] <= 4 * late.DAY]
    loaded = load_study(study(keep(form, ROWS, TODAY) | {"max_delay": 4}))
    assert loaded.series[0].values.tolist() == late.known_on(in_time, TODAY)["cases"].tolist()
    assert loaded.describe()["series"]["cases"]["reports"]["left_out"] == len(KNOWN) - len(in_time) > 0


def test_a_weeks_delay_counts_whole_weeks_from_its_last_day(write):
    """The week ends on Sunday 7 January. Up to Saturday the 13th the delay is 0, and from the 14th it is 1."""
    reports = {"01-03": 1, "01-11": 2, "01-13": 4, "01-14": 8, "01-20": 16, "01-21": 32}
    rows = [f"2024-01-01,2024-{day},{count}" for day, count in reports.items()]
    write("d.csv", "\n".join(["week,reported,n", *rows, "2024-01-08,2024-01-15,5"]))
    keys = {"file": "d.csv", "time": "week", "report_date": "reported", "value": "n", "period": "week"}
    assert [counts(keys | {"max_delay": delay})[0] for delay in (0, 1, 2)] == [7, 31, 63]


def test_a_report_before_its_event_is_named_by_row(write):
    rows = KNOWN.reset_index(drop=True)
    rows.loc[10, "reported"] = rows.loc[10, "onset"] - late.DAY
    loaded = load_study(study(keep("line list", rows, TODAY)))
    assert "row 12 is reported before the event" in loaded.warnings[0]
    assert loaded.series[0].values.sum() == len(rows) - 1
    with pytest.raises(InputError, match="Check that 'time' names"):
        counts({"file": "cases.csv", "time": "reported", "report_date": "onset"})


def test_days_with_no_report_yet_are_zeros_unless_the_file_was_cut():
    slow = ROWS.assign(reported=ROWS["reported"] + 2 * late.DAY)
    assert counts(keep("line list", slow, TODAY))[-2:] == [0, 0]
    cut = keep("line list", ROWS[ROWS["onset"] <= TODAY - 6 * late.DAY], TODAY)
    assert len(counts(cut)) == 34


def test_a_triangle_of_counts_so_far_is_not_added_up():
    table = late.triangle(KNOWN, TODAY).set_index("onset").cumsum(axis=1)
    table.to_csv("cases.csv")
    loaded = load_study(study({"file": "cases.csv", "time": "onset", "triangle": "d{}"}))
    assert loaded.series[0].values.tolist() == late.known_on(ROWS, TODAY)["cases"].tolist()
    assert "taken as the count so far" in loaded.warnings[0]


def test_a_triangle_may_have_zeros_where_reports_are_yet_to_come():
    late.triangle(KNOWN, TODAY).fillna(0).to_csv("cases.csv", index=False)
    series = load_study(study({"file": "cases.csv", "time": "onset", "triangle": "d{}"})).series[0]
    assert series.history.facts["as_of"] == "2024-02-09" and series.incomplete[-1]


def test_versions_of_a_running_total_are_nowcast_as_gains():
    table = late.versions(KNOWN, ALL_DAYS)
    keys = {"time": "onset", "value": "cases", "version": "as_of"}
    totals = table.assign(cases=table.groupby("as_of")["cases"].cumsum())
    assert counts({**keys, "file": totals, "cumulative": True})[-39:] == counts({**keys, "file": table})[1:]
    of_totals, of_counts = (
        nowcast({"series": {"s": keys | more}}).bands()["median"].to_numpy()[-9:]
        for more in ({"file": totals, "cumulative": True}, {"file": table})
    )
    np.testing.assert_allclose(of_totals, of_counts, atol=2)


def test_groups_are_added_within_a_version_but_not_beside_their_total():
    table = late.versions(KNOWN, ALL_DAYS[20:])
    groups = pd.concat([table.assign(age="young"), table.assign(age="old", cases=2 * table["cases"])])
    keys = {"time": "onset", "value": "cases", "version": "as_of", "sum": True}
    assert counts({**keys, "file": groups}) == (3 * late.known_on(ROWS, TODAY)["cases"]).tolist()
    with pytest.raises(InputError, match="a total beside its parts"):
        counts({**keys, "file": pd.concat([groups, table.assign(age="All", cases=3 * table["cases"])])})


def test_numbered_days_read_as_dates_do():
    numbered = (KNOWN - late.FIRST_DAY).map(lambda gap: gap.days + 1)
    keys = {"time": "onset", "report_date": "reported"}
    assert counts({**keys, "file": numbered}, as_of=30) == counts({**keys, "file": KNOWN}, as_of="2024-01-30")


def test_lower_bounds_serve_until_a_second_file_shows_the_delays():
    keys = {"file": "cases_*.csv", "time": "onset", "value": "cases", "incomplete": 3}
    for day in (TODAY - 7 * late.DAY, TODAY):
        late.known_on(ROWS, day).to_csv(f"cases_{day:%Y-%m-%d}.csv", index=False)
    first, second = (load_study(study(keys), as_of=day).series[0] for day in ("2024-02-08", "2024-02-09"))
    assert np.isinf(first.upper).sum() == 3 and not first.warnings
    assert second.history.expected_shares[-1] < 0.4 and "'incomplete' is not used" in second.warnings[0]


def test_as_of_cuts_a_series_that_has_no_history():
    keys = {"file": late.known_on(ROWS, TODAY), "time": "onset", "value": "cases"}
    assert len(counts(keys, as_of=datetime.date(2024, 1, 20))) == 20


@pytest.mark.parametrize(
    ("keys", "as_of", "words"),
    [
        ({"version": "reported"}, None, "different ways to keep reports"),
        ({"report_date": "onset"}, None, "holds the times of the events"),
        ({"report_date": "reprted"}, None, "Did you mean 'reported'"),
        ({"report_date": None, "max_delay": 3}, None, "needs a history"),
        ({"report_date": None, "triangle": "d{}"}, None, "is named like 'd0'"),
        ({"max_delay": 5000}, None, "over 400 periods"),
        ({"file": "none_*.csv"}, None, "no file matches"),
        ({}, "2023-01-01", "had been reported by 2023-01-01"),
        ({}, "last week", "neither a date nor a time"),
        ({}, 12, "have dates"),
    ],
)
def test_mistakes_are_named(keys, as_of, words):
    keys = {key: value for key, value in (keep("line list", ROWS, TODAY) | keys).items() if value is not None}
    with pytest.raises(InputError, match=words):
        counts(keys, as_of)
