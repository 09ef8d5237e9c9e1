"""SBML files that libSBML builds from a short description, and their paths in libRoadRunner."""

from pathlib import Path

import libsbml
import numpy as np
import roadrunner

from simulators import load_model, simulate


def formula(text):
    parsed = libsbml.parseL3Formula(text)
    assert parsed is not None, libsbml.getLastParseL3Error()
    return parsed


def configured(element, **attributes):
    for name, value in attributes.items():
        assert getattr(element, f"set{name[0].upper()}{name[1:]}")(value) == libsbml.LIBSBML_OPERATION_SUCCESS, name
    return element


class Sbml:
    """Species are amounts, in a compartment ``cell``, and time is in days, unless a call says otherwise."""

    def __init__(self, level=3, version=2, size=1.0, seconds=86_400):
        self.document = libsbml.SBMLDocument(level, version)
        self.model = configured(self.document.createModel(), id="example")
        self.compartment("cell", size)
        if seconds:
            unit = configured(self.model.createUnitDefinition(), id="time" if level == 2 else "period").createUnit()
            configured(unit, kind=libsbml.UNIT_KIND_SECOND, exponent=1, scale=0, multiplier=seconds)
            self.model.setTimeUnits("period")

    def compartment(self, name, size):
        configured(self.model.createCompartment(), id=name, size=size, constant=True, spatialDimensions=3)
        return self

    def species(self, name, **attributes):
        usual = {"compartment": "cell", "hasOnlySubstanceUnits": False, "boundaryCondition": False, "constant": False}
        configured(self.model.createSpecies(), id=name, **usual | attributes)
        return self

    def amounts(self, **amounts):
        for name, amount in amounts.items():
            self.species(name, initialAmount=amount, hasOnlySubstanceUnits=True)
        return self

    def parameters(self, **values):
        for name, value in values.items():
            parameter = configured(self.model.createParameter(), id=name, constant=True)
            if value is not None:
                parameter.setValue(value)
        return self

    def function(self, name, text):
        configured(self.model.createFunctionDefinition(), id=name, math=formula(text))
        return self

    def initial(self, name, text):
        configured(self.model.createInitialAssignment(), symbol=name, math=formula(text))
        return self

    def rule(self, name, text, is_rate=False):
        if self.model.getElementBySId(name) is None:
            self.parameters(**{name: None})
        self.model.getElementBySId(name).setConstant(False)
        rule = self.model.createRateRule() if is_rate else self.model.createAssignmentRule()
        configured(rule, variable=name, math=formula(text))
        return self

    def reaction(self, name, equation, law, reversible=False, modifiers=(), **local_values):
        """``equation`` is such as "S + I -> 2 I". With ``reversible=None``, level 2's default holds."""
        reaction = configured(self.model.createReaction(), id=name)
        reaction.setFast(False)
        if reversible is not None:
            reaction.setReversible(reversible)
        for side, create in zip(equation.split("->"), (reaction.createReactant, reaction.createProduct), strict=True):
            for *count, species in filter(None, map(str.split, side.split("+"))):
                configured(create(), species=species, stoichiometry=float(*count or [1])).setConstant(True)
        for species in modifiers:
            reaction.createModifier().setSpecies(species)
        kinetic_law = configured(reaction.createKineticLaw(), math=formula(law))
        create = kinetic_law.createLocalParameter if self.document.getLevel() == 3 else kinetic_law.createParameter
        for local_name, value in local_values.items():
            configured(create(), id=local_name, value=value)
        return self

    def save(self, name="model.xml"):
        Path(name).write_text(libsbml.writeSBMLToString(self.document), encoding="utf-8")
        return name


def sir(level=3, version=2, law="beta * S * I / N", **options):
    sbml = Sbml(level, version, **options).amounts(S=95, I=5, R=0).parameters(beta=0.6, gamma=0.2, N=100)
    return sbml.reaction("infection", "S + I -> 2 I", law).reaction("recovery", "I -> R", "gamma * I")


def validation_errors(path):
    document = libsbml.readSBMLFromFile(str(path))
    document.checkConsistency()
    errors = map(document.getError, range(document.getNumErrors()))
    return [error.getMessage() for error in errors if error.isError() or error.isFatal()]


def runner_for(path):
    return roadrunner.RoadRunner(Path(path).read_text(encoding="utf-8"))


def ode_in_roadrunner(path, ids, until, rows=20):
    """Return [time, id]. A species' id gives its amount. The steps are short, so that none passes over a pulse."""
    runner = runner_for(path)
    runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = 1e-11, 1e-13
    runner.integrator.maximum_time_step, runner.integrator.maximum_num_steps = until / 2000, 10**6
    return np.array(runner.simulate(0, until, rows + 1, list(ids)))


def assert_same_ode(path, until=10, ids=None):
    """A switch is a ramp a millionth of a day long, which the tolerance allows for."""
    model = load_model(path)
    simulation = simulate(model, until, until / 20)
    expected = ode_in_roadrunner(path, ids or model.states, until)
    assert np.ptp(expected, axis=0).max() > 0
    np.testing.assert_allclose(
        simulation.states[0], expected, rtol=2e-6, atol=2e-6 * np.abs(expected).max(axis=0).min() + 1e-9
    )
    return simulation


def assert_same_chain(path, reference=None, until=4, runs=3000):
    """Compare the mean and the variance of each state at the end, to four standard errors of their difference."""
    model = load_model(path)
    ours = simulate(model, until, until, method="ssa", runs=runs, seed=1).states[:, -1].astype(float)
    runner = runner_for(reference or path)
    runner.setIntegrator("gillespie")
    runner.integrator.seed, runner.integrator.variable_step_size = 1, False
    runner.timeCourseSelections = list(model.states)
    theirs = np.empty_like(ours)
    for run in range(runs):
        runner.reset()
        theirs[run] = runner.simulate(0, until, 2)[-1]
    for moment in (lambda counts: counts, lambda counts: (counts - counts.mean(axis=0)) ** 2):
        first, second = moment(ours), moment(theirs)
        standard_error = np.sqrt((first.var(axis=0) + second.var(axis=0)) / runs)
        assert np.all(np.abs(first.mean(axis=0) - second.mean(axis=0)) <= 4 * standard_error)
    assert ours.var(axis=0).max() > 0
