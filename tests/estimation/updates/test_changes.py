"""What an update says has changed."""

import datetime
import os
import stat
from pathlib import Path

import contract
import numpy as np
import pandas as pd
import pytest
import tomli_w

from estimation import InputError, load_results, run, write_report

pytestmark = pytest.mark.slow

FIRST = [12, 9, 11, 8, 10, 13, 7, 10, 11, 9, 12, 8, 10, 10]


def fit(study, output=None, **options):
    return run(study, output, method="mle", seed=1, **options)


def interval_score(forecast, observed):
    """The weighted interval score as Bracher et al. (2021) define it, from the median and eleven intervals."""
    quantiles = dict(zip(forecast["output_type_id"].round(3), forecast["value"], strict=True))
    total = abs(observed - quantiles[0.5]) / 2
    for tail in (level for level in quantiles if level < 0.5):
        lower, upper = quantiles[tail], quantiles[round(1 - tail, 3)]
        total += tail * (upper - lower) + max(lower - observed, 0) + max(observed - upper, 0)
    return total / 11.5


def test_rows_and_the_last_forecast_are_set_beside_what_came_in_the_folder_that_is_written(arrivals, epicalib, write):
    command = "run study.toml -o out --previous out --method mle --seed 1 --json"
    write("study.toml", tomli_w.dumps(arrivals(FIRST)))
    first_monday = epicalib(command)
    assert first_monday.json["changes"] is None and "no previous fit yet" in first_monday.err
    before = load_results("out")
    arrivals([12, 9, 15, 8, 10, 12, 7, None, 11, 9, 12, 8, 10, 10, 9, 40, 11])
    changes = epicalib(command).json["changes"]
    cases = changes["series"]["cases"]
    assert (changes["previous_end"], changes["end"], changes["notes"]) == ("2024-03-14", "2024-03-17", [])
    assert [cases[key] for key in ("new_rows", "revised_rows", "removed_rows", "revised_by")] == [3, 2, 1, 3]
    rows = pd.read_csv("out/changed_rows.csv").set_index("date")
    assert rows.loc["2024-03-03", ["change", "previous", "current"]].tolist() == ["revised", 11, 15]
    assert rows.loc["2024-03-08", "change"] == "removed"
    by_day = before.tables["forecast"].groupby("target_end_date")
    came = {"2024-03-15": 9, "2024-03-16": 40, "2024-03-17": 11}
    scores = [interval_score(by_day.get_group(day), count) for day, count in came.items()]
    assert cases["score"]["wis"] == pytest.approx(np.mean(scores))
    assert [cases["score"][key] for key in ("periods", "inside_95", "observed")] == [3, 2, 20]
    now = load_results("out").tables["forecast_bands"].set_index("date")
    then = before.tables["forecast_bands"].iloc[-1]
    assert cases["forecast"]["shift"] == now.loc[then["date"], "median"] - then["median"]
    assert changes["parameters"]["rate"]["previous"]["estimate"] == pytest.approx(10, rel=1e-4)
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert page.index("What changed") < page.index("Findings") and "held 2 of 3 values" in page
    assert write_report("out").read_text(encoding="utf-8") == page
    assert "3 rows are new, 2 rows are revised" not in epicalib(command.removesuffix(" --json")).out


def test_incomplete_rows_are_not_scored_and_filling_in_is_no_revision(arrivals):
    before = fit(arrivals([*FIRST[:11], 8, 6, 2], incomplete=3))
    after = fit(arrivals([13, *FIRST[1:11], 7, 10, 10, 9, 11, 3, 1], incomplete=2), "out", previous=before)
    cases = after.summary["changes"]["series"]["cases"]
    assert (cases["filled_in_rows"], cases["filled_in_by"]) == (2, 12)
    assert (cases["revised_rows"], cases["revised_by"]) == (2, 0)  # one up by 1, and an incomplete one down by 1
    assert (cases["new_rows"], cases["awaiting"]["periods"]) == (4, 2)
    assert (cases["score"]["periods"], cases["score"]["observed"]) == (2, 10)


def test_with_a_history_the_last_forecast_is_set_beside_what_the_reports_are_on_course_for(arrivals):
    study, days = arrivals(FIRST, report_date="reported", max_delay=3), pd.date_range("2024-03-01", periods=50)
    rows = [(day, day + pd.Timedelta(days=delay), n) for day in days for delay, n in enumerate([20, 40, 20, 20])]
    pd.DataFrame(rows, columns=["day", "reported", "n"]).to_csv("counts.csv", index=False)
    before = fit(study, as_of="2024-04-05")
    cases = fit(study, "out", as_of="2024-04-12", previous=before).summary["changes"]["series"]["cases"]
    assert [cases[key] for key in ("new_rows", "filled_in_rows", "filled_in_by", "revised_rows")] == [7, 3, 140, 0]
    assert (cases["score"]["periods"], cases["score"]["observed"]) == (4, 100)
    assert (cases["awaiting"]["periods"], cases["awaiting"]["mostly_in"]) == (3, 2)
    assert cases["awaiting"]["on_course_for"] == pytest.approx(100, rel=0.02)


