"""The forward algorithm, beside mpmath's matrix exponential and SciPy's distributions."""

from itertools import pairwise
from pathlib import Path

import mpmath
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from estimation import InputError, Likelihood, estimate_rates, load_study

ANY = {"between": [0.01, 1]}
CYCLE = {"ab": "a b", "bc": "b c", "ca": "c a", "ad": "a d", "cd": "c d"}  # its eigenvalues are complex
SHOWN = {state: state for state in "abcd"} | {"alive": ["a", "b", "c"], "ill": ["b", "c"]}
HISTORIES = [
    [(0, "a"), (1.5, "alive"), (2, "ill"), (2.1, "ill"), (7, "d")],
    [(1, "b"), (4, "c"), (4.001, "b"), (60, "alive"), (4000, "d")],
    [(0, "a"), (3, "ill"), (3, "c"), (5, "alive")],
]


def model_of(moves, states, **others):
    transitions = {}
    for name, ends in moves.items():
        source, target = ends.split()
        transitions[f"move_{name}"] = {
            "from": source,
            "to": target,
            "rate": f"{name} * {source}",
            **others.get(name, {}),
        }
    return {"parameters": dict.fromkeys(moves, 0.1), "states": states, "transitions": transitions}


def visits(histories, model=None, **keys):
    rows = [(person, *visit) for person, history in enumerate(histories) for visit in history]
    model = model or model_of(CYCLE, dict.fromkeys("abcd", 1))
    source = {"file": pd.DataFrame(rows, columns=["id", "t", "s"]), "id": "id", "time": "t", "state": "s"}
    source |= {"states": SHOWN, "exact": ["d"]} | keys
    return {"model": model, "parameters": dict.fromkeys(model["parameters"], ANY), "visits": {"v": source}}


def stays(model, rows, **keys):
    source = {"file": pd.DataFrame(rows, columns=["since", "days", "how"]), "duration": "days", "outcome": "how"}
    source |= {"observed_from": "since", "censored": ["open"]} | keys
    return {"model": model, "parameters": dict.fromkeys(model["parameters"], ANY), "stays": {"s": source}}


def by_mpmath(histories, rates, moves):
    """States are named by their letters, and one with stages by several. Only the entry into d is exact."""
    names = sorted(set(" ".join(moves).split()))
    q = mpmath.zeros(len(names))
    for ends, rate in zip(moves, rates, strict=True):
        source, target = map(names.index, ends.split())
        q[source, target] += rate
        q[source, source] -= rate
    total = 0
    for history in histories:
        chances = mpmath.eye(len(names))[names.index(history[0][1][0]), :]
        for (before, _), (time, shown) in pairwise(history):
            chances = chances * mpmath.expm(q * (mpmath.mpf(time) - before))
            if shown == "d":
                chances = chances * q
            chances = chances * mpmath.diag([int(name in shown) for name in names])
        total += mpmath.log(sum(chances))
    return total


