"""What is refused in an SBML file, how its names and units are taken, and what its text cannot do."""

import sys
from pathlib import Path

import pytest
from sbml_files import Sbml, configured, formula, sir

from estimation import convert_model
from simulators import InputError, load_model

LAW = "<ci> gamma </ci>"


def refusal(path):
    with pytest.raises(InputError) as caught:
        load_model(path)
    return str(caught.value)


def edited(old, new, sbml=None):
    path = Path((sbml or sir()).save())
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new, 1), encoding="utf-8")
    return path.name


def test_all_that_cannot_be_expressed_is_named_in_one_message():
    sbml = sir(2, 4).rule("late", "delay(I, 3)").rule("brake", "piecewise(1, I > 20, 0)").rule("whole", "floor(I)")
    event = configured(sbml.model.createEvent(), id="lockdown")
    event.createTrigger().setMath(formula("time > 3"))
    configured(event.createEventAssignment(), variable="beta", math=formula("0"))
    sbml.model.createAlgebraicRule().setMath(formula("N - S - I - R"))
    sbml.model.createConstraint().setMath(formula("I < 50"))
    sbml.model.getReaction("recovery").setFast(True)
    sbml.model.getReaction("infection").getProduct(0).createStoichiometryMath().setMath(formula("N / 50"))
    sbml.reaction("lawless", "R -> S", "1").model.getReaction("lawless").unsetKineticLaw()
    message = refusal(sbml.save())
    for part in (
        "9 mistakes",
        "(event lockdown): an event",
        "(assignmentRule late): a delay",
        "(assignmentRule brake): a piecewise",
        "(assignmentRule whole): floor of a state",
        "an algebraic rule",
        "a constraint",
        "(reaction recovery): a fast reaction",
        "(reaction infection): stoichiometryMath",
        "(reaction lawless): this reaction has no kinetic law",
    ):
        assert part in message


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: sir(law="rateOf(R)"), "rateOf cannot be expressed"),
        (lambda: sir(law="factorial(I)"), "factorial cannot be expressed"),
        (lambda: sir(law="unknown * S"), "'unknown' is not an id"),
        (lambda: sir(law="k * S").parameters(k=None), "(parameter k): this parameter has no value"),
        (lambda: sir().species("lost"), "(species lost): this species has no initial value"),
        (lambda: sir().parameters(big=float("inf")), "is not a finite number"),
        (lambda: sir().rule("a", "b").rule("b", "a + 1"), "in a circle: a -> b -> a"),
        (lambda: sir().rule("R", "3"), "both a rule and this reaction change 'R'"),
        (lambda: sir().rule("N", "3").initial("N", "4"), "sets the same thing"),
        (lambda: sir().parameters(S=3), "another element has this id"),
        (lambda: sir(law="f(S)"), "the function 'f' is not defined"),
        (lambda: sir(law="f(S)").function("f", "lambda(x, y, x)"), "wrong number of arguments"),
        (lambda: sir(law="f(S)").function("f", "lambda(x, g(x))").function("g", "lambda(x, f(x))"), "calls itself"),
        (lambda: sir().species("A", initialAmount=1).rule("A", "1", True).rule("cell", "1 + time"), "moves cell"),
        (lambda: Sbml().parameters(k=1), "nothing to simulate"),
    ],
)
def test_a_fault_is_named(build, cause):
    assert cause in refusal(build().save())


def test_a_stoichiometry_may_be_used_but_not_set_by_a_formula():
    sbml = sir(law="offspring * S")
    sbml.model.getReaction("infection").getProduct(0).setId("offspring")
    assert load_model(sbml.save()).transitions["infection"].rate.text == "2 * S"
    assert "a stoichiometry that a formula sets" in refusal(sbml.initial("offspring", "3").save())


@pytest.fixture
def usual_recursion_limit():
    """Importing PyMC raises it tenfold, and then 700 functions within each other can be read."""
    before = sys.getrecursionlimit()
    sys.setrecursionlimit(1000)
    yield
    sys.setrecursionlimit(before)


@pytest.mark.usefixtures("usual_recursion_limit")
@pytest.mark.parametrize(("body", "levels"), [("{0}(x) + {0}(x + 1)", 40), ("{0}({0}(x))", 40), ("{0}(x)", 700)])
def test_functions_that_grow_without_bound_are_refused(body, levels):
    sbml = sir(law=f"f{levels}(S)").function("f0", "lambda(x, x)")
    for level in range(levels):
        sbml.function(f"f{level + 1}", f"lambda(x, {body.format(f'f{level}')})")
    message = refusal(sbml.save())
    assert "too long" in message or "nested too deeply" in message


def test_rules_that_double_at_each_step_are_refused():
    sbml = sir(law="r40").rule("r0", "S")
    for level in range(40):
        sbml.rule(f"r{level + 1}", f"r{level} * sin(r{level})")
    sbml.model.getReaction("infection").setReversible(True)
    assert "written out in full" in refusal(sbml.save())


