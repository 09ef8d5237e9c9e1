"""Our own sampler, on densities whose draws can be made exactly."""

import signal
import threading
import time

import numpy as np
import pytest
from numpy.typing import NDArray
from scipy import stats

from estimation.inference.density.compiled import CompiledDensity
from estimation.inference.nuts.bends import Bends
from estimation.inference.nuts.chain import Moves
from estimation.inference.nuts.chain_threads import ChainThreads
from estimation.inference.nuts.ensemble import Ensemble
from estimation.inference.nuts.hamiltonian import Dynamics, transition
from estimation.inference.nuts.standardization import Standardization
from estimation.inference.nuts.standardized import standardized
from estimation.inference.nuts.surrogate import Surrogate
from simulators.kernels.runtime.cache import entry_point

BENT = Standardization(
    Bends(np.array([0, 1]), np.array([0.3, -0.2]), np.array([[0.0, 0.1], [-0.05, 0.0]])),
    centre=np.array([0.2, -0.1]),
    scale=np.array([1.3, 0.9]),
    skew=np.array([0.2, -0.1]),
    offset=np.array([0.1, 0.0]),
    matrix=np.array([[1.0, 0.2], [-0.1, 1.1]]),
)


@np.errstate(all="ignore")  # some trajectories diverge
def funnel(x):
    """x₀ is a standard normal, and the logarithm of x₁'s sd."""
    precision = np.exp(-2 * x[0])
    gradient = np.array([-x[0] - 1 + precision * x[1] ** 2, -precision * x[1]])
    return -(x[0] ** 2) / 2 - x[0] - precision * x[1] ** 2 / 2, gradient


@np.errstate(all="ignore")
def scale_and_arc(x):
    """exp(x₀) is half-normal, x₁ is a standard normal, and x₂ is within 0.1 of its square."""
    miss = (x[2] - x[1] ** 2) / 0.1
    value = x[0] - np.exp(2 * x[0]) / 2 - x[1] ** 2 / 2 - miss**2 / 2
    return value, np.array([1 - np.exp(2 * x[0]), -x[1] + 20 * miss * x[1], -10 * miss])


def assert_from_scale_and_arc(x):
    normals = [stats.norm.ppf(stats.halfnorm.cdf(np.exp(x[:, 0]))), x[:, 1], (x[:, 2] - x[:, 1] ** 2) / 0.1]
    assert min(stats.kstest(values, "norm").pvalue for values in normals) > 1e-4


def differences(density, z):
    return [(density(z + step)[0] - density(z - step)[0]) / 2e-6 for step in 1e-6 * np.eye(len(z))]


def point_at(density, z):
    value, gradient = density(z)
    return np.concatenate([z, gradient, [value]])


def test_the_map_has_the_inverse_jacobian_and_gradient_that_it_claims():
    z, steps = np.array([0.7, -1.2]), 1e-6 * np.eye(2)
    density, mapped = standardized(CompiledDensity.calling(2, funnel), BENT), BENT.to_density(z)
    (value, gradient), (funnel_value, funnel_gradient) = density(z), funnel(mapped.x)
    assert BENT.to_sampler(mapped.x) == pytest.approx(z)
    slopes = (BENT.to_density(z + steps).x - BENT.to_density(z - steps).x) / 2e-6
    constant = BENT.scale.prod() * np.linalg.det(BENT.matrix)
    assert np.exp(value - funnel_value) * constant == pytest.approx(np.linalg.det(slopes), rel=1e-6)
    assert gradient == pytest.approx(differences(density, z), rel=1e-6)
    assert BENT.pull_back(mapped, funnel_gradient) == pytest.approx(gradient)
    assert BENT.push_forward(mapped, gradient) == pytest.approx(funnel_gradient)


def test_a_skew_is_recovered_from_its_own_draws():
    truth = Standardization(Bends.none(2), np.zeros(2), np.ones(2), np.array([0.3, -0.2]), np.zeros(2), BENT.matrix)
    z = np.random.default_rng(1).standard_normal((1000, 2))
    mapped = truth.to_density(z)
    fitted = Standardization.of_normal(np.zeros(2), np.eye(2)).refitted(mapped.x, truth.push_forward(mapped, -z))
    found = fitted.to_sampler(mapped.x)  # it may be turned
    assert np.linalg.norm(found, axis=1) == pytest.approx(np.linalg.norm(z, axis=1), abs=0.1)


def test_a_step_of_any_length_keeps_the_energy_of_a_standard_normal():
    normal = CompiledDensity.calling(50, lambda z: (-z @ z / 2, -z))
    starts = np.array([point_at(normal, z) for z in np.random.default_rng(1).standard_normal((2, 50))])
    record = ChainThreads(2, seed=1).advanced(normal, Moves(step_size=1.5, duration=3.0), starts, 20)[1]
    assert record["mean_tree_accept"] == pytest.approx(1, abs=1e-10)


@entry_point
def retry(dynamics: Dynamics, point: NDArray, momentum: NDArray, chance: float, first_chance: NDArray) -> None:
    """Refuse the first try, and accept the retry if its chance is above ``chance``."""
    first_chance[0] = transition(dynamics, point, momentum, 1.0, 2, (1.0, chance)).mean_tree_accept


