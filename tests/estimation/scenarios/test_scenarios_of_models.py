"""Changes, rules and economics at given values and under priors, against SciPy and closed forms."""

import datetime
import itertools
import json
import math
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, linalg, stats

from estimation import compare_scenarios
from simulators import Draws, InputError, load_model
from simulators.outcomes.over_draws import Chance
from simulators.scenarios.playing import Player
from simulators.scenarios.timeline import Horizon

SIR = {
    "parameters": {"R0": 2.5, "gamma": 0.2, "beta": "R0 * gamma", "I0": 10},
    "states": {"S": "10000 - I0", "I": "I0", "R": 0},
    "transitions": {
        "infection": {"from": "S", "to": "I", "rate": "(1 - u) * beta * S * I / 10000"},
        "recovery": {"from": "I", "to": "R", "rate": "gamma * I"},
    },
    "controls": {"u": {"between": [0, 0.8], "baseline": 0}},
    "outcomes": {"cases": "infection", "most": {"peak": "I"}, "effort": "u"},
}
BRAKE = {"set": {"u": 0.7}, "when": "I > 500", "release": "I < 200", "every": 7}


def file_of(**changes):
    return {"scenarios": {name: {"changes": listed} for name, listed in changes.items()}}


def means(results, name):
    return {outcome: spread["mean"] for outcome, spread in results.summary["scenarios"][name]["outcomes"].items()}


def by_scipy(edges, rates):
    """``rates`` gives transmission and recovery from each edge on, from the time and the number infectious."""
    state, most = np.array([9990.0, 10.0]), 10.0
    for start, end in itertools.pairwise(edges):
        beta, gamma = rates(start, state[1])

        def slopes(t, x, beta=beta, gamma=gamma):
            return [-beta * x[0] * x[1] / 1e4, beta * x[0] * x[1] / 1e4 - gamma * x[1]]

        solution = integrate.solve_ivp(
            slopes, (start, end), state, rtol=1e-11, atol=1e-11, events=lambda t, x: slopes(t, x)[1]
        )
        state = solution.y[:, -1]
        most = max(most, state[1], *(turn[1] for turn in solution.y_events[0]))
    return {"cases": 9990 - state[0], "most": most}


def test_dated_changes_agree_with_scipy_and_include_their_last_day():
    closure = {"set": {"u": 0.5}, "from": datetime.date(2020, 1, 11), "until": "2020-01-24"}
    file = file_of(
        closure=[closure], quicker=[{"multiply": {"gamma": 1.5}, "from": 12.5}], held=[{"set": {"beta": 0.3}}]
    )
    results = compare_scenarios(SIR, file | {"start": datetime.date(2020, 1, 1)}, 100)
    expected = by_scipy([0, 10, 24, 100], lambda t, _: (0.25 if t == 10 else 0.5, 0.2))
    assert means(results, "closure") == pytest.approx(expected | {"effort": 7}, rel=1e-5)
    # beta is R0 * gamma, so it follows.
    expected = by_scipy([0, 12.5, 100], lambda t, _: (0.75, 0.3) if t else (0.5, 0.2))
    assert means(results, "quicker") == pytest.approx(expected | {"effort": 0}, rel=1e-5)
    assert means(results, "held") == pytest.approx(by_scipy([0, 100], lambda *_: (0.3, 0.2)) | {"effort": 0}, rel=1e-5)


def test_a_rule_agrees_with_scipy():
    switches = []

    def rates(_, infectious):
        switches.append(infectious >= 200 if switches and switches[-1] else infectious > 500)
        return (0.15 if switches[-1] else 0.5), 0.2

    expected = by_scipy([*range(0, 150, 7), 150], rates)
    assert np.count_nonzero(np.diff(switches)) >= 4 and not switches[-1]
    results = compare_scenarios(SIR, file_of(brake=[BRAKE]), 150, limits=["I <= 2000"])
    assert means(results, "brake") == pytest.approx(expected | {"effort": 0.7 * 7 * sum(switches)}, rel=1e-5)
    brake, baseline = (results.summary["scenarios"][name] for name in ("brake", "baseline"))
    assert brake["changes"][0]["time_in_force"]["mean"] == pytest.approx(7 * sum(switches))
    assert baseline["chance_limit_broken"] == {"I <= 2000": 1}
    assert brake["chance_limit_broken"] == {"I <= 2000": float(expected["most"] > 2000)}


