"""The analysis of models with strata and stages, against formulas worked by hand."""

import numpy as np
import pytest
from scipy.optimize import fixed_point
from stratified_models import ages, people_and_contacts, with_strata

from simulators import InputError, analyze, sweep


def with_waning(groups):
    model = with_strata(groups)
    model["states"]["I"]["stages"] = 2
    model["transitions"]["waning"] = {"from": "R", "to": "S", "rate": "R / 200"}
    return model


def endemic_cases(people, contacts):
    """Each person goes round S, E, I and R, and is infectious for a share of the time that a round takes."""
    return fixed_point(
        lambda cases: people * 5 / (1 / (0.05 * contacts @ (cases / people)) + 207.5),
        people / 100,
        xtol=1e-13,
        method="iteration",
    )


@pytest.mark.parametrize("groups", [2, 12])
def test_endemic_equilibrium_and_its_sensitivity(groups):
    analysis, (people, contacts) = analyze(with_waning(groups), time_limit=0), people_and_contacts(groups)
    endemic, cases = analysis.equilibria[-1], endemic_cases(people, contacts)
    assert (endemic.kind, endemic.stability) == ("endemic", "stable")
    assert [endemic.state[f"I[{age}]"] for age in ages(groups)] == pytest.approx(cases, rel=1e-8)
    more, fewer = (endemic_cases(people, contacts * factor).sum() for factor in (1.0001, 0.9999))
    for name in ("q", "contacts"):
        assert analysis.sensitivity["I"][name] == pytest.approx((more - fewer) / 2e-4 / cases.sum(), rel=1e-5)
    assert analysis.sensitivity["I"]["N"] == pytest.approx(1)
    assert analysis.positivity.holds_for_all_controls
    assert "stage" not in str(analysis.to_dict())


def test_r0s_index_for_each_groups_recovery_comes_from_the_eigenvectors():
    model, contacts = with_strata(12), people_and_contacts(12)[1]
    model["parameters"]["gamma"] = {"by": "age", "value": 0.2}
    indices = analyze(model, time_limit=0).sensitivity["R0"]
    right, left = (
        vectors[:, values.real.argmax()].real for values, vectors in map(np.linalg.eig, (contacts, contacts.T))
    )
    assert [indices[f"gamma[{age}]"] for age in ages(12)] == pytest.approx(-left * right / (left @ right), abs=1e-8)
    assert indices["gamma"] == pytest.approx(-1)


def test_a_rate_that_can_be_negative_is_named_once():
    model = with_strata(12)
    model["transitions"]["onset"]["rate"] = "sigma * (E - 5000)"
    positivity = analyze(model, time_limit=0).positivity
    assert (positivity.holds, positivity.reasons) == (False, ["'onset[0-4]' can have a rate below zero."])


def test_sweeps_take_arrays_and_entries_of_matrices():
    model, contacts = with_strata(3), people_and_contacts(3)[1]
    model["parameters"]["gamma"] = {"by": "age", "value": [0.1, 0.2, 0.3]}
    swept = sweep(model, {"gamma": [0.25, 0.5], "contacts[0-4,5-9]": [1, 30]}, "R0")
    for column, entry in enumerate([1, 30]):
        contacts[0, 1] = entry
        expected = 0.05 * np.abs(np.linalg.eigvals(contacts)).max() / np.array([0.25, 0.5])
        assert swept.results[:, column] == pytest.approx(expected)
    with pytest.raises(InputError, match="whole matrix"):
        sweep(model, {"contacts": [1, 2]}, "R0")
    with pytest.raises(InputError, match=r"sum\("):
        sweep(model, {"q": [1, 2]}, "peak(I)")


def test_latex_has_a_line_for_each_transition_as_written():
    equations = analyze(with_waning(12), time_limit=0).latex()["equations"]
    assert equations.count(r"\to") == 4
    assert r"I &: \quad \text{by age, in 2 stages}" in equations


@pytest.mark.slow
def test_the_disease_free_point_keeps_everybody_while_doses_settle():
    model = {
        "strata": {"dose": ["0", "1", "2"]},
        "parameters": {"nu": {"by": "dose", "value": [0.05, 0.02, 0]}, "risk": {"by": "dose", "value": [1, 0.5, 0.1]}},
        "states": {"S": {"by": "dose", "value": [1690, 0, 0]}, "I": {"by": "dose", "value": [10, 0, 0]}},
        "transitions": {
            "infection": {"from": "S", "to": "I", "rate": "0.6 * risk * S * sum(I) / 1700"},
            "recovery": {"from": "I", "rate": "0.2 * I"},
            "jab": {"from": "S", "to": "S", "along": "dose", "rate": "nu * S"},
            "waning": {"from": "S[2]", "to": "S[0]", "rate": "0.01 * S[2]"},
        },
    }
    (untouched,) = (point for point in analyze(model, time_limit=0).equilibria if not point.reached)
    # People go round the doses, and stay 20, 50 and 100 days in them.
    assert [untouched.state[f"S[{dose}]"] for dose in range(3)] == pytest.approx([200, 500, 1000])
