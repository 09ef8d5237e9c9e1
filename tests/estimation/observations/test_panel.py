import numpy as np
import pytest
from scipy import linalg, stats

from estimation import InputError, Likelihood, estimate_rates, load_study, maximum_likelihood, sample_posterior

ANY = {"between": [0.01, 1]}
MSM = {"q12": 0.1279, "q14": 0.0425, "q21": 0.2251, "q23": 0.3426, "q24": 0.0402, "q32": 0.1306, "q34": 0.3065}
ROWS = "a,0,1\na,1.5,2\na,2,1\na,7,4\nb,1,2\nb,4,3\nb,4.5,3\nb,60,4\nc,0,1\nc,0.001,3\nd,3,1\n"


def chain(names, rows=None, write=None, **keys):
    transitions = {f"move{q[1:]}": {"from": f"s{q[1]}", "to": f"s{q[2]}", "rate": f"{q} * s{q[1]}"} for q in names}
    states = {f"s{i}": int(i == 1) for i in range(1, 5)}
    model = {"time_unit": "year", "parameters": dict.fromkeys(names, 0.1), "states": states, "transitions": transitions}
    visits = {"id": "who", "time": "when", "state": "stage", "states": {str(i): f"s{i}" for i in range(1, 5)}}
    visits |= {"exact": ["s4"], **({"file": write("v.csv", "who,when,stage\n" + rows)} if rows else {}), **keys}
    return {"model": model, "parameters": dict.fromkeys(names, ANY), "visits": {"v": visits}}


@pytest.fixture
def cav(public_data):
    return chain(MSM, file=str(public_data / "benchmarks" / "cav.csv"), id="PTNUM", time="years", state="state")


@pytest.mark.slow
def test_the_heart_transplant_data_match_msm(cav):
    mle = maximum_likelihood(cav)
    assert -2 * mle.log_likelihood == pytest.approx(3968.80, abs=0.005)
    assert {name: entry.estimate for name, entry in mle.parameters.items()} == pytest.approx(MSM, rel=0.005)


@pytest.mark.slow
def test_rates_need_no_priors_for_them(cav):
    rates = estimate_rates({**cav, "parameters": {}}).rates
    assert {name: rate.estimate for name, rate in rates.items()} == pytest.approx(MSM, rel=0.005)


@pytest.mark.parametrize(
    "rates",
    [list(MSM.values()), [0.3] * 7, [900, 0.01, 500, 0.2, 0.03, 40, 0.1], [1e-6, 1e-7, 1e-6, 1e-5, 1e-6, 1e-6, 1e-6]],
)
def test_the_value_and_gradient_match_scipys_matrix_exponential(write, rates):
    def expected(rates):
        q = np.zeros((4, 4))
        for name, rate in zip(MSM, rates, strict=True):
            q[int(name[1]) - 1, int(name[2]) - 1] = rate
        generator = q - np.diag(q.sum(axis=1))
        pairs = [(0, 1, 1.5), (1, 0, 0.5), (0, 3, 5), (1, 2, 3), (2, 2, 0.5), (2, 3, 55.5), (0, 2, 0.001)]
        return sum(np.log(linalg.expm(generator * t)[i] @ (q[:, 3] if j == 3 else np.eye(4)[j])) for i, j, t in pairs)

    evaluation, rates = Likelihood(load_study(chain(MSM, ROWS, write)))(rates), np.array(rates)
    assert evaluation.value == pytest.approx(expected(rates), abs=1e-8)
    differences = [(expected(rates + step) - expected(rates - step)) / 2e-4 for step in 1e-4 * np.diag(rates)]
    np.testing.assert_allclose(evaluation.gradient * rates, differences, rtol=1e-5, atol=1e-6)


def test_row_order_repeats_and_rows_after_death_change_nothing(write):
    def value(rows):
        return Likelihood(load_study(chain(MSM, rows, write)))(list(MSM.values())).value

    assert value("".join(ROWS.splitlines(keepends=True)[::-1]) + "a,2,1.0\na,9,4\nb,2,\n") == pytest.approx(value(ROWS))


