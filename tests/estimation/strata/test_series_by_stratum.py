"""Long and wide files become one series for each group, and nobody is counted twice."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from estimation.diagnostics.origins import as_known_at
from estimation.inference.likelihood.study_likelihood import Likelihood
from estimation.inference.unknowns import Unknowns
from estimation.study.study_file import load_study
from simulators.errors import InputError
from tests.stratified_models import people_and_contacts
from tests.stratified_studies import expected_onsets, long_counts, rerun, study_of, wide_counts

pytestmark = pytest.mark.slow

WIDE = wide_counts()
BANDS = ["0-4", "5-9", "10-14"]
NAMES = [f"cases[{band}]" for band in BANDS]
TOTAL = WIDE[BANDS].sum(axis=1)


def values_of(study):
    return {series.name: series.values.tolist() for series in study.series}


def finer(wide):
    youngest = wide["0-4"] // 3
    return wide.drop(columns="0-4").assign(**{"<1": youngest, "1 to 4": wide["0-4"] - youngest})


def line_list(wide):
    rows = long_counts(wide)
    rows = rows.loc[rows.index.repeat(rows["n"])]
    return pd.DataFrame({"date": rows["date"], "years": rows["band"].map({"0-4": 3, "5-9": 5, "10-14": 14})})


LAYOUTS = {
    "wide": study_of(WIDE),
    "long": study_of(long_counts(WIDE)),
    "finer columns": study_of(finer(WIDE)),
    "finer rows": study_of(long_counts(finer(WIDE))),
    "a total's column": study_of(WIDE.assign(**{"00+": TOTAL})),
    "a total's rows": study_of(long_counts(WIDE.assign(All=TOTAL))),
    "a subtotal": study_of(long_counts(WIDE.assign(**{"0-9": WIDE["0-4"] + WIDE["5-9"]}))),
    "a pattern": study_of(WIDE.rename(columns={band: f"n_{band.replace('-', '_')}" for band in BANDS}), value="n_{}"),
    "names": study_of(long_counts(WIDE.rename(columns={"0-4": "infants"})), levels={"infants": "0-4"}),
    "names by level": study_of(long_counts(WIDE.rename(columns={"0-4": "infants"})), levels={"0-4": "infants"}),
    "codes": study_of(
        long_counts(WIDE.rename(columns={"0-4": "1", "5-9": "2", "10-14": "3"})),
        levels={"1": "0-4", "2": "5-9", "3": "10-14"},
    ),
    "a line list": study_of(line_list(WIDE), strata={"age": "years"}, top={"start": "2021-03-01"}),
    "a history": study_of(long_counts(finer(WIDE)).assign(seen="2021-06-01"), version="seen"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_each_bands_counts_and_reruns(layout, tmp_path):
    study = load_study(LAYOUTS[layout])
    assert values_of(study) == {name: WIDE[band].tolist() for name, band in zip(NAMES, BANDS, strict=True)}
    again = rerun(study, tmp_path / "results")
    assert Unknowns(again).names == Unknowns(study).names == ["q", "cases_dispersion"]
    assert set(study.warnings) <= set(again.warnings)


def test_a_coarser_band_is_the_sum_of_its_levels():
    table = pd.DataFrame({"date": WIDE["date"], "0-9": WIDE["0-4"] + WIDE["5-9"], "10-14": WIDE["10-14"]})
    likelihood = Likelihood(load_study(study_of(table, noise="poisson")))
    means = 0.5 * expected_onsets(3)
    exact = stats.poisson.logpmf(table[["0-9", "10-14"]], means @ [[1, 0], [1, 0], [0, 1]]).sum()
    assert likelihood(np.array([0.05])).value == pytest.approx(exact, abs=1e-3)
    assert likelihood.study.series[0].facts()["part"]["levels"] == {"age": ["0-4", "5-9"]}


def test_levels_that_are_given_one_label_are_joined():
    table = long_counts(WIDE.drop(columns="5-9").rename(columns={"0-4": "young"}))
    study = load_study(study_of(table, levels={"0-4": "young", "5-9": "young"}))
    assert [series.part.levels["age"] for series in study.series] == [("0-4", "5-9"), ("10-14",)]


def test_a_file_that_changes_its_bands_is_warned_of():
    joined = WIDE.assign(**{"0-9": WIDE["0-4"] + WIDE["5-9"]}).drop(columns=["0-4", "5-9"])
    study = load_study(study_of(pd.concat([long_counts(WIDE[:-4]), long_counts(joined[-4:])])))
    assert any("at 4 of the times of '0-9'" in warning for warning in study.warnings)
    assert not any("of the times" in warning for warning in load_study(LAYOUTS["a subtotal"]).warnings)


@pytest.mark.parametrize("weeks", [[0, 2, 4], [3], [0, 3, 6]])
def test_a_group_with_few_rows_has_the_period_of_the_others(weeks, tmp_path):
    dates = pd.date_range("2021-03-01", periods=7, freq="7D").strftime("%Y-%m-%d")
    rows = long_counts(WIDE[:7].assign(date=dates))
    study = load_study(study_of(rows[(rows["band"] != "5-9") | rows["date"].isin(dates[weeks])]))
    for each in (study, rerun(study, tmp_path / "results")):
        seen = each.series[1].observed()
        assert seen.starts.tolist() == [7 * week for week in weeks]
        assert seen.times.tolist() == [7 * week + 7 for week in weeks]
    assert any("cases[5-9] do not show their period" in warning for warning in study.warnings)


def test_a_group_that_reports_weekly_among_daily_ones_keeps_its_period():
    dates = pd.date_range("2021-03-01", periods=56).strftime("%Y-%m-%d")
    rows = pd.concat(
        pd.DataFrame({"date": dates[::step], "band": band, "n": 5}) for band, step in zip(BANDS, (1, 7, 1), strict=True)
    )
    study = load_study(study_of(rows))
    assert [series.period for series in study.series] == ["day", "week", "day"]
    assert any("cases[5-9] (week) have another period" in warning for warning in study.warnings)


def test_a_coarser_bands_share_is_weighted_by_its_people():
    table = pd.DataFrame({"date": WIDE["date"], "band": "0-9", "n": 1, "tested": 100})
    likelihood = Likelihood(load_study(study_of(table, measures="(1000 + onset) / N", out_of="tested", parameters={})
                                       | {"parameters": {"q": {"between": [0.02, 0.1]}}}))  # fmt: skip
    shares = (2000 + expected_onsets(3)[:, :2].sum(axis=1)) / people_and_contacts(3)[0][:2].sum()
    theta = likelihood.unknowns.medians()
    theta[0] = 0.05
    assert likelihood(theta).means == pytest.approx(100 * shares, rel=1e-4)


@pytest.mark.parametrize("is_own_series", [False, True])
def test_a_total_is_used_only_on_the_dates_that_the_groups_lack(is_own_series, tmp_path):
    table = WIDE.assign(All=TOTAL).astype(dict.fromkeys(BANDS, "Int64"))
    table.loc[:9, BANDS] = None
    keys = study_of(table.drop(columns="All") if is_own_series else table, noise="poisson")
    if is_own_series:
        total = {"file": table, "time": "date", "value": "All", "measures": "share * sum(onset)", "noise": "poisson"}
        keys["series"]["all"] = total
    study, means = load_study(keys), 0.5 * expected_onsets(3)
    exact = stats.poisson.logpmf(TOTAL[:10], means[:10].sum(axis=1)).sum()
    exact += stats.poisson.logpmf(WIDE[BANDS][10:], means[10:]).sum()
    for each in (study, rerun(study, tmp_path / "results")):
        assert Likelihood(each)(np.array([0.05])).value == pytest.approx(exact, abs=1e-3)
    assert any("only in the 10 periods" in warning for warning in study.warnings)


def test_a_total_gives_the_group_that_the_file_lacks(tmp_path):
    study = load_study(study_of(WIDE.assign(Total=TOTAL).drop(columns="5-9"), noise="poisson"))
    assert values_of(study)["cases[other]"] == WIDE["5-9"].tolist()
    exact = stats.poisson.logpmf(WIDE[BANDS], 0.5 * expected_onsets(3)).sum()
    for each in (study, rerun(study, tmp_path / "results")):
        assert Likelihood(each)(np.array([0.05])).value == pytest.approx(exact, abs=1e-3)


def test_a_second_series_of_the_same_total_is_left_out():
    keys = study_of(WIDE)
    keys["series"]["all"] = {"file": WIDE.assign(n=TOTAL), "time": "date", "value": "n"}
    keys["series"]["all"]["measures"] = "sum(onset * share)"
    study = load_study(keys)
    assert [series.name for series in study.series] == NAMES
    assert any("'all', which is their total, is left out" in warning for warning in study.warnings)


def test_a_total_that_holds_ages_outside_the_model_is_not_used():
    study = load_study(study_of(WIDE.assign(**{"15+": 100, "All": TOTAL + 100}).drop(columns="5-9")))
    assert [series.name for series in study.series] == ["cases[0-4]", "cases[10-14]"]


def test_shares_take_their_denominators_by_a_pattern_and_share_their_noise():
    table = WIDE.rename(columns={band: f"positive {band}" for band in BANDS})
    table = table.assign(**{f"tests {band}": 2000 + i for i, band in enumerate(BANDS)})
    study = load_study(study_of(table, value="positive {}", out_of="tests {}", measures="share * I / N"))
    assert [series.out_of[0] for series in study.series] == [2000, 2001, 2002]
    assert Unknowns(study).names == ["q", "cases_dispersion"]


def test_a_group_whose_reports_begin_late_had_zeros_before():
    rows = long_counts(WIDE.assign(**{"5-9": WIDE["5-9"] * (WIDE.index > 9)}))
    study = load_study(study_of(rows[rows["n"] > 0].assign(seen=rows["date"]), report_date="seen"))
    assert values_of(study)["cases[5-9]"] == [0] * 10 + WIDE["5-9"][10:].tolist()


def test_each_census_has_its_own_error(tmp_path):
    study = load_study(study_of(WIDE.assign(All=TOTAL), measures="share * I", noise="census"))
    assert rerun(study, tmp_path / "results").curves == study.curves == [f"cases_error_{i}" for i in (1, 2, 3)]


def test_rows_of_unknown_age_are_counted():
    study = load_study(study_of(long_counts(WIDE.assign(unknown=TOTAL))))
    assert any("('unknown') are left out: 30 rows, 50.0% of the count" in warning for warning in study.warnings)


def test_two_dimensions_in_rows_and_in_headers():
    model = {
        "strata": {"age": ["0-59", "60+"], "sex": ["female", "male"]},
        "parameters": {"k": 0.1},
        "states": {"W": {"by": ["age", "sex"], "value": 1000}},
        "transitions": {"stroke": {"from": "W", "rate": "k * W"}},
    }
    wide = pd.DataFrame({"t": [1, 2], "F_0_59": [1, 2], "M_0_59": [3, 4], "F_60+": [5, 6], "M_60+": [7, 8]})
    mixed = pd.DataFrame({"t": [1, 2] * 2, "s": list("FFMM"), "0-59": [1, 2, 3, 4], "60+": [5, 6, 7, 8]})
    common = {"time": "t", "measures": "stroke", "levels": {"F": "female", "M": "male"}}
    for keys in (
        {"file": wide, "strata": ["age", "sex"], "value": "{sex}_{age}"},
        {"file": mixed, "strata": {"sex": "s", "age": "columns"}},
    ):
        assert values_of(load_study({"model": model, "series": {"n": common | keys}})) == {
            "n[0-59,female]": [1, 2],
            "n[0-59,male]": [3, 4],
            "n[60+,female]": [5, 6],
            "n[60+,male]": [7, 8],
        }


def test_settings_are_shared_unless_they_are_separate():
    names = Unknowns(load_study(study_of(WIDE, weekday=True, separate="noise"))).names
    assert [name for name in names if "dispersion" in name] == [f"cases_dispersion[{band}]" for band in BANDS]
    assert [name for name in names if "weekday" in name] == [f"cases_weekday[{day}]" for day in range(6)]


def test_running_totals_suppressed_counts_and_an_earlier_date():
    totals = WIDE.assign(**{band: WIDE[band].cumsum() for band in BANDS})
    study = as_known_at(load_study(study_of(finer(totals), cumulative=True)), 20.0)
    assert values_of(study)["cases[0-4]"][-19:] == WIDE["0-4"][1:20].tolist()
    hidden = finer(WIDE).astype(object)
    hidden.loc[20, "<1"] = "*"
    youngest = load_study(study_of(hidden, suppressed={"*": [1, 4]})).series[0]
    assert (youngest.values[20], youngest.upper[20]) == (hidden["1 to 4"][20] + 1, hidden["1 to 4"][20] + 4)


def test_a_warning_is_said_once():
    table = long_counts(WIDE.assign(**{band: WIDE[band].cumsum() for band in BANDS}))
    (warning,) = [text for text in load_study(study_of(table)).warnings if "cumulative" in text]
    assert "Likewise in cases[5-9], cases[10-14]" in warning


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        (study_of(WIDE, strata=None, value="0-4"), "sum(...)"),
        (study_of(WIDE, measures="share * sum(onset)"), "the same in all its levels"),
        (study_of(WIDE.rename(columns={"0-4": "0-6", "5-9": "7-9"})), "'0-6' (0-4, 5-9)"),
        (study_of(WIDE.assign(**{"3-4": 1})), "overlap"),
        (study_of(WIDE, measures="share * onset[5-9]"), "Name no level"),
        (study_of(long_counts(WIDE.rename(columns={"0-4": "infants"}))), '"infants" = "0-4"'),
        (study_of(pd.concat([long_counts(finer(WIDE))] * 2)), "have the same time"),
        (study_of(long_counts(WIDE), strata={"age": "bands"}), "no column 'bands'"),
        (study_of(WIDE, strata="sex"), "'sex' is not in the model's [strata]"),
        (study_of(WIDE, wekday=True), "(series.cases.wekday)"),
        (study_of(WIDE, top={"start": "2022-01-01"}), "no value lies in the study's span"),
        (study_of(WIDE.rename(columns={"0-4": "0-9"}).drop(columns="5-9"), measures="share * log(I)"), "added up"),
    ],
)
def test_a_mistake_is_named_once(keys, said):
    with pytest.raises(InputError) as caught:
        load_study(keys)
    assert said in str(caught.value)
    assert len([problem for problem in caught.value.problems if "'share'" not in problem.cause]) <= 3