def test_a_rule_is_checked_at_the_start_and_keeps_to_its_dates():
    always = {"set": {"u": 0.5}, "when": "I >= 10", "every": 1000}
    file = file_of(now=[always], never=[always | {"when": "I > 10"}], part=[always | {"from": 20, "until": 30}])
    results = compare_scenarios(SIR, file, 100)
    assert [means(results, name)["effort"] for name in ("now", "never", "part")] == pytest.approx([50, 0, 5])


def test_changes_act_in_order_and_leave_the_start_alone():
    file = file_of(halved=[{"set": {"u": 0.6}}, {"multiply": {"u": 0.5}, "from": 50}], seeded=[{"set": {"I0": 500}}])
    results = compare_scenarios(SIR, file, 100)
    assert means(results, "halved")["effort"] == pytest.approx(45)
    assert means(results, "seeded") == means(results, "baseline")
    assert "changes I0, which moves no rate" in results.warnings[0]


def test_no_change_makes_no_difference_in_any_draw():
    file = file_of(
        nothing=[],
        dated=[{"set": {"u": 0.3}, "from": 3.3, "until": 17.1}],
        brake=[BRAKE],
        unused=[BRAKE | {"when": "I > 20000"}],
        same=[{"multiply": {"beta": 1}, "set": {"u": 0}}],
    )
    results = compare_scenarios(SIR, file | {"parameters": {"R0": {"between": [1.5, 4]}}}, 100, draws=200, seed=1)
    draws = results.tables["scenario_draws"].pivot(index=["outcome", "draw"], columns="scenario", values="value")
    for name in ("nothing", "unused", "same"):
        assert (draws[name] == draws["baseline"]).all()
    assert (draws["dated"] != draws["baseline"]).all() and draws["baseline"]["cases"].std() > 100


@pytest.mark.slow
@pytest.mark.parametrize("step", [None, 0.5], ids=["continuous", "binomial"])
def test_with_chance_scenarios_share_their_random_numbers(step):
    late = [{"set": {"u": 0.05}, "from": 20}]
    model = load_model(SIR | file_of(nothing=[], unused=[BRAKE | {"when": "I > 20000"}], late=late, brake=[BRAKE]))
    horizon = Horizon(0, 60, "day")
    played = Player(model, horizon, Draws(count=100), Chance(1, step)).scenarios()
    baseline = played["baseline"].outcomes
    for name in ("nothing", "unused"):
        assert all(np.array_equal(played[name].outcomes[outcome], baseline[outcome]) for outcome in baseline)
    assert np.corrcoef(played["late"].outcomes["cases"], baseline["cases"])[0, 1] > 0.7
    # The rule sees the very path that is measured: that of the baseline, until it first acts.
    one_check = BRAKE | {"every": 15, "until": 30}
    model = load_model(SIR | {"outcomes": {"most": {"peak": "I"}}} | file_of(brake=[one_check]))
    player = Player(model, horizon, Draws(count=101), Chance(1, step)).scenarios()
    day = np.abs(player["baseline"].times - 15).argmin()
    model = load_model(
        model.to_dict()
        | file_of(brake=[one_check | {"when": f"I > {player['baseline'].courses['most']['median'][day]}"}])
    )
    acted = Player(model, horizon, Draws(count=101), Chance(1, step)).scenarios()["brake"].time_in_force[0] > 0
    assert player["baseline"].times[day] == 15 and 48 <= acted.sum() <= 50