def test_a_retry_is_in_detailed_balance():
    """Its chance times the density must be that of the move back, and so zero where that would not be tried."""
    density, rng = standardized(CompiledDensity.calling(2, funnel), BENT), np.random.default_rng(1)
    dynamics = Dynamics(density.call, np.zeros(1, dtype=np.int64))

    def log_density(z, momentum):
        return density(z)[0] - momentum @ momentum / 2

    def flow(z, momentum):
        low, high, first_chance = 0.0, 1.0, np.empty(1)
        for _ in range(10):
            point, middle = point_at(density, z), (low + high) / 2
            retry(dynamics, point, momentum, middle, first_chance)
            low, high = (low, middle) if np.array_equal(point[:2], z) else (middle, high)
        return np.exp(log_density(z, momentum)) * (1 - first_chance[0]) * low

    retried = 0
    for z, momentum in rng.standard_normal((40, 2, 2)):
        end, end_momentum = z, momentum
        for _ in range(8):  # the leapfrog, in quarter steps
            halfway = end_momentum + np.tan(1 / 8) * density(end)[1]
            end = end + np.sin(1 / 4) * halfway
            end_momentum = halfway + np.tan(1 / 8) * density(end)[1]
        if abs(log_density(end, end_momentum) - log_density(z, momentum)) < 1:
            forward, back = flow(z, momentum), flow(end, -end_momentum)
            assert forward == pytest.approx(back, abs=4 * 2**-10 * np.exp(log_density(z, momentum)))
            retried += forward > 0
    assert retried >= 3


def test_tuning_learns_a_skew_and_an_arc_that_the_curvature_at_the_mode_cannot_show():
    starts = np.array([[-1.0, 1, 1], [0.5, -1, 1], [0, 0.3, 0], [-2, -0.5, 0.3]])
    first = Standardization.of_normal(np.zeros(3), np.diag([0.5, 1, 0.01]))
    ensemble = Ensemble(CompiledDensity.calling(3, scale_and_arc), first, starts, seed=1)
    for _ in range(3):
        ensemble.tune_step(30, 0.8)
        ensemble.learn_shape(10)
    ensemble.tune_step(25, 0.8)
    ensemble.draw(500)
    assert (ensemble.tuned, ensemble.drawn) == (115, 500)
    statistics, draws = ensemble.statistics(), ensemble.draws()
    assert statistics["n_steps"].mean() < 5  # steps that the arc's width allowed would take 40 or more to cross it
    assert statistics["logp"][0, :20].to_numpy() == pytest.approx([scale_and_arc(x)[0] for x in draws[0, :20]])
    assert_from_scale_and_arc(np.concatenate(draws[:, ::4]))


def test_a_surrogate_follows_the_density_that_it_was_fitted_to_and_has_its_own_gradient():
    def tilted(z):
        return -z @ z / 2 - np.logaddexp(0, 2 * z[0] - z[1]), -z - np.array([2, -1]) / (1 + np.exp(z[1] - 2 * z[0]))

    rng = np.random.default_rng(1)
    z, others = 1.5 * rng.standard_normal((300, 2)), rng.uniform(-1.5, 1.5, (50, 2))
    surrogate = Surrogate.fitted(z, np.array([tilted(row)[1] for row in z]), rng)
    fitted, wider = surrogate.compiled(), surrogate.widened(1.0).compiled()
    assert np.std([tilted(row)[0] - fitted(row)[0] for row in others]) < 0.1  # for the normal alone, it is 1
    for place in (np.array([0.3, -0.8]), np.array([5.0, 4.0])):  # within its wall, and beyond
        assert wider(place)[1] == pytest.approx(differences(wider, place), rel=1e-6)


def test_offers_from_a_poor_surrogate_keep_the_posterior():
    """Each chain starts at an exact draw, and must end at one, though the surrogate is off-centre and too narrow."""
    rng, count = np.random.default_rng(1), 1000
    scales, misses = rng.standard_normal((2, count))
    density = CompiledDensity.calling(2, funnel)
    starts = np.array([point_at(density, x) for x in np.column_stack([scales, np.exp(scales) * misses])])
    poor = Surrogate(1.5, 2.0, np.array([0.8, 0.5]), rng.normal(0, 0.5, (2, 16)), np.zeros(16), np.full(16, 0.1))
    surrogate = poor.compiled()
    points = ChainThreads(count, seed=1).advanced(
        density, Moves(0.9, 1.5, 8, 2, surrogate.call, density.call), starts, 8
    )[0]
    assert np.mean(points[:, -1, 0] != points[:, 0, 0]) > 0.5  # only the first draw had a trajectory
    scales, values = points[:, -1, :2].T
    assert min(stats.kstest(normal, "norm").pvalue for normal in (scales, values / np.exp(scales))) > 1e-4


@pytest.fixture
def hearing_ctrl_c():
    """A job that a shell starts in the background would ignore it."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def test_ctrl_c_ends_the_chains_within_a_trajectory(hearing_ctrl_c):
    calls = []

    def slow(z):
        calls.append(z)
        if len(calls) == 5:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        time.sleep(0.01)
        return -z @ z / 2, -z

    density, starts = CompiledDensity.calling(1, slow), np.tile([0.0, 0.0, 0.0], (4, 1))
    with pytest.raises(KeyboardInterrupt):
        ChainThreads(4, seed=1).advanced(density, Moves(step_size=0.001, duration=1.0), starts, 10)
    assert len(calls) < 64  # the steps of one trajectory, where 2,560 were asked for
