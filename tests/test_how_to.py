"""Each how-to page, followed as printed. Its figures are read from the page, and set against what the commands gave."""

import json
import math
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from how_to import FOLDER, PAGES, follow_how_to
from manual import text_of

NUMBER = re.compile(r"\d+(?:,\d{3})*(?:\.\d+)?")
# A fit has at least 400 effective draws. Four standard errors of the gap between two such fits come to these shares
# of a normal 95% interval's width, for its median and for its ends.
MEDIAN_SLACK, END_SLACK = 0.09, 0.19
FUTURES = 1000  # effective draws of a chance, which rests mostly on futures that are drawn afresh


class Page:
    def __init__(self, name):
        self.text = " ".join(text_of(FOLDER / f"{name}.md").split())

    def figures_after(self, words, count):
        assert self.text.count(words) == 1, words
        numbers = NUMBER.findall(self.text.partition(words)[2])
        return [float(number.replace(",", "")) for number in numbers[:count]]

    def check_interval(self, words, centre, lower, upper):
        check_interval(self.figures_after(words, 3), [centre, lower, upper])

    def check_chance(self, words, chance):
        check_chance(*self.figures_after(words, 1), chance)


def check_interval(quoted, found):
    if min(*quoted, *found) > 0:  # such intervals are skewed, and nearer to normal on the log scale
        quoted, found = np.log(quoted), np.log(found)
    allowed = (found[2] - found[1]) * np.array([MEDIAN_SLACK, END_SLACK, END_SLACK])
    assert np.all(np.abs(np.subtract(quoted, found)) <= allowed), (quoted, found)


def check_chance(quoted_per_cent, chance):
    standard_error = math.sqrt(2 * chance * (1 - chance) / FUTURES)
    assert quoted_per_cent / 100 == pytest.approx(chance, abs=4 * standard_error)


def interval(entry, centre="median"):
    return [entry[centre], entry["lower"], entry["upper"]]


def quantiles(file, date):
    table = pd.read_csv(file).set_index(["target_end_date", "output_type_id"])["value"]
    return [table[date, level] for level in (0.5, 0.025, 0.975)]


def summary_of(folder):
    return json.loads(text_of(Path(folder) / "summary.json"))


@pytest.fixture
def followed(public_data):
    def follow_page(name):
        follow_how_to(name, public_data)
        assert all(Path(source).is_file() for source in PAGES[name].pictures.values())
        return Page(name)

    return follow_page


@pytest.mark.parametrize("name", PAGES)
def test_each_page_shows_the_pictures_that_are_drawn_for_it(name):
    assert re.findall(r"!\[.*\]\((.*)\)", text_of(FOLDER / f"{name}.md")) == list(PAGES[name].pictures)
    assert all((FOLDER / picture).stat().st_size < 80_000 for picture in PAGES[name].pictures)


@pytest.mark.slow
def test_incomplete_days(followed, public_data):
    page = followed("incomplete-days")
    cases = pd.read_csv(public_data / "nowcast" / "mpox_nyc.csv")
    for day in (9, 12, 15):
        date = f"2022-08-{day:02}"
        so_far, *expected, in_the_end = page.figures_after(f"| {day} August |", 5)
        reports = cases["dx_report_date"][cases["dx_date"] == date]
        assert (so_far, in_the_end) == ((reports <= "2022-08-15").sum(), len(reports))
        check_interval(expected, quantiles("nowcast.csv", date))
    page.check_interval("each case infects, is", *interval(summary_of("mpox")["posterior"]["derived"]["R_end"]))


@pytest.mark.slow
def test_small_outbreak(followed):
    page = followed("small-outbreak")
    summary = summary_of("school")
    assert summary["fit"]["in_bed"]["inside"] == summary["fit"]["in_bed"]["points"] == 14
    page.check_interval("were immune, is", *interval(summary["posterior"]["derived"]["R0"]))
    page.check_interval("rate `beta` is", *interval(summary["posterior"]["parameters"]["beta"]))
    process = summary["process"]
    assert page.figures_after("this interval about", 1) == [pytest.approx(process["width_ratio"], abs=0.1)]
    assert process["chance_over"] < 0.01 and process["horizon"] == 7
    page.check_chance("a week later is", process["chance_dies_out"])