@pytest.mark.slow
def test_arrays_elements_and_contact_matrices_can_be_changed():
    model = {
        "strata": {"age": ["young", "80+"]},
        "parameters": {
            "contacts": {"by": ["age", "age"], "value": [[8, 2], [3, 4]]},
            "q": 0.05,
            "stay": 5,
            "gamma": "1 / stay",
        },
        "states": {"S": {"by": "age", "value": 1000}, "I": {"by": "age", "value": 5, "stages": 2}},
        "transitions": {
            "infection": {"from": "S", "to": "I", "rate": "q * S * (contacts @ I) / 1000"},
            "recovery": {"from": "I", "rate": "gamma * I"},
            "vaccination": {"from": "S", "rate": "v * S"},
        },
        "controls": {"v": {"by": "age", "between": [0, 0.2], "baseline": 0}},
        "outcomes": {"cases": "sum(infection)", "most": {"peak": "sum(I)"}},
    }
    changes = {
        "contacts": ({"multiply": {"contacts": 0.5}}, {"q": 0.025}),
        "everyone": ({"set": {"v": 0.1}}, {"v": 0.1}),
        "old": ({"set": {"v[80+]": 0.1, "v": 0.01}}, {"v": [0.01, 0.1]}),
        "gamma": ({"set": {"gamma": 0.4}}, {"stay": 2.5}),
    }
    results = compare_scenarios(model, file_of(**{name: [pair[0]] for name, pair in changes.items()}), 50)
    for name, (_, values) in changes.items():
        from_the_start = compare_scenarios(model, file_of(none=[]), 50, values=values)
        assert means(results, name) == pytest.approx(means(from_the_start, "baseline"), rel=1e-5)
        assert means(results, name)["cases"] < 0.99 * means(results, "baseline")["cases"]
    with pytest.raises(InputError, match=r"sum\("):
        compare_scenarios(model, file_of(brake=[{"set": {"v": 0.1}, "when": "I > 3", "every": 7}]), 50)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"set": {"gama": 1}}, "no parameter or control 'gama'.\n  Did you mean 'gamma'"),
        ({"set": {"u": 0.9}}, "u is a control, and 0.9 is outside its bounds.\n  Give a value from 0 to 0.8"),
        ({"set": {"u": 0.5}, "multiply": {"u": 2}}, "reaches 1, which is outside its bounds"),
        ({"set": {"I": 5}}, "I is a state"),
        ({"set": {"u": "I / 10000"}}, "changes with time"),
        ({"multiply": {"gamma": -1}}, "below zero"),
        ({"set": {"u": 0.5}, "from": 100}, "outside the horizon, t = 0 to 100"),
        ({"set": {"u": 0.5}, "from": -5}, "begins outside the horizon"),
        ({"set": {"u": 0.5}, "from": 20, "until": 10}, "ends before it begins"),
        ({"set": {"u": 0.5}, "from": "2020-11-06"}, "nothing says which date t = 0 is"),
        ({"set": {"u": 0.5}, "when": "I > 5"}, "'every' is missing"),
        ({"set": {"u": 0.5}, "when": "H > 5", "every": 7}, "'H' is neither a number nor a defined name"),
        ({"sett": {"u": 0.5}}, "Did you mean 'set'"),
    ],
)
def test_mistakes_are_named_with_their_place(change, message):
    with pytest.raises(InputError, match=message) as raised:
        compare_scenarios(SIR, file_of(mine=[change]), 100)
    assert "scenarios.mine.changes.1" in str(raised.value)


def cohort_totals(screen, treat):
    """The model is linear, so its discounted person-years are a matrix exponential."""
    onset, dying = (1 - 0.2 * screen) * 0.0085, (1 - 0.25 * treat) * 0.06
    rates = np.array([[-onset - 0.012, 0], [onset, -dying]]) - 0.03 * np.eye(2)
    well, ill = np.linalg.solve(rates, (linalg.expm(30 * rates) - np.eye(2)) @ [100_000, 4400])
    return np.array([50 * screen * well + (900 * treat + 2500) * ill, well + 0.75 * ill])


def test_the_cost_per_qaly_has_every_cost_in_its_numerator(epicalib, case):
    case("cost_per_qaly")
    summary = json.loads(epicalib("scenarios", "cea.toml", "options.toml", "--horizon", "30", "--json").out)
    scenarios = summary["scenarios"]
    cost, health = cohort_totals(1, 0) - cohort_totals(0, 0)
    assert round(scenarios["screen"]["icer"]) == 1849
    assert scenarios["screen"]["icer"] == pytest.approx(cost / health, rel=1e-6)
    assert scenarios["screen"]["net_benefit"] == pytest.approx(20000 * health - cost, rel=1e-6)
    cost, health = cohort_totals(1, 1) - cohort_totals(1, 0)
    assert scenarios["both"]["frontier_icer"] == pytest.approx(cost / health, rel=1e-6)
    assert summary["frontier"] == ["baseline", "screen", "both"] and scenarios["treat"]["standing"] == "dominated"
    assert (scenarios["same"]["icer"], scenarios["both"]["chance_best"]) == (None, 1)


