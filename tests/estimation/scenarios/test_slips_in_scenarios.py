"""Files that an economist would write, and what the first page says of them."""

import pytest
from matplotlib.figure import Figure

from estimation import compare_scenarios, example_studies, load_fit, load_study, run
from estimation.report.figures.scenario_panels import scenario_panels
from estimation.results.description import describe_fitted_model
from estimation.results.summaries.scenarios import ScenariosSummary
from simulators import InputError, load_model
from simulators.outcomes.cost_effectiveness import Option, standings

DECAY = {
    "parameters": {"rate": 0.1, "coverage": 0, "efficacy": 0.5, "beds": 80},
    "states": {"H": 100},
    "transitions": {"death": {"from": "H", "rate": "rate * H"}},
    "outcomes": {"exposure": "rate", "most": {"peak": "H"}},
}


def played(*changes, **options):
    return compare_scenarios(DECAY, {"scenarios": {"option": {"changes": list(changes)}}}, 10, **options)


@pytest.mark.parametrize(
    ("changes", "exposure"),
    [
        ([{"set": {"coverage": 0.8}, "multiply": {"rate": "1 - efficacy * coverage"}}], 0.6),
        ([{"set": {"coverage": 0.8, "rate": "0.1 * coverage"}}], 0.8),
        ([{"set": {"coverage": 0.8}, "from": 5}, {"multiply": {"rate": "1 - coverage"}}], 0.5 + 0.1),
        ([{"set": {"coverage": 0.5}}, {"multiply": {"rate": "1 / coverage"}}], 2.0),
        ([{"set": {"rate": "0.5 * rate"}}, {"set": {"rate": "rate + 0.01"}}], 0.6),
    ],
)
def test_an_amount_follows_what_the_scenario_has_changed(changes, exposure):
    summary = played(*changes).summary
    assert summary["scenarios"]["option"]["outcomes"]["exposure"]["mean"] == pytest.approx(exposure)
    assert not summary["warnings"]


def test_an_amount_that_comes_before_its_change_is_warned_of():
    (warning,) = played({"multiply": {"rate": "1 - coverage"}}, {"set": {"coverage": 0.8}}).summary["warnings"]
    assert "works out rate before it changes coverage" in warning


def test_a_span_of_no_length_is_explained():
    with pytest.raises(InputError, match="for one day write until = 4"):
        played({"set": {"rate": 0}, "from": 3, "until": 3})


@pytest.mark.parametrize(
    ("outcome", "key", "expected"),
    [
        ({"total": "0.7 * H", "unit": "QALYs"}, "effect", "365 times too large"),
        ({"total": "10 * death + 0.2 * H", "unit": "DALYs"}, "burden", "365 times too large"),
        ({"total": "10 * death", "unit": "DALYs"}, "effect", "write burden"),
        ({"total": "0.7 * H", "unit": "QALYs", "per": "year"}, "effect", None),
        ({"total": "H / 365", "unit": "QALYs"}, "effect", None),
        ({"total": "10 * rate * H", "unit": "DALYs"}, "burden", None),
    ],
)
def test_healthy_years_in_the_wrong_unit_or_direction_are_warned_of(outcome, key, expected):
    economics = {"cost": "cost", key: "health", "threshold": 20000}
    warnings = load_model(DECAY | {"outcomes": {"health": outcome, "cost": "H"}, "economics": economics}).warnings
    assert [expected in warning for warning in warnings] == ([True] if expected else [])


def test_rounding_takes_no_option_off_a_straight_frontier():
    options = {str(size): Option(1e5 + 100 * size / 7, 50 + 0.1 * size / 7) for size in range(8)}
    assert {standing.status for standing in standings(options).values()} == {"frontier"}


def test_a_limit_is_drawn_on_its_peak():
    results = played({"set": {"rate": 0}}, limits=["H <= beds", "H >= 5"])
    panels = scenario_panels(ScenariosSummary.from_dict(results.summary), results.tables)["scenarios"]
    limits = {}
    for panel in panels:
        lines = panel.on(Figure().add_subplot()).lines
        limits[panel.of] = [line.get_ydata()[0] for line in lines if "limit" in line.get_label()]
    assert limits == {"exposure": [], "most": [80]}


def school(**series):
    file = example_studies()["boarding_school"].with_name("in_bed.csv").as_posix()
    model = {
        "states": {"S": "N - 1", "I": 1},
        "transitions": {
            "infection": {"from": "S", "to": "I", "rate": "beta * S * I / N"},
            "recovery": {"from": "I", "rate": "(1 - severe) * gamma * I"},
            "admission": {"from": "I", "rate": "severe * gamma * I"},
        },
    }
    return {
        "model": model,
        "parameters": {"N": 763, "severe": 0.01, "beta": {"between": [1, 4]}, "gamma": {"between": [0.1, 1]}},
        "series": {"in_bed": {"file": file, "time": "date", "value": "in_bed", "measures": "I", **series}},
    }


def test_a_model_within_a_study_need_not_repeat_its_parameters():
    study = load_study(school())
    assert set(study.estimated) == {"beta", "gamma"} and study.model.inputs["N"] == 763
    with pytest.raises(InputError, match=r"parameters\.beta"):
        load_study(school() | {"parameters": school()["parameters"] | {"beta": {"between": [4, 1]}}})


def test_the_error_of_a_census_is_not_taken_for_a_scale():
    study = load_study(school(noise="census"))
    assert not describe_fitted_model(study.model, study).scale_factors("I")


@pytest.mark.slow
def test_the_first_page_names_the_outcomes_that_the_data_do_not_count(tmp_path):
    run(school(), tmp_path / "fit", method="mle", seed=1)
    file = {"outcomes": {"admissions": "admission", "most": {"peak": "I"}}, "scenarios": {"same": {"changes": []}}}
    compare_scenarios(load_fit(tmp_path / "fit"), file, 5, draws=20, output=tmp_path / "page")
    page = (tmp_path / "page" / "report.html").read_text(encoding="utf-8")
    assert "The data do not count admissions. Those figures rest on assumed values: severe." in page
