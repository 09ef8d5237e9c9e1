import tomllib

import numpy as np
import pytest
import sympy as sp
from scipy import linalg, optimize

from estimation.study.examples import data_folder
from simulators import analyze, load_model, simulate
from simulators.analysis.outcome import Outcome
from simulators.analysis.pontryagin import Pontryagin
from simulators.language.expressions import evaluate, parse

PRINTED = tomllib.loads((data_folder() / "covid_seihr" / "printed_estimators.toml").read_text())


def model(states, parameters=None, **flows):
    """Each flow is (from, to, rate), with "" for outside."""
    ends = {
        name: {key: value for key, value in zip(("from", "to", "rate"), flow, strict=True) if value}
        for name, flow in flows.items()
    }
    return {"parameters": parameters or {}, "states": states, "transitions": ends}


def value_of(formula, analysis):
    return evaluate(parse(formula).expr, analysis.model.inputs)


def test_the_papers_models_match_the_reference(paper, reference):
    analysis, expected = analyze(paper, time_limit=60), reference[paper]
    summary = analysis.to_dict()
    assert len(summary["equilibria"]) == len(expected["equilibria"])
    for equilibrium, (name, known) in zip(summary["equilibria"], expected["equilibria"].items(), strict=True):
        assert equilibrium["state"] == pytest.approx(known["state"], rel=1e-7, abs=1e-9)
        assert {state: value_of(text, analysis) for state, text in equilibrium["formulas"].items()} == pytest.approx(
            known["state"]
        )
        assert equilibrium["stable"] == equilibrium["routh_hurwitz"]["satisfied"] == known["stable"]
        np.testing.assert_allclose(equilibrium["eigenvalues"], known["eigenvalues_re_im"], rtol=1e-7, atol=1e-9)
        if control := expected.get("controllability", {}).get(name):
            assert (equilibrium["controllability_rank"], equilibrium["controllability"]["of"]) == (
                control["rank"],
                control["of"],
            )
            np.testing.assert_allclose(
                equilibrium["controllability"]["singular_values"], control["singular_values"], 1e-3, 1e-9
            )
    indices = dict(expected["sensitivity_of_endemic_state"])
    if r0 := expected["R0"]:
        assert [summary["R0"]["value"], value_of(summary["R0"]["formula"], analysis)] == pytest.approx(
            [r0["value"]] * 2, rel=1e-7
        )
        assert summary["R0"]["squared"] == (
            pytest.approx(expected["R0_squared"], rel=1e-7) if "R0_squared" in expected else None
        )
        indices["R0"] = r0["sensitivity"]
    else:
        assert summary["R0"] is None
        assert "no R0" in summary["warnings"][0]
    assert summary["sensitivity"] == {target: pytest.approx(values, abs=1e-6) for target, values in indices.items()}


def measured(model, text, until):
    return Outcome(model, text, until).at({})[0]


def test_the_papers_peaks_match_the_reference(paper, reference):
    for state, peak in reference[paper]["peaks"].items():
        height, when = (
            measured(load_model(paper), f"{kind}({state})", reference[paper]["T"]) for kind in ("peak", "peak_time")
        )
        assert (height, when) == (pytest.approx(peak["value"], rel=1e-6), pytest.approx(peak["t"], rel=1e-3))


