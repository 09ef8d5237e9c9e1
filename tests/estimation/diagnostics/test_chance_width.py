"""The warning that an ODE's intervals leave out chance."""

import numpy as np
import pytest
from small_chains import queue_study, series, sir_study

import estimation

pytestmark = pytest.mark.slow

ARRIVALS = {"arrivals": {"between": [5, 500]}}


def process_and_warnings(study):
    results = estimation.run(study | {"process": "deterministic"}, method="mle", seed=1)
    return results.summary["process"], [text for text in results.warnings if 'process = "stochastic"' in text]


@pytest.mark.parametrize(("sd", "is_warned_of"), [(2.0, True), (20.0, False)])
def test_the_ratio_is_that_of_the_standard_errors(sd, is_warned_of):
    """Each day's count has the variance sd² under the ODE, and 50 more under the chain."""
    rng = np.random.default_rng(1)
    counts = series(rng.normal(rng.poisson(50, 200), sd), measures="arrival", noise="normal", sd=sd)
    process, warnings = process_and_warnings(queue_study({"counts": counts}, parameters=ARRIVALS))
    assert (process["kind"], process["filter"], process["widest"]) == ("deterministic", None, "arrivals")
    assert process["width_ratio"] == pytest.approx(np.sqrt(1 + 50 / sd**2), rel=0.02)
    assert bool(warnings) == is_warned_of


def test_shares_have_no_ratio():
    shares = series([0.02, 0.03, 0.06, 0.09, 0.13], measures="I", noise="lognormal")
    process, warnings = process_and_warnings(
        sir_study(1, 0.01, {"ill": shares}, parameters={"beta": {"between": [0.5, 2]}})
    )
    assert process["width_ratio"] is None
    assert "not whole counts" in process["width_note"]
    assert not warnings


def test_a_large_model_is_skipped_with_a_word():
    study = queue_study({"counts": series([48, 55, 51], measures="arrival")}, parameters=ARRIVALS)
    study["model"]["states"] |= {f"Y{i}": 0 for i in range(24)}
    study["model"]["transitions"] |= {f"y{i}": {"to": f"Y{i}", "rate": "leaving"} for i in range(24)}
    process, warnings = process_and_warnings(study)
    assert process["width_ratio"] is None
    assert "over 24 states" in warnings[0]
