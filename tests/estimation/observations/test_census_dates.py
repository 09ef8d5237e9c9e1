import pytest

from estimation import load_study, run

MONDAYS = "when,n\n2021-03-01,30\n2021-03-08,42\n2021-03-15,55\n2021-03-22,50\n"
WEEKS = "when,n\n2021-W09,30\n2021-W10,42\n2021-W11,55\n2021-W12,50\n"


def test_a_weekly_census_is_said_to_be_read_six_days_later(study_of, by_date):
    assert "dated 2021-03-22 is read as the level on 2021-03-28" in " ".join(study_of(MONDAYS, measures="I").warnings)
    assert by_date(MONDAYS, measures="I", dated="last")["2021-03-22"] == 50


@pytest.mark.parametrize(
    ("rows", "keys"),
    [
        (MONDAYS, {}),
        (MONDAYS, {"measures": "I", "dated": "first"}),
        (WEEKS, {"measures": "I", "weeks": "iso"}),
        ("when,n\n2021-01-31,30\n2021-02-28,42\n2021-03-31,55\n", {"measures": "I"}),
        ("when,n\n2021-03-01,30\n2021-03-02,42\n2021-03-03,55\n", {"measures": "I"}),
    ],
)
def test_dates_that_leave_no_doubt_get_no_warning(study_of, rows, keys):
    assert not study_of(rows, **keys).warnings


@pytest.mark.slow
def test_a_results_folder_raises_no_doubt_that_its_original_did_not(study_of):
    run(study_of(WEEKS, measures="I", weeks="iso"), "fit", method="mle")
    assert not load_study("fit/study.toml").warnings