def test_a_forecast_of_days_is_not_set_beside_weeks(arrivals):
    before, study = fit(arrivals(FIRST * 3)), arrivals(FIRST * 3, period=["day", "week"], dated="last")
    with Path("counts.csv").open("a") as stream:
        stream.write("2024-04-18,70\n2024-04-25,72\n")
    cases = fit(study, "out", previous=before).summary["changes"]["series"]["cases"]
    assert (cases["new_rows"], cases["revised_rows"], cases["score"], cases["forecast"]) == (2, 0, None, None)


def test_rows_are_matched_by_date_when_the_start_moves(arrivals):
    before = fit(arrivals(FIRST))
    after = fit(arrivals([*FIRST, 9, 11], {"start": datetime.date(2024, 3, 4)}), previous=before)
    changes = after.summary["changes"]
    cases = changes["series"]["cases"]
    assert [cases[key] for key in ("new_rows", "revised_rows", "removed_rows")] == [2, 0, 3]
    assert (cases["score"]["periods"], cases["score"]["observed"]) == (2, 10)
    assert "the start moved from 2024-03-01 to 2024-03-04" in changes["notes"][0]


def test_a_value_that_is_now_suppressed_is_not_repeated(arrivals):
    keys = {"suppressed": {"<5": [1, 4]}}
    before = fit(arrivals([3, "<5", *FIRST], **keys))
    rows = fit(arrivals(["<5", "<5", *FIRST], **keys), previous=before).tables["changed_rows"]
    assert rows["change"].tolist() == ["revised"] and rows["previous"].isna().all()


def test_counts_of_another_period_are_not_compared_and_later_data_are_pointed_out(arrivals):
    before, study = fit(arrivals(FIRST * 3)), arrivals(FIRST)
    pd.read_csv("counts.csv")[6::7].assign(n=70).to_csv("counts.csv", index=False)
    study["series"]["cases"] |= {"period": "week", "dated": "last"}
    changes = fit(study, previous=before).summary["changes"]
    assert changes["series"] == {} and "its period went from day to week" in changes["notes"][0]
    assert "has later data than this one" in changes["notes"][1]


def test_the_shift_in_r_is_that_of_the_two_reports(school):
    before = fit(school(8))
    after = fit(school(12), "out", previous=before)
    shift = after.summary["changes"]["reproduction"]
    for key, results in (("previous", before), ("current", after)):
        assert shift[key]["estimate"] == results.summary["mle"]["derived"]["R_end"]["estimate"]
    assert shift["revised"]["date"] == shift["previous"]["date"] == "1978-01-29"
    assert shift["revised"]["estimate"] == after.tables["reproduction"].set_index("time").loc[8.0, "median"]
    assert len(after.plot_changes("in_bed").lines) >= 3


@pytest.mark.fitting
@pytest.mark.parametrize("archive", ["results_format_1.tar.xz", "results_format_1_full.tar.xz"])
def test_a_released_folder_can_be_the_previous_one(archive, tmp_path):
    contract.unpack(archive, tmp_path)
    said = []
    changes = run("fit/study.toml", seed=1, previous="fit", progress=said.append).summary["changes"]
    assert any("starting from the previous fit" in line for line in said) and not changes["notes"]
    assert [(each["new_rows"], each["revised_rows"]) for each in changes["series"].values()] == [(0, 0)]


def test_a_previous_folder_that_cannot_be_used_is_refused_before_any_work(arrivals, write):
    study, said = arrivals(FIRST), []
    fit(study, "edited")
    write("edited/fit.csv", Path("edited/fit.csv").read_text().replace("12.0", "13.0"))
    write("notes/a.txt", "")
    for previous, message in {
        "typo": "no folder",
        "notes": "not a results folder",
        "edited": "was changed",
        3: "neither",
    }.items():
        with pytest.raises(InputError, match=message):
            fit(study, "out", previous=previous, progress=said.append)
    assert not said and not Path("out").exists()


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
def test_an_update_is_closed_to_whoever_could_not_read_the_previous_fit(arrivals):
    study = arrivals(FIRST)
    Path("counts.csv").chmod(0o600)
    fit(study, "before")
    Path("counts.csv").chmod(0o644)
    fit(study, "after", previous="before")
    assert not any(stat.S_IMODE(path.stat().st_mode) & 0o077 for path in (Path("after"), *Path("after").rglob("*")))