def test_dates_are_turned_into_the_models_unit(write):
    study = load_study(chain(["q14"], "a,2020-01-01,1\na,2024-01-01,4\n", write))
    assert estimate_rates(study).rates["q14"].estimate == pytest.approx(1 / 4, rel=1e-5)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("a,0,1\na,1,4\na,2,1\n", "row 4.*this person is s4 in row 3, and s1 later, which the model forbids"),
        ("a,0,1\na,1,2\na,1,3\n", "row 4.*at the same time"),
        ("a,0,1\na,1,5\n", "row 3.*'5' stands for no state"),
        ("a,0,1\nb,1,1\n", "nobody was seen at two different times"),
    ],
)
def test_a_bad_visit_names_its_row(write, rows, message):
    with pytest.raises(InputError, match=message):
        load_study(chain(MSM, rows, write))


def test_a_rate_that_depends_on_other_people_is_refused(write):
    visits = {"file": write("v.csv", "id,t,s\n1,0,S\n1,5,R\n"), "id": "id", "time": "t", "state": "s"}
    with pytest.raises(InputError, match="'infection' does not move one person at a rate that is free of the states"):
        load_study({"model": "sir", "visits": {"v": visits}})


@pytest.mark.slow
@pytest.mark.fitting
def test_visits_stays_and_a_series_share_one_posterior(write):
    """Each source is Poisson or exponential in q14, so the posterior is a Gamma."""
    study = chain(["q14"], "a,0,1\na,2,1\na,3,4\nb,0,1\nb,5,1\n", write)
    stays = {"file": write("s.csv", "years,how\n1,died\n4,died\n2,\n"), "state": "s1", "duration": "years"}
    stays |= {"outcome": "how", "transitions": {"died": "move14"}, "censored": [""]}
    series = {
        "file": write("d.csv", "t,n\n1,2\n2,4\n"),
        "time": "t",
        "value": "n",
        "measures": "10 * q14",
        "noise": "poisson",
    }
    study |= {
        "stays": {"s": stays},
        "series": {"n": series},
        "parameters": {"q14": {"prior": "Gamma", "alpha": 2, "beta": 5}},
    }
    marginal = sample_posterior(study, seed=1).parameters["q14"]
    exact = stats.gamma(2 + 1 + 2 + 6, scale=1 / (5 + 8 + 7 + 20))
    assert marginal.ess_bulk >= 400 and abs(marginal.mean - exact.mean()) < 4 * marginal.mcse
    assert abs(marginal.sd / exact.std() - 1) < 4 / np.sqrt(marginal.ess_tail)


def test_survivors_count_up_to_the_end_as_deaths_do(write):
    rows = "a,2020-01-01,1\na,2020-07-01,4\nb,2020-01-01,1\nb,2021-03-01,1\nc,2020-01-01,1\nc,2022-01-01,4\n"
    rates = estimate_rates({**chain(["q14"], rows, write), "end": "2020-12-31"}).rates
    assert rates["q14"].estimate == pytest.approx(365.25 / (182 + 2 * 365.5), rel=1e-5)


@pytest.mark.parametrize(("tie", "name", "expected"), [("2 * q14", "q14", 3 / (8 + 2 * 7)), ("1 / L", "L", 15 / 3)])
def test_a_tie_between_stays_and_visits_holds(write, tie, name, expected):
    study = chain(["q14", "q24"], "a,0,1\na,3,4\nb,0,1\nb,5,1\n", write)
    stays = {"file": write("s.csv", "years,how\n1,died\n4,died\n2,\n"), "state": "s2", "duration": "years"}
    stays |= {"outcome": "how", "transitions": {"died": "move24"}, "censored": [""]}
    ties = {"q24": tie} if name == "q14" else {"q24": "q14", "q14": tie, "L": {"between": [1, 9]}}
    rates = estimate_rates({**study, "stays": {"s": stays}, "parameters": ties}).rates
    assert {name: rate.estimate for name, rate in rates.items()} == pytest.approx({name: expected}, rel=1e-5)