@pytest.fixture
def uncertain_gain():
    """For 1,000 people, a programme costs 50 each and averts a normal number of DALYs, worth 100 each."""
    model = {
        "time_unit": "year",
        "states": {"W": 1000},
        "transitions": {"death": {"from": "W", "rate": "0 * W"}},
        "controls": {"u": {"between": [0, 1], "baseline": 0}},
    }
    gain, idle = {"prior": "Normal", "mu": 0.6, "sigma": 0.2}, {"prior": "Uniform", "lower": 1, "upper": 2}
    return model, file_of(programme=[{"set": {"u": 1}}]) | {
        "parameters": {"gain": gain, "idle": idle},
        "outcomes": {
            "dalys": "(2 - gain * u) * W",
            "cost": {"total": "(50 * u + idle) * W", "discount": {"yearly": 0.05}},
        },
        "economics": {"cost": "cost", "burden": "dalys", "threshold": 100, "people": 5000, "years": 3},
    }


@pytest.mark.slow
def test_uncertain_economics_has_its_closed_forms(uncertain_gain):
    results = compare_scenarios(*uncertain_gain, 1, draws=4000, seed=1)
    programme, economics = results.summary["scenarios"]["programme"], results.summary["comparison"]["economics"]
    price = 50 * (1 - 1 / 1.05) / math.log(1.05)
    mean, sd = 60 - price, 20
    # The draws are stratified, so the errors are far below those of 4,000 independent ones.
    assert programme["icer"] == pytest.approx(price / 0.6, rel=1e-3)
    assert programme["chance_best"] == pytest.approx(stats.norm.cdf(mean / sd), abs=1e-3)
    evpi = sd * stats.norm.pdf(mean / sd) - mean * stats.norm.sf(mean / sd)
    assert economics["evpi"]["per_person"] == pytest.approx(evpi, rel=0.01)
    assert economics["evpi"]["population"] == pytest.approx(evpi * 5000 * (1 + 1 / 1.05 + 1 / 1.05**2), rel=0.01)
    assert economics["evppi"]["gain"]["per_person"] == pytest.approx(evpi, rel=0.01)
    assert economics["evppi"]["idle"]["value"] == 0
    curve = results.tables["scenario_acceptability"].query("scenario == 'programme' and threshold > 0")
    assert curve["chance_best"].to_numpy() == pytest.approx(
        stats.norm.sf(price / curve["threshold"], 0.6, 0.2), abs=1e-3
    )


@pytest.mark.slow
def test_the_first_page_names_the_choice_and_keeps_text_as_text(uncertain_gain):
    model, file = uncertain_gain
    file["scenarios"]["programme"]["description"] = "<b>for $5</b>"
    compare_scenarios(model, file, 1, draws=200, seed=1, output="options")
    page = Path("options/report.html").read_text(encoding="utf-8")
    assert "At 100 per DALY averted, the best value is “programme”: &lt;b&gt;for $5&lt;/b&gt;." in page
    assert "The choice turns most on: gain." in page and Path("options/figures/scenario_plane.png").is_file()


def test_a_state_that_inherited_qalys_leave_out_is_warned_of():
    file = file_of(screening=[{"set": {"u3": 0.2}}])
    moves = {"rehab": {"from": "H", "to": "X", "rate": "0.1 * H"}, "home": {"from": "X", "to": "R", "rate": "0.1 * X"}}
    added = {"extends": "cvd_seihr", "states": {"X": 0}, "transitions": moves}
    assert "'qalys' gives no worth to time in X" in compare_scenarios(added, file).warnings[0]
    assert not compare_scenarios("cvd_seihr", file).warnings
