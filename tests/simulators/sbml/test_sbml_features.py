"""Files that libSBML builds, and not our exporter, give the paths that libRoadRunner gives."""

import math

import numpy as np
import pytest
from sbml_files import Sbml, assert_same_chain, assert_same_ode, sir, validation_errors

from simulators import InputError, analyze, load_model, simulate

pytestmark = pytest.mark.slow

LEVELS = [(2, 1), (2, 4), (3, 1), (3, 2)]


def two_compartments(level, version):
    """Each pairing of how a species is given with what its id means in a formula."""
    sbml = Sbml(level, version, size=2.5).compartment("ward", 0.4).parameters(k=0.3, back=0.2)
    sbml.species("A", initialConcentration=16).species("B", compartment="ward", initialAmount=5)
    sbml.species("C", compartment="ward", initialConcentration=10, hasOnlySubstanceUnits=True).amounts(D=3)
    sbml.reaction("move", "A -> B", "k * A * cell").reaction("bind", "A + B -> C", "0.02 * A * B * ward")
    return sbml.reaction("fall", "C -> 3 D", "back * C").reaction("pair", "2 D -> A", "0.01 * D * (D - 1)")


def outside_species(level, version):
    sbml = Sbml(level, version, size=2).amounts(X=10).species("source", initialConcentration=3, boundaryCondition=True)
    sbml.species("sink", initialAmount=1, boundaryCondition=True).species("enzyme", initialAmount=5, constant=True)
    sbml.reaction("arrive", "source -> X", "2 * source")
    return sbml.reaction("leave", "X -> sink", "0.1 * enzyme * X * sink", modifiers=["enzyme"])


def local_parameters_and_functions(level, version):
    sbml = Sbml(level, version).amounts(A=40, B=0, C=0).parameters(k=0.05, half=9)
    sbml.function("saturating", "lambda(k, A, A / (k + A))")
    sbml.function("hill", "lambda(A, top, half, top * saturating(half^2, A^2))")
    sbml.reaction("first", "A -> B", "hill(A, k, half)", k=6).reaction("second", "B -> C", "k * B", k=0.4)
    return sbml.reaction("third", "C -> A", "k * C * only_here", only_here=3)


def assignments_out_of_order(level, version):
    sbml = Sbml(level, version).amounts(R=7).species("S").species("I").parameters(N=None, seed=4, total=None, half=1)
    sbml.rule("force", "0.9 * share").rule("share", "I * cell / total").parameters(first_share=None)
    sbml.initial("total", "(S + I) * cell + R").initial("S", "(N - seed) / cell").initial("I", "seed / cell")
    sbml.initial("N", "50 * cell").initial("cell", "4 * half").initial("half", "1 / 2").initial("first_share", "share")
    sbml.reaction("infection", "S -> I", "force * S * cell")
    return sbml.reaction("recovery", "I -> R", "5 * first_share * I * cell")


def reaction_ids_in_formulas(level, version):
    sbml = sir(level, version).amounts(H=0).parameters(first_flow=None).initial("first_flow", "infection")
    return sbml.reaction("admission", "-> H", "0.3 * infection + 0.1 * first_flow")


WITH_CHAINS = [sir, two_compartments, outside_species, local_parameters_and_functions]
FROM_VERSION_2 = [assignments_out_of_order, reaction_ids_in_formulas]


@pytest.mark.parametrize("build", WITH_CHAINS + FROM_VERSION_2)
def test_the_ode_and_the_chain_agree(build):
    for level, version in LEVELS[build in FROM_VERSION_2 :]:
        path = build(level, version).save()
        assert not validation_errors(path)
        assert_same_ode(path)
    assert_same_chain(path)


def test_a_column_holds_the_amount_and_a_warning_says_so():
    model = load_model(two_compartments(3, 2).save())
    assert model.initial_state() == {"A": 40, "B": 5, "C": 4, "D": 3}
    assert "concentrations: A, B." in model.warnings[0]


def test_what_follows_from_an_initial_state_follows_its_parameter():
    model = load_model(sir().initial("N", "S + I + R").save()).with_values({"I_at_start": 105})
    assert model.initial_state()["I"] == 105
    assert float(model.definitions["N"].subs(model.inputs)) == 200
    assert "I_at_start" in model.warnings[0]


def test_a_catalyst_leaves_an_epidemic_its_r0():
    assert analyze(sir().save(), time_limit=0).R0.value == pytest.approx(3)


@pytest.mark.parametrize("is_rate", [False, True])
def test_a_compartment_may_change_its_size(is_rate):
    sbml = two_compartments(3, 2).rule("cell", "0.1 * cell" if is_rate else "2.5 + time / 4", is_rate)
    sbml.species("drug", initialConcentration=2, boundaryCondition=True).species("level").rule("level", "1 + B / 9")
    assert_same_ode(sbml.reaction("clear", "A + drug ->", "0.02 * drug * level * A", modifiers=["level"]).save())