@pytest.mark.slow
def test_the_remaining_values_of_the_reference(reference):
    for case in reference["cvd_seicrd"]["scenarios"]:
        changed = load_model("cvd_seicrd").with_values(case["changes"])
        assert simulate(changed, 50, 50).paths.iloc[-1][list(changed.states)].to_dict() == pytest.approx(
            case["day_50"], rel=1e-6
        )
        assert measured(changed, "peak(C)", 50) == pytest.approx(case["peak_C"]["value"], rel=1e-6)
        assert measured(changed, "peak_time(C)", 50) == pytest.approx(case["peak_C"]["t"], rel=1e-3)
        assert measured(changed, "equilibrium(C)", 50) == pytest.approx(case["equilibrium_C"], rel=1e-7)
    aware = reference["cvd_seicrd"]["sensitivity_of_C_with_awareness"]
    assert analyze("cvd_seicrd", values=aware["changes"]).sensitivity["C"] == pytest.approx(aware["indices"], abs=1e-6)
    path, covid = reference["covid_seihr"]["estimators"]["on_ode_path"], load_model("covid_seihr")
    totals = {"I * S": path["int_IS"], "E": path["int_E"], "I": path["int_I"], "H": path["int_H"]}
    for name, entry in PRINTED.items():
        totals[entry["transition"]] = path["expected_events"][name]
        totals[entry["integrand"]] = float(parse(entry["share"]).expr) * 100 / path["printed_estimates"][name]
    assert {text: measured(covid, f"total({text})", 100) for text in totals} == pytest.approx(totals, rel=1e-6)


@pytest.mark.parametrize(
    "extra",
    [
        {"wane": ("R", "S", "w * R")},
        {"birth": ("", "S", "w * (S + I + R)"), **{f"die {x}": (x, "", f"w * {x}") for x in "SIR"}},
    ],
)
def test_a_conserved_total_is_kept_whether_or_not_the_transitions_show_it(extra):
    flows = {"catch": ("S", "I", "b * S * I / (S + I + R)"), "heal": ("I", "R", "g * I"), **extra}
    analysis = analyze(
        model({"S": "N - 1", "I": 1, "R": 0}, {"b": 0.5, "g": 0.2, "w": 0.05, "N": 1000}, **flows), time_limit=60
    )
    free, endemic = analysis.equilibria
    exit_rate = 0.2 if "wane" in extra else 0.25
    assert (free.state, free.stable) == ({"S": pytest.approx(1000), "I": 0, "R": 0}, False)
    assert (endemic.state["S"], sum(endemic.state.values())) == pytest.approx((2000 * exit_rate, 1000))
    assert (endemic.stability, len(endemic.eigenvalues), endemic.reached) == ("stable", 2, True)
    assert evaluate(endemic.formulas["S"], analysis.model.inputs) == pytest.approx(2000 * exit_rate)
    assert (analysis.sensitivity["S"]["N"], analysis.sensitivity["S"]["b"]) == pytest.approx((1, -1))
    assert value_of(analysis.R0.to_dict()["formula"], analysis) == pytest.approx(0.5 / exit_rate)
    assert analysis.bounds[0].value == 1000


def test_a_closed_epidemic_lists_its_start_and_its_final_size():
    analysis = analyze("sir")
    left = optimize.brentq(lambda s: s - 999 * np.exp(-2.5 * (1 - s / 1000)), 1, 500)
    assert [(e.state["S"], e.state["R"], e.stability) for e in analysis.equilibria] == [
        (1000, 0, "unstable"),
        (pytest.approx(left), pytest.approx(1000 - left), "neutral"),
    ]
    assert (str(analysis.R0.formula), list(analysis.sensitivity)) == ("beta/gamma", ["R0"])


def test_both_stable_points_of_a_bistable_model_are_found():
    analysis = analyze(
        model(
            {"X": 30}, {"A": 20, "K": 100}, grow=("", "X", "X^2 * (1 / A + 1 / K)"), die=("X", "", "X + X^3 / (A * K)")
        )
    )
    by_level = {round(e.state["X"], 6): (e.stable, e.reached) for e in analysis.equilibria}
    assert by_level == {0: (True, False), 20: (False, False), 100: (True, True)}
    assert analysis.sensitivity["X"] == pytest.approx({"A": 0, "K": 1}, abs=1e-9)


def test_a_centre_is_not_called_stable():
    flows = {"breed": ("", "X", "X"), "eat": ("X", "Y", "0.01 * X * Y"), "die": ("Y", "", "0.5 * Y")}
    centre = next(e for e in analyze(model({"X": 40, "Y": 90}, **flows)).equilibria if e.point.all())
    assert (centre.point.tolist(), centre.stability) == (pytest.approx([50, 100]), "undecided")
    np.testing.assert_allclose(centre.eigenvalues, [-(0.5**0.5) * 1j, 0.5**0.5 * 1j])


