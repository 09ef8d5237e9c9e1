import numpy as np
import pytest
from scipy import stats

from estimation import Likelihood, load_study, run
from estimation.diagnostics.predictive import predict
from estimation.projection.futures import future_curves
from estimation.projection.paths import FittedPaths

ANY = {"between": [0.1, 1]}


@pytest.fixture
def study(write_rows):
    def make(model, values, measures, **top):
        file = write_rows("d.csv", "t,n", range(1, len(values) + 1), values)
        series = {"file": file, "time": "t", "value": "n", "measures": measures, "noise": "poisson"}
        return load_study({"model": model, "series": {"s": series}, **top})

    return make


def test_the_band_is_the_noises_own_at_a_known_mean_and_covers_missing_rows(study, decay):
    unknowns = Likelihood(study(decay, [30, "", 12], "leave", parameters={"k": ANY})).unknowns
    table = predict(FittedPaths.of(unknowns, np.array([[0.3]])), np.random.default_rng(0)).table
    means = -np.diff(100 * np.exp(-0.3 * np.arange(4)))
    np.testing.assert_allclose(table["expected"], means, rtol=1e-6)
    # From 2,000 samples, these quantiles have a standard error of 0.06 sd, or 0.3 counts.
    np.testing.assert_allclose(table[["lower", "upper"]].T, stats.poisson(means).interval(0.95), atol=1.2)


def test_effective_r_includes_the_share_susceptible(study):
    unknowns = Likelihood(study("sir", [1] * 60, "I", parameters={"beta": ANY})).unknowns
    paths = FittedPaths.of(unknowns, np.array([[0.6]]))
    table = paths.reproduction()
    assert table["median"].iloc[0] == pytest.approx(3 * 0.999)
    assert np.interp(paths.times[paths.states["I"].argmax()], table["time"], table["median"]) == pytest.approx(
        1, abs=0.1
    )


def test_a_model_that_does_not_fit_is_said_not_to(study, ward):
    wave = np.round(40 + 30 * np.sin(np.arange(60) / 6)).astype(int)
    warnings = " ".join(run(study(ward, wave, "admission", parameters={"arrivals": ANY}), method="mle").warnings)
    assert "does not fit 's'" in warnings
    assert "long runs" in warnings


def test_a_model_that_fits_has_no_warning(study, ward):
    counts = np.random.default_rng(0).poisson(40, 60)
    assert (
        run(
            study(ward, counts, "admission", parameters={"arrivals": {"between": [10, 90]}}), method="mle", seed=0
        ).warnings
        == []
    )
    assert (
        "far outside its prior"
        in run(study(ward, counts, "admission", parameters={"arrivals": ANY}), method="mle").warnings[0]
    )


def test_a_walk_keeps_walking(study, decay):
    walk = {**ANY, "varies": "random_walk", "every": 2}
    unknowns = Likelihood(study(decay, [70, 50, 40, 30], "X", parameters={"k": walk})).unknowns
    draws = unknowns.model_draws(np.tile([0.2, 0.3, 0.4], (4000, 1)))
    curve = future_curves(unknowns, draws, {"k": np.full(4000, 0.1)}, 22, np.random.default_rng(0))["k"]
    then, later = np.log(curve.at(np.array([4.0, 22]))).T
    np.testing.assert_allclose(then, np.log(0.4))
    assert abs(later.mean() - np.log(0.4)) < 4 * 0.3 / np.sqrt(4000)
    assert abs(later.std() - 0.3) < 4 * 0.3 / np.sqrt(8000)