def test_huge_formulas_do_not_reach_libsbml():
    assert "levels deep" in refusal(edited(LAW, "<apply><minus/>" * 50_000 + LAW + "</apply>" * 50_000))
    assert "too long" in refusal(edited(LAW, f"<apply><plus/>{LAW * 100_000}</apply>"))
    assert load_model(edited(LAW, f"<apply><plus/>{LAW * 300}</apply>")).rates["recovery"].as_coeff_Mul()[0] == 300


@pytest.mark.parametrize(
    "declaration",
    ['[<!ENTITY outside SYSTEM "{}">]', 'SYSTEM "{}"', '[<!ENTITY a "aaaa"><!ENTITY outside "&a;&a;&a;">]'],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_no_entity_is_resolved(declaration, encoding, write):
    private = Path(write("private.txt", "private words")).resolve().as_uri()
    path = Path(edited("<sbml ", f"<!DOCTYPE sbml {declaration.format(private)}><sbml "))
    text = path.read_text(encoding="utf-8").replace("<listOfU", "<notes>&outside;</notes><listOfU", 1)
    path.write_text(text, encoding=encoding)
    message = refusal(path)
    assert "there is a DOCTYPE" in message and "private words" not in message


def with_package(package, content):
    namespace = f"http://www.sbml.org/sbml/level3/version1/{package}/version1"
    path = Path(
        edited("<sbml ", f'<sbml xmlns:p="{namespace}" p:required="{str(package != "fbc").lower()}" ', sir(3, 1))
    )
    path.write_text(path.read_text(encoding="utf-8").replace("</model>", f"{content}</model>"), encoding="utf-8")
    return path


def test_a_package_is_refused_only_if_it_is_used():
    submodel = '<p:listOfSubmodels><p:submodel p:id="town" p:modelRef="other"/></p:listOfSubmodels>'
    assert "the SBML package 'comp'" in refusal(with_package("comp", submodel))
    assert "the SBML package 'fbc'" in refusal(with_package("fbc", "<p:listOfObjectives/>"))
    assert "the SBML package 'future'" in refusal(with_package("future", "<p:thing/>"))
    assert load_model(with_package("comp", "")) == load_model(sir().save())


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "not valid XML"),
        ("<sbml><model>", "not valid XML"),
        ("<html><body>Not found</body></html>", "it begins with <html>"),
        ('<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2"/>', "has no model"),
        ('<sbml level="9" version="9"><model/></sbml>', "not valid SBML"),
    ],
)
def test_other_files_are_refused(content, cause, write):
    assert cause in refusal(write("model.xml", content))


def test_a_misspelt_part_is_not_passed_over():
    assert "not valid SBML" in refusal(edited("</model>", "<listOfEvent/></model>"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "iso-8859-1"])
def test_encodings_and_line_ends(encoding):
    sbml = sir()
    sbml.model.setName("Grippe à Genève")
    expected = load_model(sbml.save())
    text = Path("model.xml").read_text(encoding="utf-8").replace("UTF-8", encoding.removesuffix("-sig"))
    Path("OTHER.XML").write_text(text, encoding=encoding, newline="\r\n")
    assert load_model("OTHER.XML") == expected and expected.name == "Grippe à Genève"


def test_ids_are_kept_unless_illegal_or_clashing():
    sbml = Sbml().amounts(run=5, _S=1).parameters(t=2, t_1=3, exp=1, sum=4, step=5, k=1, **{"lambda": 6})
    sbml.reaction("min", "run -> _S", "t * t_1 * sum * step * k * run + time", k=7).parameters(min_k=0)
    conversion = convert_model(sbml.save(), "model.toml")
    assert conversion.renamed == {"run": "run_1", "t": "t_2", "exp": "exp_1", "min": "min_1", "min.k": "min_k_1"}
    model = load_model("model.toml")
    assert model.transitions["min_1"].rate.text == "t_2 * t_1 * sum * step * min_k_1 * run_1 + t"
    assert (model.inputs["lambda"], model.inputs["min_k_1"], model.inputs["k"]) == (6, 7, 1)
    assert "t as t_2" in " ".join(load_model("model.xml").warnings)


@pytest.mark.parametrize("level", [(2, 4), (3, 2)])
@pytest.mark.parametrize(
    ("seconds", "unit", "warning"),
    [(604_800, "week", None), (31_536_000, "year", None), (3600, "day", "is in hours"), (None, "day", "no unit")],
)
def test_time_units(level, seconds, unit, warning):
    model = load_model(sir(*level, seconds=seconds).save())
    assert (model.time_unit, model.inputs["beta"]) == (unit, 0.6)
    assert [warning in each for each in model.warnings] == [True] * bool(warning)
    assert not load_model({"extends": "model.xml", "time_unit": "week"}).warnings


def test_names_and_notes_stay_text():
    label = 'a "quote" \\ file = \'\\"\' }\\n[states] <b> & model = "x\\y"'
    sbml = sir()
    sbml.model.getParameter("beta").setName(label)
    sbml.model.setName(label)
    sbml.model.setNotes('<p xmlns="http://www.w3.org/1999/xhtml">R<sub>0</sub> &lt; 1\n"""</p>')
    convert_model(sbml.save(), "model.toml")
    model = load_model("model.toml")
    assert (model.name, model.parameters["beta"].description) == (label, label)
    assert model.description == 'R 0 < 1 """'