def test_without_symbolic_time_the_numbers_stand_and_it_says_so():
    analysis = analyze("sedentary_sic", time_limit=0)
    assert [e.state["S"] for e in analysis.equilibria] == pytest.approx([100, 3.2, 17 / 15])
    assert (analysis.R0.value, analysis.R0.formula) == (pytest.approx(75 / 0.85), None)
    assert "went on numerically" in analysis.warnings[-1]


@pytest.mark.slow
def test_an_equilibrium_with_no_closed_form():
    (equilibrium,) = analyze(model({"X": 1}, come=("", "X", "exp(-X) + cos(X / 9)"), go=("X", "", "X^1.5"))).equilibria
    assert equilibrium.state["X"] == pytest.approx(optimize.brentq(lambda x: np.exp(-x) + np.cos(x / 9) - x**1.5, 0, 3))


def test_r0_for_two_groups_that_mix():
    flows = {
        "a": ("S", "I", "S * (a * I + b * J)"),
        "b": ("T", "J", "T * (c * I + a * J)"),
        "c": ("I", "", "I"),
        "d": ("J", "", "2 * J"),
    }
    analysis = analyze(
        model({"S": 9, "I": 1, "T": 20, "J": 0}, {"a": 0.1, "b": 0.05, "c": 0.02}, **flows) | {"infected": ["I", "J"]}
    )
    radius = max(np.linalg.eigvals([[1, 0.25], [0.4, 1]]))
    assert [analysis.R0.value, value_of(analysis.R0.to_dict()["formula"], analysis)] == pytest.approx([radius] * 2)
    assert analysis.R0.squared is None


def test_the_controls_that_would_break_positivity_are_named():
    analysis = analyze("cvd_seihr")
    broken = [condition for condition in analysis.positivity.conditions if condition.broken_at]
    assert (analysis.positivity.holds, analysis.positivity.holds_for_all_controls) == (True, False)
    assert [(c.transition, c.broken_at, c.excluded_by) for c in broken] == [
        ("exposure", {"u2": 1, "u3": 1}, "u2 + u3 <= 1")
    ]
    assert analysis.bounds[0].value == pytest.approx(11630 / 0.0077)


@pytest.mark.parametrize(
    ("rate", "holds"), [("3", False), ("X * (1 + sin(t))", True), ("X * (0.9 + sin(t))", False), ("min(X, 3)", True)]
)
def test_positivity_is_shown_or_refuted(rate, holds):
    assert analyze(model({"X": 9}, drain=("X", "", rate))).positivity.holds is holds


def test_the_bound_is_the_start_if_that_is_higher_and_growth_has_none():
    assert [(bound.value, bound.limit) for bound in analyze("sedentary_sic").bounds] == [(145, pytest.approx(100))]
    assert analyze(model({"X": 9}, grow=("", "X", "X"))).bounds[0].value is None


def test_a_linear_models_solution_is_the_matrix_exponential():
    analysis = analyze("cvd_seihr")
    table, (only,) = analysis.solution(), analysis.equilibria
    expected = only.point + linalg.expm(7 * only.jacobian) @ (analysis.system.initial - only.point)
    np.testing.assert_allclose(table.to_numpy() @ np.exp(7 * table.columns.to_numpy()), expected)
    assert analysis.globally_stable


def test_the_derived_adjoint_has_the_term_that_the_covid_paper_lacks():
    conditions = Pontryagin(load_model("covid_seihr"))
    text = "-1 + (1-u1*p)*beta*S*(l1-l2) + eta*(l3-l4) + gamma_h2*(l3-l5) + (mu_h+mu_c)*l3"
    named = {symbol: sp.Symbol(f"l{i}") for i, symbol in enumerate(conditions.adjoints.values(), start=1)}
    assert sp.expand(conditions.adjoint_slope("I").xreplace(named) - parse(text).expr) == 0