def test_a_concentration_with_a_rate_rule_in_a_growing_compartment():
    sbml = Sbml(size=2).species("A", initialConcentration=3).rule("A", "-0.2 * A", True).rule("cell", "0.5", True)
    paths = simulate(sbml.save(), 10).paths
    np.testing.assert_allclose(paths["A"], 3 * np.exp(-0.2 * paths["time"]) * (2 + 0.5 * paths["time"]), rtol=1e-8)


def test_boundary_species_may_have_rules():
    sbml = outside_species(3, 1).rule("source", "3 + sin(time)").rule("sink", "0.05 * X - 0.2 * sink", is_rate=True)
    assert_same_ode(sbml.save())


def test_a_rate_rule_may_take_either_sign_and_has_no_chain():
    sbml = sir(law="beta * exp(x^n - 1) * S * I / N").parameters(x=-1, y=0, n=2)
    path = sbml.rule("x", "y", is_rate=True).rule("y", "-x", is_rate=True).save()
    simulation = assert_same_ode(path)
    np.testing.assert_allclose(simulation.paths["x"], -np.cos(simulation.times), atol=1e-8)
    assert not simulation.warnings
    for method in ("ssa", "tau", "gillespy2"):
        with pytest.raises(InputError, match=r"(?s)the rate rule for x.*the rate rule for y.*no Markov chain"):
            simulate(path, 5, method=method)


def test_an_epidemic_in_rate_rules_is_given_no_r0():
    sbml = Sbml().amounts(S=99, I=1).rule("S", "-0.005 * S * I", True).rule("I", "0.005 * S * I - 0.2 * I", True)
    assert_same_ode(sbml.save(), 30)
    analysis = analyze("model.xml", time_limit=0)
    assert analysis.R0 is None and any("No R0 is given" in warning for warning in analysis.warnings)


def test_conversion_factors_and_fractions_are_for_the_ode():
    sbml = Sbml().amounts(A=50, B=0, C=0).parameters(usual=2, special=0.3)
    sbml.reaction("split", "A -> 2 B + C", "0.1 * A").model.setConversionFactor("usual")
    sbml.model.getSpecies("C").setConversionFactor("special")
    fractions = Sbml().amounts(A=50, B=0).reaction("split", "1.5 A -> 0.25 B", "0.1 * A")
    for path, reason in ((sbml.save(), "a conversion factor"), (fractions.save("half.xml"), "is not whole")):
        assert_same_ode(path)
        with pytest.raises(InputError, match=reason):
            simulate(path, 5, method="ssa")


def exchange(level=3, version=2):
    return Sbml(level, version, size=2).species("A", initialAmount=30).species("B", initialAmount=10)


@pytest.mark.parametrize(
    ("law", "forward", "reverse"),
    [
        ("cell * (0.5 * A - 0.3 * B)", "cell * 0.5 * A", "cell * 0.3 * B"),
        ("(1 - u) * (9 * A - 6 * B) / (1 + A + B)", "6.75 * A / (1 + A + B)", "4.5 * B / (1 + A + B)"),
        ("net_rate", "0.05 * A * B", "0.4 * B"),
        ("-(u - 1) * A + (u - 1) * B", "0.75 * A", "0.75 * B"),
    ],
)
def test_a_reversible_reaction_is_split_in_two(law, forward, reverse):
    sbml = exchange().parameters(u=0.25).rule("net_rate", "0.05 * A * B - 0.4 * B")
    path = sbml.reaction("swap", "A -> B", law, reversible=True).save()
    assert list(load_model(path).transitions) == ["swap_forward", "swap_reverse"]
    assert_same_ode(path)
    by_hand = exchange().reaction("there", "A -> B", forward).reaction("back", "B -> A", reverse)
    assert_same_chain(path, by_hand.save("by_hand.xml"))


def test_a_law_with_no_reverse_stays_whole_under_the_default_of_level_2():
    path = (
        exchange(2, 4).parameters(u=0.25).reaction("swap", "A -> B", "(1 - u) * 0.02 * A * B", reversible=None).save()
    )
    assert list(load_model(path).transitions) == ["swap"]
    assert_same_chain(path)


@pytest.mark.parametrize("law", ["3 * ln(A / B)", "0.02 * B * (20 - B)", "0.2 * (A - 18)", "sin(time)"])
def test_a_law_that_hides_its_directions_has_no_chain(law):
    path = exchange().reaction("swap", "A -> B", law, reversible=True).save()
    assert_same_ode(path, 4)
    with pytest.raises(InputError, match=r"'swap' \(a reversible reaction"):
        simulate(path, 5, method="ssa")