def assert_matches(study, rates, expected):
    evaluation = Likelihood(load_study(study))(np.array(rates, dtype=float))
    with mpmath.workdps(40):
        exact = list(map(mpmath.mpf, rates))
        value, step = expected(exact), mpmath.mpf(10) ** -15
        nudged = [[rate * (1 + step * (i == j)) for j, rate in enumerate(exact)] for i in range(len(exact))]
        slopes = [float((expected(other) - value) / step) for other in nudged]
    # Rounding grows with the fastest rate times the gap, which reaches 4e6.
    assert evaluation.value == pytest.approx(float(value), rel=1e-12, abs=1e-8)
    np.testing.assert_allclose(evaluation.gradient * rates, slopes, rtol=1e-9, atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(
    "rates",
    [[0.3, 0.5, 0.4, 0.01, 0.2], [1, 1, 1, 1, 1], [900, 0.01, 500, 0.2, 40], [1e-6, 1e-7, 1e-6, 1e-5, 1e-6]],
    ids=["complex eigenvalues", "a chance of exp(-2000)", "stiff", "slow"],
)
def test_lists_of_states_match_a_matrix_exponential_in_high_precision(rates):
    letters = [[(time, "".join(SHOWN[shown])) for time, shown in history] for history in HISTORIES]
    assert_matches(visits(HISTORIES), rates, lambda rates: by_mpmath(letters, rates, list(CYCLE.values())))


def test_visits_to_a_state_with_stages_begin_in_the_first():
    model = model_of({"ab": "a b", "ba": "b a", "bd": "b d"}, {"a": 1, "b": {"value": 0, "stages": 2}, "d": 0})
    histories = [[(0, "b"), (1, "b"), (3, "a"), (4, "b"), (4.5, "d")], [(0, "a"), (2, "b"), (9, "b")]]
    study = visits(histories, model, states={state: state for state in "abd"})
    letters = [[(time, shown.replace("b", "bc")) for time, shown in history] for history in histories]

    def expected(rates):
        ab, ba, bd = rates
        return by_mpmath(letters, [ab, 2 * (ba + bd), 2 * ba, 2 * bd], ["a b", "b c", "c a", "c d"])

    assert_matches(study, [0.3, 0.2, 0.5], expected)
    assert "begin in its first stage" in load_study(study).sources["visits.v"].notes[0]


def test_a_history_goes_on_from_a_state_that_was_entered_at_an_exact_time():
    model = model_of({"ab": "a b", "bd": "b d"}, {"a": 1, "b": {"value": 0, "stages": 2}, "d": 0})
    study = visits([[(0, "a"), (2, "b"), (3, "b"), (7, "d")]], model, states={s: s for s in "abd"}, exact=["b", "d"])
    expected = stats.expon(scale=1 / 0.3).logpdf(2) + stats.gamma(2, scale=1 / (2 * 0.2)).logpdf(5)
    assert Likelihood(load_study(study))(np.array([0.3, 0.2])).value == pytest.approx(expected)


def erlang(stages, **others):
    moves = {"mu": "H D", "gamma": "H R"} | dict.fromkeys(others, "H D")
    return model_of(moves, {"H": {"value": 1, "stages": stages}, "D": 0, "R": 0}, **others)


ENDS = {"state": "H", "transitions": {"died": "move_mu", "home": "move_gamma"}}


@pytest.mark.parametrize("stages", [3, 20])
def test_stays_with_stages_are_erlang_and_late_entry_is_conditioned_on(stages):
    rows = [(0, 0.01, "died"), (0, 5, "home"), (2, 6, "died"), (3, 9, "open"), (0, 2, "open"), (0, 30_000, "home")]
    study = stays(erlang(stages), rows, **ENDS, trust_times=True)

    def expected(rates):
        shares, speed, total = {"died": rates[0] / sum(rates), "home": rates[1] / sum(rates)}, stages * sum(rates), 0
        for since, days, how in rows:
            end = mpmath.gammainc(stages, speed * days)
            if how != "open":
                end = shares[how] * speed * (speed * days) ** (stages - 1) * mpmath.exp(-speed * days)
            total += mpmath.log(end / mpmath.gammainc(stages, speed * since))
        return total

    assert_matches(study, [0.05, 0.15], expected)


def test_an_effect_on_a_way_out_changes_every_stage():
    study = stays(erlang(3), [(0, 4, "died"), (0, 7, "home")], **ENDS, effects=[{"on": ["move_mu"], "of": "x"}])
    study["stays"]["s"]["file"]["x"] = [0, 1]
    mu = 0.05 * np.array([0.5, 2])  # the ratio is 4, about the mean of x
    expected = stats.gamma(3, scale=1 / (3 * (mu + 0.15))).logpdf([4, 7]) + np.log([mu[0], 0.15] / (mu + 0.15))
    assert Likelihood(load_study(study))(np.array([0.05, 0.15, 4])).value == pytest.approx(expected.sum())


def test_a_way_out_of_every_stage_is_censoring_if_it_is_not_recorded():
    rows = [(0, 4, "died"), (0, 7, "home"), (0, 3, "open")]
    with_other = load_study(stays(erlang(3, other={"any_stage": True}), rows, **ENDS))
    assert Likelihood(with_other)(np.array([0.05, 0.15, 9])).value == pytest.approx(
        Likelihood(load_study(stays(erlang(3), rows, **ENDS)))(np.array([0.05, 0.15])).value
    )
    assert not with_other.warnings
    only_deaths = stays(erlang(3), rows, state="H", transitions={"died": "move_mu"}, censored=["open", "home"])
    assert "No outcome of the stays in H is move_gamma" in load_study(only_deaths).warnings[0]


COXIAN = model_of({"ab": "a b", "ad": "a d", "bd": "b d"}, dict.fromkeys("abd", 1))
COXIAN_ENDS = {"state": ["a", "b"], "transitions": {"died": ["move_ad", "move_bd"]}}


def test_a_stay_in_a_list_of_states_begins_in_the_first():
    study = stays(COXIAN, [(0, 2, "died"), (1, 6, "died"), (0, 3, "open")], **COXIAN_ENDS)
    moves, whole = ["a b", "a d", "b d"], [[(0, "a"), end] for end in [(2, "d"), (6, "d"), (3, "ab")]]
    until_entry = [[(0, "a"), (1, "ab")]]
    assert_matches(study, [0.4, 0.3, 0.7], lambda q: by_mpmath(whole, q, moves) - by_mpmath(until_entry, q, moves))


def test_erlang_rates_need_no_priors_and_a_stay_of_no_length_is_possible():
    days = [0, 1, 2, 2, 3, 5, 8]
    study = stays(erlang(2), [(0, day, "died" if day == 2 else "home") for day in days], **ENDS) | {"parameters": {}}
    rates = estimate_rates(study).rates

    def loss(mean):
        lengths = stats.gamma(2, scale=mean / 2)
        return -lengths.logcdf(0.5) - lengths.logpdf(days[1:]).sum()

    mean = optimize.minimize_scalar(loss, (2, 4)).x
    assert [rates["mu"].estimate, rates["gamma"].estimate] == pytest.approx(np.array([2, 5]) / 7 / mean, 1e-5)
    assert "taken to end within 0.500 days" in load_study(study).sources["stays.s"].notes[0]


def test_the_intensity_matrix_has_the_stages_and_the_covariates():
    study = stays(erlang(2), [(0, 4, "died"), (0, 7, "home")], **ENDS, effects=[{"on": ["move_mu"], "of": "x"}])
    study["stays"]["s"]["file"]["x"] = [0, 1]
    (source,) = load_study(study).histories
    matrices = source.intensity_matrix({"mu": np.array([1.0, 2.0]), "gamma": 3}, {"x_on_move_mu": 4}, {"x": 1})
    np.testing.assert_allclose(matrices, [speed * (np.eye(3, k=1) - np.diag([1, 1, 0])) for speed in (10, 14)])


def test_people_who_were_only_known_to_be_alive_count(case):
    """The right values are from a likelihood that was written apart. Without those rows, they are 0.38 and 0.42."""
    case("alive_state_unknown")
    rates = estimate_rates("study.toml").rates
    assert [rates["a"].estimate, rates["b"].estimate] == pytest.approx([0.315, 0.225], abs=5e-4)
    text = Path("study.toml").read_text(encoding="utf-8")
    Path("visits.csv").write_text(Path("visits.csv").read_text(encoding="utf-8").replace("alive", ""), encoding="utf-8")
    assert "116 of them end a person's follow-up" in load_study("study.toml").warnings[0]
    Path("study.toml").write_text(text.replace("alive=", '""='), encoding="utf-8")
    assert estimate_rates("study.toml").rates["b"].estimate == pytest.approx(0.225, abs=5e-4)


def test_a_first_visit_that_shows_a_list_is_left_out_and_counted():
    rates, history = np.full(5, 0.2), [(2, "b"), (3, "ill"), (5, "d")]
    study = load_study(visits([[(0, "alive"), (1, "ill"), *history]]))
    assert Likelihood(study)(rates).value == pytest.approx(Likelihood(load_study(visits([history])))(rates).value)
    assert study.sources["visits.v"].dropped["a first visit that shows several states"]["count"] == 2
    assert "must begin in a known state" in study.warnings[0]


def test_histories_that_the_model_forbids_are_refused():
    one_way = model_of({"ab": "a b", "bc": "b c", "cd": "c d"}, dict.fromkeys("abcd", 1))
    with pytest.raises(InputError, match=r"row 4.*a or b or c in row 3, and a later.*after their earlier visits"):
        load_study(visits([[(0, "b"), (1, "alive"), (2, "a")]], one_way))
    with pytest.raises(InputError, match="begins in b cannot end as 'died'"):
        load_study(stays(COXIAN, [(0, 2, "died")], state=["b", "a"], transitions={"died": "move_ad"}))