@pytest.mark.slow
def test_whom_to_vaccinate(followed):
    page = followed("whom-to-vaccinate")
    totals = pd.read_csv("vaccine/alternatives.csv").query("measure == 'total'")
    means = totals.pivot(index="scenario", columns="of", values="mean")[["sum(death)", "sum(infection)"]]
    rows = {
        "| No vaccine |": "baseline",
        "| The plan |": "plan",
        "| Oldest first |": "rule:oldest first",
        "of each group |": "rule:pro rata",
        "| Youngest first |": "rule:youngest first",
    }
    for words, course in rows.items():
        # The draws' totals vary by about 30%, so the mean of 200 has an error of 2%, and a gap between two of 3%.
        assert page.figures_after(words, 2) == pytest.approx(means.loc[course].tolist(), rel=0.12)
    deaths = means["sum(death)"]
    assert deaths["plan"] < deaths["rule:oldest first"] < deaths["rule:pro rata"] < deaths["baseline"]
    assert means["sum(infection)"].idxmin() == "rule:youngest first"
    served = pd.read_csv("vaccine/allocation.csv").set_index("date").drop(columns="time").idxmax(axis="columns")
    assert served.iloc[0] == "v[0-19]" and set(served["2021-01-07":"2021-03-07"]) == {"v[60+]"}


@pytest.mark.slow
def test_next_weeks(followed, capfd):
    page = followed("next-weeks")
    printed_weeks = re.findall(r"^cases +2020-(\d\d-\d\d) ", capfd.readouterr().out, re.MULTILINE)
    assert printed_weeks == ["08-29", "09-05", "09-12", "09-19"]
    page.check_interval("it expects", *quantiles("weeks.csv", "2020-09-19"))
    counts = pd.read_csv("JAWA_TIMUR.csv", index_col="date")["confirmed"]
    assert page.figures_after("In the event there were", 1) == [counts["2020-09-13":"2020-09-19"].sum()]
    scores = summary_of("backtest")["series"]["cases"]
    for words, key in {"| Low |": "wis", "count | |": "baseline_wis", "| Under 1 |": "relative_wis"}.items():
        assert page.figures_after(words, 1) == [pytest.approx(scores[key], rel=0.1)]
    for words, key in {"| About 50% |": "coverage_50", "| About 95% |": "coverage_95"}.items():
        assert page.figures_after(words, 1) == [pytest.approx(100 * scores[key], abs=13)]  # one forecast of eight


@pytest.mark.slow
def test_closing(followed):
    page = followed("closing")
    scenarios = summary_of("closure")["scenarios"]
    for name, scenario in scenarios.items():
        figures = page.figures_after(f"| {name} |", 5 if name == "baseline" else 8)
        check_interval(figures[:3], interval(scenario["outcomes"]["deaths"], "mean"))
        if name != "baseline":
            change = scenario["difference"]["deaths"]
            check_interval(figures[3:6], [-change["mean"], -change["upper"], -change["lower"]])
        assert figures[-2] == pytest.approx(scenario["outcomes"]["days_closed"]["mean"], rel=0.1)
        check_chance(figures[-1], scenario["chance_limit_broken"]["H <= 3000"])
    page.check_chance("the fewest deaths in", scenarios["now"]["chance_lowest"]["deaths"])