def accumulating(laws, level=3, version=2):
    """Each law fills a state of its own, while x rises from 0.2 towards 0.9."""
    sbml = Sbml(level, version).amounts(x=0.2).parameters(on=1, off=0, tiny=1e-12, third=0.1 * 3, start=2.37)
    sbml.reaction("rise", "-> x", "0.2 * max(0, 0.9 - x)" if level == 3 else "0.2 * (0.9 - x)")
    for i, law in enumerate(laws):
        sbml.amounts(**{f"total{i}": 0}).reaction(f"flow{i}", f"-> total{i}", law, modifiers=["x"])
    return sbml.save()


def test_the_functions_of_mathml():
    within_one = "abs exp ln sqrt sin cos tan sec csc cot sinh cosh tanh sech csch coth"
    within_one += " arcsin arccos arctan arccot arcsinh arctanh arcsech arccsch"
    laws = [f"{name}(x)" for name in within_one.split()]
    laws += [f"{name}(1 + x)" for name in ("arcsec", "arccsc", "arccosh", "arccoth")]
    laws += [f"{name}(-x)" for name in ("abs", "tanh", "arcsin", "arccos", "arccot", "arcsinh", "arccsch")]
    laws += [
        "log10(x)",
        "log(3, x)",
        "root(3, x)",
        "x^-1.5",
        "-x^2",
        "(-x)^2",
        "2^x^2",
        "1 - (x - 2) - -x",
        "1 / (2 / x)",
    ]
    laws += ["2.5e-3 * x", "(3/7) * x", "pi * exponentiale", "avogadro / 1e23", "factorial(4)", "tanh(1e4 * (x - 0.1))"]
    laws += ["min(x, 0.5, 2 * x)", "max(x, 0.5)", "floor(start)", "ceil(start)", "arctan(time)"]
    assert_same_ode(accumulating(laws))


def test_piecewise_in_time_and_in_parameters():
    laws = [
        "piecewise(3, time < start, 1)",
        "piecewise(1, time <= 2, 4, time < 5.5, 2, time >= 8, 0.5)",
        "piecewise(2, time < 3, 5, time >= 3)",
        "piecewise(20, time > 4.1 && time <= 4.2, 0)",
        "piecewise(2, time < 1 || time > 7, 1)",
        "piecewise(2, xor(time > 2, time > 6, on == 1), 1)",
        "piecewise(2, !(3 < time < 6), 1)",
        "piecewise(x, time / 365 > 0.01, 2 * x)",
        "piecewise(0, time < start, sqrt(time - start))",
        "piecewise(ln(8 - time), time < 6, 1)",
        "piecewise(piecewise(1, time < 2, 2), time < 6, 3)",
        "piecewise(2, sin(2 * time) > 0.5, 1)",
        "piecewise(2, tiny > 0, 1) + piecewise(4, off != 0, 8) + piecewise(16, third >= 0.1 * 3, 32)",
        "piecewise(2, implies(on > off, false), 1)",
        "piecewise(" + ", ".join(f"{1 + day % 5}, time < {day / 8}" for day in range(1, 70)) + ", 1)",
    ]
    assert_same_ode(accumulating(laws))


def test_piecewise_in_states_where_the_pieces_meet():
    laws = ["piecewise(x, x < 0.5, 0.5)", "piecewise(x - 0.4, x > 0.4, 0.4 - x, x <= 0.4)"]
    laws += ["piecewise(start * x * (x - 0.5), x >= 0.5, 0)", "piecewise(3 * x - 1.5, x > 0.5, 0)"]
    laws += ["piecewise(ln(x / 0.4), x > 0.4, 0)", "piecewise(x^2, start * x < 1, 1 / start^2)"]
    assert_same_ode(accumulating(laws, 2, 4))


def test_floors_in_time_give_their_exact_integrals():
    laws = ["floor(time / 3)", "ceil(time)", "rem(time, 4)", "quotient(time - 5, 2)"]
    laws += ["piecewise(1, time - 3 * floor(time / 3) < 0.01, 0)", "piecewise(1, floor(time / 3) == 2, 0)"]
    totals = simulate(accumulating(laws), 10, 10).states[0, -1, 1:]
    np.testing.assert_allclose(totals, [12, 55, 18, 0, 0.04, 3], atol=1e-5)


def test_a_short_pulse_is_not_stepped_over():
    path = accumulating(
        ["piecewise(5000, time >= 271.3 && time < 271.302, 0)", "floor(time / 300) + arctan(time) / 100"]
    )
    exact = [10, 200 + (500 * math.atan(500) - math.log(1 + 500**2) / 2) / 100]
    np.testing.assert_allclose(simulate(path, 500, 500).states[0, -1, 1:], exact, rtol=1e-6)
    runs = 2000
    counts = simulate(path, 500, 500, method="ssa", runs=runs, seed=1, values={"x": 0}).states[:, -1, 1:]
    # The counts are Poisson, so the variance is the mean.
    assert np.all(np.abs(counts.mean(axis=0) - exact) < 4 * np.sqrt(np.divide(exact, runs)))
