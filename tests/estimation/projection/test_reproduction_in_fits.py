"""What a fit says of R and growth when a strain is absent, infections are imported, or a vector carries them."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from estimation import load_study
from estimation.inference.unknowns import Unknowns
from estimation.projection.quantities import derived_quantities, reproduction_warnings


@pytest.mark.slow
def test_an_absent_strain_does_not_give_the_figures(case, epicalib):
    case("unseeded_strain")
    summary = epicalib("run strains.toml -o o --method mle --seed 1 --json").json
    derived = {name: entry["estimate"] for name, entry in summary["mle"]["derived"].items()}
    assert [derived["R_end"], derived["doubling_time"], derived["halving_time_end"]] == pytest.approx(
        [0.521, 4.73, 7.24], rel=2e-3
    )
    assert derived["R0"] == pytest.approx(summary["mle"]["parameters"]["beta"]["estimate"] / 0.2)
    assert "doubling_time_end" not in derived
    assert not any("imported" in warning for warning in summary["warnings"])


def test_figures_that_leave_imports_out_say_so(case, epicalib):
    case("imported_infections")
    summary = epicalib("run fit_arrive.toml -o o --method mle --seed 1 --json").json
    derived = summary["mle"]["derived"]
    for name in ("R_end", "growth_rate", "growth_rate_end", "halving_time", "halving_time_end"):
        assert "leaving out imported infections" in derived[name]["description"]
    assert derived["R0"]["estimate"] == pytest.approx(summary["mle"]["parameters"]["beta"]["estimate"] / 0.25)
    assert any("imported infections, in imported" in warning for warning in summary["warnings"])


def unknowns_of(write, model, estimated, measures):
    write("d.csv", "day,n\n" + "".join(f"{day},5\n" for day in range(1, 31)))
    series = {"file": "d.csv", "time": "day", "value": "n", "measures": measures, "noise": "poisson"}
    study = {"model": model, "parameters": {estimated: {"between": [0.1, 1]}}, "series": {"cases": series}}
    return Unknowns(load_study(study))


def test_imports_inside_the_force_of_infection_are_left_out_too(case, write):
    case("imported_infections")
    unknowns, betas = unknowns_of(write, "inside.toml", "beta", "infection"), np.array([[0.1], [0.15]])
    quantities = derived_quantities(unknowns, betas)
    np.testing.assert_allclose(quantities["R0"].draws, [0.4, 0.6])
    np.testing.assert_allclose(quantities["halving_time"].draws, math.log(2) / np.array([0.15, 0.1]), rtol=1e-4)
    assert "imported infections, in infection" in reproduction_warnings(unknowns, betas)[0]


def test_the_warning_of_imports_gives_their_share_and_the_r_at_which_infections_grow(case, write):
    """Infections settle where the imported share is 1 − R, and here R is 0.1 / 0.25."""
    case("imported_infections")
    (warning,) = reproduction_warnings(unknowns_of(write, "inside.toml", "beta", "infection"), np.array([[0.1]]))
    assert warning.endswith("about 60% of new infections, so infections grow if R is above about 0.40.")


def test_a_vector_borne_fit_has_the_host_to_host_figures(write):
    flows = {
        "bitten": {"from": "S", "to": "I", "rate": "b * S * Iv / 1000"},
        "heal": {"from": "I", "rate": "0.2 * I"},
        "bite": {"from": "Sv", "to": "Iv", "rate": "b * Sv * I / 1000"},
        "replace": {"from": "Iv", "to": "Sv", "rate": "0.1 * Iv"},
    }
    model = {"parameters": {"b": 0.2}, "states": {"S": 990, "I": 10, "Sv": 2000, "Iv": 0}, "transitions": flows}
    unknowns = unknowns_of(write, model, "b", "bitten")
    quantities = derived_quantities(unknowns, np.array([[0.2], [0.3]]))

    def slopes(_, levels):
        s, i, sv, iv = levels
        bitten, bite = 0.2 * s * iv / 1000, 0.2 * sv * i / 1000
        return [-bitten, bitten - 0.2 * i, 0.1 * iv - bite, bite - 0.1 * iv]

    s, _, sv, _ = solve_ivp(slopes, (0, unknowns.study.end), [990, 10, 2000, 0], rtol=1e-9).y[:, -1]
    for name, whole_cycle in (("R0", 4.0), ("R_end", 4.0 * s / 1000 * sv / 2000)):
        assert "per generation" in quantities[name].description
        assert quantities[name].draws[0] == pytest.approx(math.sqrt(whole_cycle), rel=1e-5)
        assert quantities[f"{name}_host_to_host"].draws[0] == pytest.approx(whole_cycle, rel=1e-5)