@pytest.mark.slow
def test_reviewing(demo, epicalib):
    follow_how_to("reviewing", None, done=[("run", "porto_alegre", "-o", "results", "--seed", "1")])
    page, adaptive = Page("reviewing"), summary_of("reviewed")["adaptive"]
    held = epicalib("control", "--from", "results", "--hold", "14", "--draws", "1000", "--seed", "1", "--json").json
    assert adaptive["objective"] < held["objective"] == pytest.approx(adaptive["against"]["held"]["objective"])
    worth = pytest.approx(adaptive["worth"], abs=4 * math.sqrt(2) * adaptive["worth_se"])
    assert page.figures_after("Reviewing is worth", 1) == [worth]
    page.check_chance("than the fixed plan in", adaptive["against"]["held"]["chance_rule_better"])
    deaths = pd.read_csv("reviewed/rule_outcomes.csv").query("of == 'hospital_death'").set_index("scenario")["mean"]
    assert (
        adaptive["difference"]["deaths"]["mean"] == pytest.approx(deaths["change"], rel=1e-4) and deaths["change"] < 0
    )
    table, report = pd.read_csv("reviewed/rule.csv"), text_of(Path("reviewed/report.html"))
    assert table["date"].unique().tolist() == pd.date_range("2020-11-01", periods=7, freq="14D").astype(str).tolist()
    assert table["value"].tolist() == [value for line in adaptive["rule"] for value in line["controls"]["u2"]]
    assert "A review every 14 days is worth" in report and "If admissions, the total from" in report
    assert Path(PAGES["reviewing"].pictures["reviewing.png"]).is_file()


@pytest.mark.slow
def test_worth_the_money(followed):
    page = followed("worth-the-money")
    summary = summary_of("drug")
    drug, economics = summary["scenarios"]["drug"], summary["comparison"]["economics"]
    gain = interval(drug["difference"]["qalys"], "mean")
    assert page.figures_after("the drug gains", 3) == pytest.approx(gain, abs=MEDIAN_SLACK * (gain[2] - gain[1]))
    page.check_interval("for each patient, and costs", *interval(drug["difference"]["cost"], "mean"))
    assert page.figures_after("It is about", 1) == [pytest.approx(drug["icer"], rel=0.1)]
    page.check_chance("and that is", drug["chance_best"])
    worth = economics["evpi"]
    assert page.figures_after("would be worth about", 1) == [pytest.approx(worth["value"], abs=4 * worth["se"])]
    assert economics["evppi"]["drug_effect"]["value"] > 0.8 * worth["value"]


@pytest.mark.slow
def test_patient_records():
    follow_how_to("patient-records", public_data=None)  # its file is bundled
    page = Page("patient-records")
    effects = pd.read_csv("patients/effects.csv", index_col="of")
    for words, column in {"older |": "age", "women |": "sex", "each beat |": "ejection_fraction"}.items():
        assert page.figures_after(words, 3) == pytest.approx(interval(effects.loc[column], "hazard_ratio"), abs=0.005)
    average = pd.read_csv("patients/prognosis.csv").query("group == 'mean covariates'")
    page.check_interval("the mean stay is", *interval(average.query("measure == 'mean stay'").iloc[0], "estimate"))
    dying = average.query("state == 'left by death' and after == 180").iloc[0]
    page.check_interval("dying within 180 days is", *(100 * chance for chance in interval(dying, "estimate")))


@pytest.mark.slow
def test_many_regions(followed):
    page = followed("many-regions")
    regions = pd.read_csv("regions/regions.csv", index_col="region")
    assert len(regions) == 3 and regions["fits"].all()
    for name, region in regions.iterrows():
        page.check_interval(f"| {name} |", *region[["R_end_estimate", "R_end_lower", "R_end_upper"]])


@pytest.mark.slow
def test_every_monday(followed):
    page = followed("every-monday")
    changes = summary_of("weekly")["changes"]
    cases, reproduction = changes["series"]["cases"], changes["reproduction"]
    assert page.figures_after("What came in?", 3) == [cases["new_rows"], cases["filled_in_rows"], cases["revised_rows"]]
    page.check_interval("August was put at", *interval(reproduction["previous"], "estimate"))
    page.check_interval("is now put at", *interval(reproduction["revised"], "estimate"))
    assert cases["forecast"]["current"]["date"] == "2022-08-24" and cases["score"] is None
    page.check_interval("24 August it was", *interval(cases["forecast"]["previous"], "estimate"))
    page.check_interval("cases, and is now", *interval(cases["forecast"]["current"], "estimate"))
    awaited = [cases["awaiting"]["on_course_for"], cases["awaiting"]["predicted"]]
    assert page.figures_after("on course for", 2) == pytest.approx(awaited, rel=0.1)
